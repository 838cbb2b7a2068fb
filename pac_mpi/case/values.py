"""The kinds of value in a case, each read as leniently as it can be without guessing."""

from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainValidator, model_validator

from pac_mpi.case.text import with_decimal_point
from pac_mpi.errors import FixedError, InputError
from pac_mpi.support.checks import finite, positive, whole
from pac_mpi.support.durations import parse_duration
from pac_mpi.support.formula import Formula

IT = "it"
"""The key of an error about the value that is being read, whose place in the case pydantic knows."""


class ErrorIn(InputError):
    """An `error` that arose in the table or the key at the dotted `place`."""

    def __init__(self, place: str, error: InputError) -> None:
        super().__init__(f"{place}: {error}")
        self.place, self.error = place, error


def suggest(word: object, known: list[str], noun: str) -> str:
    """Return a remedy for a word that is not one of `known`."""
    close = get_close_matches(str(word), known, 1)
    return f"did you mean {close[0]}?" if close else f"the {noun} here are {', '.join(known)}"


class Section(BaseModel):
    """A table of a case."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    def __setattr__(self, key: str, value: Any) -> None:
        if not key.startswith("_"):
            raise FixedError(f"{key} cannot be changed in a case; with_changes() makes a new one")
        super().__setattr__(key, value)

    def fill_in(self, key: str, default: Any) -> None:
        """While the case is validated: give `key` a default that depends on other keys."""
        if getattr(self, key) is None:
            vars(self)[key] = default

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise InputError(f"must be a table with keys such as {next(iter(cls.model_fields))}, not {table!r}", key=IT)
        for key in table:
            if key not in cls.model_fields:
                kind = f" for type {table['type']}" if "type" in table and "type" in cls.model_fields else ""
                raise InputError(f"is an unknown key{kind}; {suggest(key, list(cls.model_fields), 'keys')}", key=key)
        return table


def number(value: Any) -> float:
    """Read a number, also in quotes or as a formula such as "2*pi"."""
    if isinstance(value, str):
        value = float(Formula(with_decimal_point(value.strip().replace("−", "-")))())
    return finite(IT, value)


def name(value: Any) -> Any:
    """Read a name in any letter case."""
    return value.strip().lower() if isinstance(value, str) else value


def _whole(value: Any, least: int) -> int:
    exact = isinstance(value, int) or (isinstance(value, str) and value.strip().isdecimal())
    return whole(IT, int(value) if exact and not isinstance(value, bool) else number(value), least)


def _nested(value: Any) -> Any:
    return [_nested(item) for item in value] if isinstance(value, list) else number(value)


def _duration(value: Any) -> str:
    parse_duration(value)
    return str(value)


def number_or_formula(value: Any) -> float | str:
    """Read a number, or keep a formula as text until its variables are known."""
    return with_decimal_point(value.strip()) if isinstance(value, str) else number(value)


Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[Number, AfterValidator(lambda value: positive(IT, value))]
Count = Annotated[int, BeforeValidator(lambda value: _whole(value, 1))]
Integer = Annotated[int, BeforeValidator(lambda value: _whole(value, 0))]
Counts = Annotated[list[Count], BeforeValidator(lambda value: value if isinstance(value, list) else [value])]
Numbers = Annotated[Any, PlainValidator(_nested)]
Duration = Annotated[str, BeforeValidator(_duration)]
FormulaText = Annotated[str, BeforeValidator(lambda value: str(number_or_formula(value)))]


def one_of(*names: str) -> BeforeValidator:
    """Return a validator for `Annotated[str, …]`, which accepts `names` in any letter case."""

    def check(value: Any) -> str:
        if name(value) not in names:
            raise InputError(f"cannot be {value!r}; {suggest(name(value), list(names), 'choices')}", key=IT)
        return str(name(value))

    return BeforeValidator(check)


def explain(error: Any) -> tuple[list[str], str]:
    """Return the key that an error of pydantic is about, and the rest of a sentence that starts with that key."""
    place = [part for part in error["loc"] if isinstance(part, str)]
    raised = error.get("ctx", {}).get("error")
    if isinstance(raised, ErrorIn):
        place, raised = place + raised.place.split("."), raised.error
    if isinstance(raised, InputError) and raised.key:
        return place + ([] if raised.key == IT else raised.key.split(".")), f" {raised.cause}"
    if raised:
        return place, f": {raised}"
    if error["type"] == "missing":
        return place, " is missing; add it" if len(place) > 1 else f" is missing; add a [{place[0]}] table"
    expected = _EXPECTED.get(error["type"].partition("_")[0], "of another type")
    return place, f" must be {expected}, not {error['input']!r}"


_EXPECTED = {"bool": "true or false", "list": "a list", "string": "a text in quotes"}
