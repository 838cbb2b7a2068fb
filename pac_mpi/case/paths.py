"""From a path as it is typed to the file that it means, and from a file to a text that means only that file."""

import glob
import os
import re
from pathlib import Path
from urllib.parse import quote, unquote_to_bytes

from pac_mpi.errors import InputError

_URL = "file://"
_ESCAPE = re.compile(r"\\(?:u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5}|[\\btnfr])")
_SHORT_ESCAPES = {"\\": "\\", "b": "\b", "t": "\t", "n": "\n", "f": "\f", "r": "\r"}
# Backslashes, control characters, bytes that are not UTF-8, and a final blank.
_UNSAFE_AS_TYPED = re.compile(r"[\\\x00-\x1f\x7f\ud800-\udfff]|\s$")


def resolved(text: str, *folders: Path) -> str:
    """Return the absolute path that `text` means: in the first of `folders` that has the file, or else in the first.

    A backslash may part folders as on Windows, begin an escape of TOML, or belong to a name. "caf\\u00e9.npy" and
    "runs\\u2000.npy" look alike, so the file that exists decides. A file:// URL has one meaning only.
    """
    if text.startswith(f"{_URL}/"):
        names = [os.fsdecode(unquote_to_bytes(os.fsencode(text.removeprefix(_URL))))]
    else:
        as_on_windows = (re.sub(r"\\+", "/", each.strip()) for each in (_ESCAPE.sub(_letter, text), text))
        names = [*as_on_windows, _ESCAPE.sub(_character, text), text]
    if "\0" in names[0]:
        raise InputError(f"the path {text!a:.80} holds a zero byte, which no file's name does; take it out")
    paths = list(dict.fromkeys(folder.absolute() / os.path.expanduser(name) for name in names for folder in folders))
    # With nothing to decide, no rank asks the file system.
    return str(next(filter(_exists, paths if len(paths) > 1 else []), paths[0]))


def unambiguous(path: str) -> str:
    """Return the absolute `path` in a form that TOML can hold and `resolved` gives back: itself, or a file:// URL."""
    return _URL + quote(os.fsencode(path), safe="/*") if _UNSAFE_AS_TYPED.search(path) else path


def _character(escape: re.Match[str]) -> str:
    """Return the character that a TOML escape stands for, or the escape itself if no path can hold that."""
    character = _SHORT_ESCAPES.get(escape[0][1]) or chr(int(escape[0][2:], 16))
    return escape[0] if character == "\0" or "\ud800" <= character <= "\udfff" else character


def _letter(escape: re.Match[str]) -> str:
    """Return what a TOML escape stands for if that is printable, and else the escape, as part of a Windows path."""
    character = _character(escape)
    return escape[0] if character < " " else character


def _exists(path: Path) -> bool:
    try:
        return any(glob.iglob(glob.escape(str(path)).replace("[*]", "*")))
    except (ValueError, RecursionError):  # Letters that the locale lacks, or a thousand wildcards.
        return False
