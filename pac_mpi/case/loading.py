"""From a file or an example's name, and settings, to a valid case or one clear error."""

import shlex
from collections.abc import Mapping
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from pac_mpi.case import text as case_text
from pac_mpi.case.bundled import examples, find_example
from pac_mpi.case.overrides import Settings, apply_settings, parse_settings
from pac_mpi.case.schema import Case
from pac_mpi.errors import InputError


class CaseSource(NamedTuple):
    """The text of a case, which one rank reads for all."""

    text: str
    origin: str
    folder: Path
    """The folder to which the case's paths are relative."""


def read_source(case: str | PathLike[str]) -> CaseSource:
    """Return the text of the file `case`, or else of the bundled example of that name."""
    path = Path(case)
    if path.exists() and not path.is_dir():
        try:
            with path.open("rb") as file:
                data = file.read(case_text.MAX_BYTES + 1)
                if case_text.is_stored_case(data):
                    data += file.read()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; make it readable") from error
        return CaseSource(case_text.decode(data, str(path)), str(path), path.absolute().parent)
    if not path.suffix and (text := find_example(str(case))):
        return CaseSource(text, str(case), Path.cwd())
    close = get_close_matches(path.stem, list(examples()), 1)
    hint = f"did you mean {close[0]}?" if close else "`pac-mpi examples` lists those"
    if path.is_dir():
        hint = f"to continue the run in that folder, use `pac-mpi resume {shlex.quote(str(path))}`"
    raise InputError(f"{case} is neither a case file nor a bundled example; {hint}")


def parse_case(source: CaseSource, settings: Settings = ()) -> Case:
    """Return the validated case of `source`, changed by `settings`."""
    tables, changes = case_text.parse(source.text, source.origin), parse_settings(settings, source.folder)
    apply_settings(tables, changes)

    def place_of(key: list[str]) -> str:
        if any(list(path) == key[: len(path)] for path in changes):
            return "" if isinstance(settings, Mapping) else "--set: "
        line = case_text.line_of(source.text, key)
        return f"{source.origin}, line {line}: " if line else f"{source.origin}: "

    return Case.from_tables(tables, source.folder, place_of)


def load_case(case: str | PathLike[str], settings: Settings = ()) -> Case:
    """Read and validate a case. Not collective.

    Args:
        case: A TOML file, or the name of a bundled example.
        settings: Changes to its keys, as in {"time.end": 2}, or as the texts of `--set`, as in ["time.end=2"].
    """
    return parse_case(read_source(case), settings)
