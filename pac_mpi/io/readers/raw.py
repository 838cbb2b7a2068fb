"""An array that lies in C order in a stream of bytes, which may be encoded."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pac_mpi.grid.decomposition import Piece, extent
from pac_mpi.io.readers.base import StoredArray
from pac_mpi.io.storage.durable import read_into

Stream = Callable[[int, int], bytes | bytearray]
"""A source of bytes: `stream(start, count)` returns `count` of them, from `start` on."""


@dataclass
class FileBytes:
    """A stream of the bytes of a file, from `origin` on."""

    path: Path
    origin: int = 0

    def __call__(self, start: int, count: int) -> bytearray:
        with self.path.open("rb", buffering=0) as file:
            if not 0 <= self.origin + start <= self.origin + start + count <= os.fstat(file.fileno()).st_size:
                raise EOFError("it is cut short")
            read_into(file.fileno(), memoryview(data := bytearray(count)), self.origin + start)
        return data


class RecentCache:
    """Keeps the values that were last used, up to `most_bytes`, but at least two, for interpolation between them."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes, self._bytes = most_bytes, 0
        self._kept: dict[object, tuple[Any, int]] = {}

    def get(self, key: object, make: Callable[[], Any], size: int = 1) -> Any:
        """Return the value for `key`, which takes `size` bytes, calling `make` unless it is kept."""
        if key not in self._kept:
            while len(self._kept) > 1 and self._bytes + size > self._most_bytes:
                self._bytes -= self._kept.pop(next(iter(self._kept)))[1]
            self._kept[key] = make(), size
            self._bytes += size
        self._kept[key] = entry = self._kept.pop(key)
        return entry[0]


class Blocks:
    """A stream that is stored in blocks of `size` bytes, which `unpack` returns by their number."""

    _KEPT_BYTES = 16 << 20

    def __init__(self, size: int, unpack: Callable[[int], bytes]) -> None:
        self._size, self._unpack = size, unpack
        self._recent = RecentCache(self._KEPT_BYTES)

    def __call__(self, start: int, count: int) -> bytes:
        parts = []
        for number in range(start // self._size, -(-(start + count) // self._size)):
            block = self._recent.get(number, partial(self._unpack, number), self._size)
            parts.append(block[max(0, start - number * self._size) : start + count - number * self._size])
        if sum(map(len, parts)) != count:
            raise EOFError("it is cut short")
        return b"".join(parts)


class RawArray(StoredArray):
    """An array whose values follow each other in `stream`, in C order."""

    def __init__(self, stream: Stream, dtype: np.dtype, shape: tuple[int, ...], transposed: bool = False) -> None:
        self._stream, self._dtype, self.shape, self.transposed = stream, dtype, shape, transposed

    def __getitem__(self, piece: Piece) -> np.ndarray:
        sizes, item = extent(piece), self._dtype.itemsize
        strides = [item * math.prod(self.shape[axis + 1 :]) for axis in range(len(sizes))]
        span = item + sum((size - 1) * stride for size, stride in zip(sizes, strides, strict=True))
        # Gaps between planes are stepped over; those between lines are too short to be worth it.
        if sizes[0] > 1 and strides[0] > 1 << 16 and span > 2 * item * math.prod(sizes):
            first, *rest = piece
            return np.concatenate([self[slice(index, index + 1), *rest] for index in range(first.start, first.stop)])
        start = sum(part.start * stride for part, stride in zip(piece, strides, strict=True))
        return np.ndarray(sizes, self._dtype, self._stream(start, span), strides=strides)
