"""Arrays: their types, their alignment, and places in them."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

from pac_mpi.errors import InputError

_DTYPES = {"double": np.float64, "single": np.float32}
CACHE_LINE = 64
"""The size of a cache line, in bytes."""


def dtype_of(precision: str) -> np.dtype:
    """Return the type of the numbers in a field of this precision."""
    if precision not in _DTYPES:
        raise InputError(f'must be "double" or "single", not {precision!r}', key="precision")
    return np.dtype(_DTYPES[precision])


def aligned_zeros(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """Return zeros that start on a cache line: FFTW picks its plans, and so its last bits, by alignment."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_copy(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Return a copy of `values` in this type, which starts on a cache line."""
    copy = aligned_zeros(values.shape, np.dtype(dtype))
    copy[...] = values
    return copy


def nearest_place(name: str, value: object, among: np.ndarray) -> int:
    """Return the index of the number `among` these that is nearest to `value`, or refuse that by `name`."""
    with suppress(TypeError, ValueError):
        number = np.asarray(value).item()
        if not math.isnan(number):
            # From far beyond the ends, all distances round to the same.
            return int(np.argmin(abs(among - np.clip(number, among.min(), among.max()))))
    raise InputError(f"must be one number, not {value!r:.40}", key=name)
