"""Arrays with room to grow, of which only the part in use takes memory."""

import math
import mmap
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

# Huge pages make a large array faster, but would round a small one up by much.
_LEAST_BYTES_FOR_HUGE_PAGES = 64 << 20


def paged_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Return zeros on pages of their own. Unlike the heap's, those are taken when used, and given back when freed."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    try:
        pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"no room for {size} bytes") from error
    if size >= _LEAST_BYTES_FOR_HUGE_PAGES:
        with suppress(AttributeError, OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype).reshape(shape)
