"""Checks of users' numbers, and the rounding of those that messages suggest."""

import math
from contextlib import suppress
from numbers import Integral, Real

from pac_mpi.errors import InputError

# A kernel's height has seven powers of lengths, and must still be a float.
_EXTREME_LENGTH = 1e40


def finite(name: str, value: object) -> float:
    """Return `value` as a float, or refuse it by `name`."""
    with suppress(OverflowError):
        if isinstance(value, float | Real) and not isinstance(value, bool) and abs(float(value)) < 1e308:
            return float(value)
    raise InputError(f"must be a finite number, not {value!r:.40}", key=name)


def positive(name: str, value: object) -> float:
    """Return `value` as a float above zero, or refuse it by `name`."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"must be greater than 0, not {value!r}", key=name)
    return number


def not_negative(name: str, value: object) -> float:
    """Return `value` as a float of zero or more, or refuse it by `name`."""
    number = finite(name, value)
    if number < 0:
        raise InputError(f"must be 0 or more, not {value!r}", key=name)
    return number


def distance(name: str, value: object) -> float:
    """Return `value` as a positive float whose powers neither overflow nor vanish, or refuse it by `name`."""
    number = positive(name, value)
    if not 1 / _EXTREME_LENGTH <= number <= _EXTREME_LENGTH:
        raise InputError(
            f"must lie between {1 / _EXTREME_LENGTH:g} and {_EXTREME_LENGTH:g}, not {value!r}; use other units",
            key=name,
        )
    return number


def whole(name: str, value: object, least: int = 1) -> int:
    """Return `value` as an integer of at least `least`, or refuse it by `name`."""
    number = finite(name, value)
    if not number.is_integer() or number < least:
        raise InputError(f"must be a whole number of at least {least}, not {value!r}", key=name)
    return int(value) if isinstance(value, Integral) else int(number)


def round_down(value: float) -> float:
    """Return a positive `value` cut to two digits, so that a suggested upper limit still works when typed."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.2g}")


def round_up(value: float) -> float:
    """Return a positive `value` raised to two digits, so that a suggested lower limit still works when typed."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
