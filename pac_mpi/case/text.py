"""Case files as people save and type them, brought to plain TOML. What is ambiguous is refused by its line."""

import codecs
import re
import tomllib
from contextlib import suppress
from itertools import chain
from typing import Any

import tomli_w

from pac_mpi.case.paths import unambiguous
from pac_mpi.errors import InputError
from pac_mpi.io.run_folder import SIGNATURE
from pac_mpi.support.formula import Formula

MAX_BYTES = 1 << 20

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# No quote opens after a backslash, and an unclosed one takes its line, so that no line is searched over and over.
_COMMENT_OR_STRING = re.compile(
    r"""(?P<comment>\#[^\n]*) | (?<!\\) (?:
      (?P<string>"{3}(?s:.*?)"{3,5} | '{3}(?s:.*?)'{3,5} | "(?:[^"\\\n]++|\\.)*+" | '[^'\n]*+')
    | ["“”„«](?P<double>[^"“”»\n]*+)["“”»] | ['‘’‚](?P<single>[^'‘’\n]*+)['‘’]
    | (?P<unclosed>["“”„«'‘’‚][^\n]*))""",
    re.VERBOSE,
)
_TYPOGRAPHY = str.maketrans(dict.fromkeys("−–‐‑", "-") | dict.fromkeys("\xa0\u2009\u202f\u200b\ufeff", " "))
_DECIMAL_COMMA = r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?"
_BARE_VALUE = re.compile(r"(?m)(?:(?<=[=\[,])|^)[^][{}=,\n]++(?=[]},]|$)")
_NUMBER_OR_NO_WORD = re.compile(r"\s*+-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?\s*+|\W*+")
# tomllib's cost grows as the square of a key's dots, and Python cannot print a number of thousands of digits.
_TOO_LONG = re.compile(r"(?:\.[-\w \t]*+){30}|0[xob]\w{1000}")
_UNDECODED = re.compile("[\udc80-\udcff]")


def is_stored_case(data: bytes) -> bool:
    """Whether `data` begins a run's case.toml. That has no limit on its size, so that whatever ran can resume."""
    return data.startswith(SIGNATURE.strip().encode())


def decode(data: bytes, origin: str) -> str:
    """Return a case file's text, with plain line ends. Bytes that are not UTF-8 become surrogates, for comments."""
    if len(data) > MAX_BYTES and not is_stored_case(data):
        raise InputError(f"{origin} is larger than the limit of 1 MiB for a case file; is it the right file?")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError as error:
        raise InputError(f"{origin} is not a text file ({error.reason}); save the case as UTF-8") from None
    return re.sub(r"(?<!\r)\r++\n", "\n", text).replace("\r", "\n").rstrip("\x1a\0")


def parse(text: str, origin: str, *, from_command_line: bool = False) -> dict[str, Any]:
    """Return the tables of a case, with keys in lower case. On the command line, a path may hold any bytes."""
    try:
        return lower_keys(tomllib.loads(_repair(text, origin, from_command_line)), origin)
    except RecursionError:
        raise InputError(f"{origin} nests its brackets too deeply; no key needs more than two levels") from None
    except InputError:
        raise
    except ValueError as error:
        lines = text.split("\n")
        number = int(place[1]) if (place := re.search(r"at line (\d+)", str(error))) else len(lines)
        raise InputError(
            f"{origin}, line {number}: {str(error).partition(' (at ')[0]}, in {lines[number - 1].strip()[:80]!a}; "
            "write each key once as `key = value`, with names and formulas in quotes"
        ) from None


def dump(tables: dict[str, Any]) -> str:
    """Return the text of a case file that `parse` reads back as `tables`."""
    return tomli_w.dumps(_with_unambiguous_paths(tables))


def _with_unambiguous_paths(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {inner: _with_unambiguous_paths(item, inner) for inner, item in value.items()}
    return unambiguous(value) if key == "file" else value


def lower_keys(value: Any, origin: str) -> Any:
    """Return `value` with the keys of its tables in lower case."""
    if not isinstance(value, dict):
        return value
    lowered: dict[str, Any] = {}
    for key, item in value.items():
        if (name := key.strip().lower()) in lowered:
            raise InputError(f"{origin} gives {name} twice, in different letter case; keep one")
        lowered[name] = lower_keys(item, origin)
    return lowered


def with_decimal_point(number: str) -> str:
    """Return a number such as `0,005` as `0.005`, and any other text as it is."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", number):
        raise InputError(f"{number} may be {number.replace(',', '')} or {number.replace(',', '.')}; write one of those")
    return number.replace(",", ".") if re.fullmatch(_DECIMAL_COMMA, number) else number


def line_of(text: str, key: list[str]) -> int | None:
    """Return the number of the line that gives `key`, or else of the nearest table around it."""
    table: list[str] = []
    best, best_depth = None, 0
    for number, line in enumerate(text.lower().split("\n"), start=1):
        if match := re.match(r"\s*+(\[)?\s*+([\w.]++)\s*+[]=]", line):
            path = ([] if match[1] else table) + match[2].split(".")
            table = path if match[1] else table
            if path == key[: len(path)] and len(path) > best_depth:
                best, best_depth = number, len(path)
    return best


def _repair(text: str, origin: str, from_command_line: bool) -> str:
    """Return `text` as plain TOML, without comments, and with every line at its old number."""
    parts, without_strings, position, line = [], [], 0, 1
    for match in chain(_COMMENT_OR_STRING.finditer(text), [None]):
        start, end = match.span() if match else (len(text), len(text))
        bare = text[position:start]
        parts.append(_repair_bare(bare, origin, line))
        without_strings.append(parts[-1])
        line += bare.count("\n")
        if match and not match["comment"]:
            is_path = bool(re.search(r"(?i)\bfile\s*=\s*$", bare[-40:]))
            if not (is_path and from_command_line):
                _require_decoded(match[0], origin, line)
            parts.append(_repair_string(match, is_path))
            without_strings.append("\n" * match[0].count("\n"))
            line += match[0].count("\n")
        position = end
    if found := _TOO_LONG.search("".join(without_strings)):
        line = 1 + found.string.count("\n", 0, found.start())
        raise InputError(f"{origin}, line {line}: a key or a number there is far too long; is it the right file?")
    return "".join(parts)


def _repair_string(match: re.Match[str], is_path: bool) -> str:
    """Return a string in TOML's own quotes."""
    if match["unclosed"]:
        return match[0]
    string = match["string"] or (f'"{match["double"]}"' if match["double"] is not None else f"'{match['single']}'")
    if not is_path or string.startswith("'"):
        return string
    # In "data\new.npy", TOML would read \n as a line end. So backslashes are kept, for `resolved` to judge.
    return re.sub(r'(?P<quote>\\"(?!$))|\\+', lambda found: found["quote"] or 2 * found[0], string)


def _repair_bare(bare: str, origin: str, first_line: int) -> str:
    """Return the text between strings and comments as plain TOML."""
    _require_decoded(bare, origin, first_line)
    bare = bare.translate(_TYPOGRAPHY)

    def refusal(match: re.Match[str], cause: object) -> InputError:
        line = first_line + match.string.count("\n", 0, match.start())
        return InputError(f"{origin}, line {line}: {cause}")

    def decimal_point(match: re.Match[str]) -> str:
        try:
            return match[1] + with_decimal_point(match[2])
        except InputError as error:
            raise refusal(match, error) from None

    for array in re.finditer(r"\[[^][]*\]", bare):
        items = re.split(r";|,\s", array[0][1:-1].strip())
        if len(items) > 1 and any(re.match(_DECIMAL_COMMA, item.lstrip()) for item in items):
            raise refusal(
                array,
                f"{array[0]:.80} may hold decimal commas; write decimals with a point, and a space after each comma",
            )
    bare = re.sub(rf"(=[ \t]*)({_DECIMAL_COMMA})", decimal_point, bare)
    bare = re.sub(r"(?<![\w.])\.(?=\d)", "0.", bare)
    bare = re.sub(r"(?<=\d)\.(?=[eE][-+]?\d|[^\w.]|$)", ".0", bare)
    bare = re.sub(r"(?i)\b(true|false)\b", lambda match: match[0].lower(), bare)
    return _BARE_VALUE.sub(_quoted_if_arithmetic, bare)


def _quoted_if_arithmetic(value: re.Match[str]) -> str:
    """Return a constant formula that TOML cannot read, such as `2*pi`, in quotes, and any other value as it is."""
    if _NUMBER_OR_NO_WORD.fullmatch(value[0]):  # Only for speed.
        return value[0]
    try:
        tomllib.loads(f"value = {value[0]}")
    except ValueError:
        with suppress(InputError):
            Formula(value[0])
            return f'"{value[0].strip()}"'
    return value[0]


def _require_decoded(text: str, origin: str, first_line: int) -> None:
    if match := _UNDECODED.search(text):
        line = first_line + text.count("\n", 0, match.start())
        raise InputError(
            f"{origin}, line {line}: the byte {ord(match[0]) - 0xDC00:#x} belongs to an unknown code page; "
            "save the file as UTF-8"
        )
