"""Choosing a phase by the labels of a segmented volume."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pac_mpi.errors import InputError
from pac_mpi.support.checks import finite
from pac_mpi.support.parallel import all_reduce

_LEAST_INEXACT_FLOAT = 2**53


class Labels:
    """The stored values that become +1. Whole numbers are compared exactly, however large."""

    def __init__(self, label: float | Sequence[float]) -> None:
        self.values = [_checked(each) for each in np.atleast_1d(np.array(label, dtype=object))]
        if not self.values:
            raise InputError("must be one stored value or several, not an empty list", key="label")
        self._is_found = np.zeros(len(self.values), bool)

    def select(self, stored: np.ndarray) -> np.ndarray:
        """Return +1 where `stored` has one of the labels, NaN where it is not finite, and −1 elsewhere."""
        stored = stored.astype(np.uint8) if stored.dtype == bool else stored
        possible = [at for at, value in enumerate(self.values) if _can_hold(stored.dtype, value)]
        labels = np.array([self.values[at] for at in possible], stored.dtype)
        # NumPy's other method, a table, overflows on labels near the ends of their type.
        is_chosen = np.isin(stored, labels, kind="sort")
        if not self._is_found[possible].all():
            self._is_found[possible] |= np.isin(labels, stored[is_chosen], kind="sort")
        return np.where(np.isfinite(stored), np.where(is_chosen, 1.0, -1.0), np.nan)

    def absence_warnings(self, comm: MPI.Intracomm, path: Path) -> list[str]:
        """Return a warning if no rank has met one of the labels in `select`. Collective."""
        found = all_reduce(comm, self._is_found, MPI.MAX)
        absent = [value for value, is_found in zip(self.values, found, strict=True) if not is_found]
        listed = ", ".join(map(str, absent[:10])) + ", …" * (len(absent) > 10)
        return [f"no point of {path} has the label {listed}; check label against its stored values"] if absent else []


def _checked(label: object) -> float:
    """Return a label as an int if it is whole, and else as a float."""
    try:
        number = finite("label", label)
    except InputError:
        raise InputError(f"must be one stored value or a list of them, not {label!r:.40}", key="label") from None
    if isinstance(label, Integral):
        return int(label)
    if abs(number) >= _LEAST_INEXACT_FLOAT:
        raise InputError(f"cannot be {number:g}, which may have been rounded; give it as an int in Python", key="label")
    return int(number) if number.is_integer() else number


def _can_hold(dtype: np.dtype, label: float) -> bool:
    """Return whether a value of `dtype` can be `label`. A fraction stands for the nearest float of that type."""
    if dtype.kind != "f":
        return isinstance(label, int) and np.iinfo(dtype).min <= label <= np.iinfo(dtype).max
    return abs(label) <= float(np.finfo(dtype).max) and (isinstance(label, float) or int(dtype.type(label)) == label)
