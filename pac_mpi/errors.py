"""The errors that users meet, and the checks on numbers that raise them."""

import math
from numbers import Integral, Real
from typing import cast


class PacError(Exception):
    """A failure whose message names the cause and the remedy, so that it needs no traceback."""


class InputError(PacError, ValueError):
    """Bad input. The command line exits with status 2."""


class RunError(PacError, RuntimeError):
    """A run that cannot go on. The command line exits with status 1."""


class PacWarning(UserWarning):
    """A setting that runs, but may not give what the user wants."""


def finite(name: str, value: object) -> float:
    """Return `value` as a float, or refuse it by `name`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not -1e308 < cast(float, value) < 1e308:
        raise InputError(f"{name} must be a finite number, not {value!r:.40}")
    return float(value)


def positive(name: str, value: object) -> float:
    """Return `value` as a float above zero, or refuse it by `name`."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be greater than 0, not {value!r}")
    return number


def whole(name: str, value: object, least: int = 1) -> int:
    """Return `value` as an integer of at least `least`, or refuse it by `name`."""
    number = finite(name, value)
    if not number.is_integer() or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value) if isinstance(value, Integral) else int(number)


def round_down(value: float) -> float:
    """A positive `value` cut to two digits, so that a suggested upper limit still works when typed."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.2g}")


def round_up(value: float) -> float:
    """The same for a lower limit."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
