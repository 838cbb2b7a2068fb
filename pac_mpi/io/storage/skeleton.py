"""All of an HDF5 file but the values of its datasets, made in memory, since HDF5 does not recover from a full disk."""

import io
import os
from collections.abc import Callable, Mapping
from typing import Any

import h5py
import numpy as np


class Skeleton:
    """The metadata of a file with contiguous `datasets`, each a shape and a type, and with what `describe` adds."""

    def __init__(
        self,
        datasets: Mapping[str, tuple[tuple[int, ...], np.dtype]],
        describe: Callable[[h5py.File], None] = lambda file: None,
    ) -> None:
        memory = _SparseFile()
        self.offsets: dict[str, int] = {}
        """Where each dataset's values begin."""
        # The format of HDF5 1.8 puts a checksum on all metadata, and every reader in use has it.
        with h5py.File(memory, "w", libver=("v108", "v108")) as file:
            describe(file)
            for name, (shape, dtype) in datasets.items():
                properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                self.offsets[name] = file.create_dataset(name, shape, dtype, dcpl=properties).id.get_offset()
        self.size, self.parts = memory.size, memory.parts()
        """The whole file's size, and the bytes of its metadata by their offset."""


class _SparseFile(io.RawIOBase):
    """A file in memory that keeps only the bytes that are written to it."""

    def __init__(self) -> None:
        self.size = self._position = 0
        self._writes: list[tuple[int, bytes]] = []

    def parts(self) -> dict[int, bytes]:
        """Return the bytes that have been written, by their offset, with adjacent writes joined."""
        spans: list[list[int]] = []
        for start, data in sorted(self._writes):
            if not spans or start > spans[-1][1]:
                spans.append([start, start])
            spans[-1][1] = max(spans[-1][1], start + len(data))
        return {start: self._bytes(start, min(stop, self.size)) for start, stop in spans if start < self.size}

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, buffer: Any) -> int:
        self._writes.append((self._position, data := bytes(buffer)))
        self.size = max(self.size, self.seek(len(data), os.SEEK_CUR))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self._bytes(self._position, self.seek(len(view), os.SEEK_CUR))
        return len(view)

    def _bytes(self, start: int, stop: int) -> bytes:
        result = bytearray(stop - start)
        for offset, data in self._writes:
            if (low := max(start, offset)) < (high := min(stop, offset + len(data))):
                result[low - start : high - start] = data[low - offset : high - offset]
        return bytes(result)
