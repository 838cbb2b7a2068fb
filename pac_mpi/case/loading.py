"""From a file or an example's name, and settings, to a valid case or one clear error."""

from collections.abc import Sequence
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from pac_mpi.case import text as case_text
from pac_mpi.case.bundled import examples, find_example
from pac_mpi.case.overrides import apply_settings, parse_settings
from pac_mpi.case.schema import Case
from pac_mpi.case.values import KeyedError
from pac_mpi.errors import InputError


class CaseSource(NamedTuple):
    """The text of a case, which one rank reads for all."""

    text: str
    origin: str
    folder: Path
    """What its paths are relative to."""


def read_source(case: str | PathLike[str]) -> CaseSource:
    """A file of that name, or else the bundled example."""
    path = Path(case)
    if path.exists() and not path.is_dir():
        try:
            with path.open("rb") as file:
                data = file.read(case_text.MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; make it readable") from error
        return CaseSource(case_text.decode(data, str(path)), str(path), path.absolute().parent)
    if not path.suffix and (text := find_example(str(case))):
        return CaseSource(text, str(case), Path.cwd())
    close = get_close_matches(path.stem, list(examples()), 1)
    hint = f"did you mean {close[0]}?" if close else "`pac-mpi examples` lists those"
    if path.is_dir():
        hint = f"to continue the run in that folder, use `pac-mpi resume {path}`"
    raise InputError(f"{case} is neither a case file nor a bundled example; {hint}")


def parse_case(source: CaseSource, settings: Sequence[str] = ()) -> Case:
    """The case, changed by `settings` of the form section.key=VALUE."""
    tables, changes = case_text.parse(source.text, source.origin), parse_settings(list(settings))
    apply_settings(tables, changes)
    try:
        return Case.model_validate(tables, context={"folder": source.folder})
    except ValidationError as errors:
        key, cause = _explain(errors.errors()[0])
    line = case_text.line_of(source.text, key)
    place = f"{source.origin}, line {line}" if line else source.origin
    if any(list(path) == key[: len(path)] for path in changes):
        place = "--set"
    raise InputError(f"{place}: {'.'.join(key)}{cause}")


def load_case(case: str | PathLike[str], settings: Sequence[str] = ()) -> Case:
    """Read and validate a case file or a bundled example."""
    return parse_case(read_source(case), settings)


def _explain(error: Any) -> tuple[list[str], str]:
    """The key at fault, and the rest of a sentence that starts with it."""
    key = [part for part in error["loc"] if isinstance(part, str)]
    raised = error.get("ctx", {}).get("error")
    if isinstance(raised, KeyedError):
        key += raised.key.split(".")
    if error["type"] == "missing":
        return key, " is missing; add it" if len(key) > 1 else f" is missing; add a [{key[0]}] table"
    cause = str(raised) if raised else f"{error['msg'].lower()}, not {error['input']!r}"
    cause = cause.removeprefix("it ").replace("input should", "must", 1)
    return key, (
        " " if cause.startswith(("must", "is ", "cannot", "=", "needs", "conflicts", "belongs")) else ": "
    ) + cause
