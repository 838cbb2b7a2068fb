"""All of an HDF5 file but the values of its datasets, made in memory, since HDF5 does not recover from a full disk."""

import io
import os
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import h5py
import numpy as np

DEFLATE_LEVEL = 1


class Chunked(NamedTuple):
    """A dataset of deflated chunks. Those that are not stored read as `fill`, which also gives the type."""

    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    fill: np.generic
    corners: np.ndarray
    """The first point of each stored chunk."""
    sizes: np.ndarray
    """The bytes of each stored chunk."""


class Skeleton:
    """The metadata of a file with `datasets`, each chunked or a shape and a type, and with what `describe` adds."""

    def __init__(
        self,
        datasets: Mapping[str, tuple[tuple[int, ...], np.dtype] | Chunked],
        describe: Callable[[h5py.File], None] = lambda file: None,
    ) -> None:
        memory = _SparseFile()
        self.offsets: dict[str, Any] = {}
        """Where each dataset's values begin, or an array of where its chunks do."""
        # The format of HDF5 1.8 puts a checksum on all metadata, and every reader in use has it.
        with h5py.File(memory, "w", libver=("v108", "v108")) as file:
            describe(file)
            for name, form in datasets.items():
                if isinstance(form, Chunked):
                    self.offsets[name] = _chunks(file, name, form, memory)
                else:
                    self.offsets[name] = _contiguous(file, name, *form)
        self.size, self.parts = memory.size, memory.parts()
        """The whole file's size, and the bytes of its metadata by their offset."""


def _contiguous(file: h5py.File, name: str, shape: tuple[int, ...], dtype: np.dtype) -> int:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    # An empty dataset has no place.
    return file.create_dataset(name, shape, dtype, dcpl=properties).id.get_offset() or 0


def _chunks(file: h5py.File, name: str, form: Chunked, memory: "_SparseFile") -> np.ndarray:
    """Have HDF5 place and index the chunks, by writing a placeholder for each. Returns their offsets."""
    dataset = file.create_dataset(
        name, form.shape, form.fill.dtype, chunks=form.chunk, compression=DEFLATE_LEVEL, fillvalue=form.fill
    )
    placeholder = memoryview(_PLACEHOLDER.ljust(form.sizes.max(initial=0), b"\0"))
    memory.placeholders.clear()
    for corner, size in zip(form.corners.tolist(), form.sizes.tolist(), strict=True):
        dataset.id.write_direct_chunk(corner, placeholder[:size])
    if [size for _, size in memory.placeholders] != form.sizes.tolist():
        raise RuntimeError(f"HDF5 {h5py.version.hdf5_version} does not write chunks one by one")
    return np.array([offset for offset, _ in memory.placeholders], np.int64)


# All of HDF5's metadata begins with a signature of its own, and no deflated chunk is shorter than this.
_PLACEHOLDER = b"\xfe chunk "


class _SparseFile(io.RawIOBase):
    """A file in memory that keeps only the bytes that are written to it, and of a placeholder only its place."""

    def __init__(self) -> None:
        self.size = self._position = 0
        self.placeholders: list[tuple[int, int]] = []
        self._starts: list[int] = []
        self._spans: list[bytes] = []
        """What has been written, in order. No two spans overlap or touch."""

    def parts(self) -> dict[int, bytes]:
        """Return the bytes that have been written, by their offset, with adjacent writes joined."""
        spans = zip(self._starts, self._spans, strict=True)
        return {start: data[: self.size - start] for start, data in spans if start < self.size}

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        if view[: len(_PLACEHOLDER)] == _PLACEHOLDER:
            self.placeholders.append((start, len(view)))
        else:
            self._keep(start, bytes(view))
        self.size = max(self.size, self.seek(len(view), os.SEEK_CUR))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self._bytes(self._position, self.seek(len(view), os.SEEK_CUR))
        return len(view)

    def _keep(self, start: int, data: bytes) -> None:
        stop = start + len(data)
        near = self._touching(start, stop)
        low = min([start, *self._starts[near]])
        high = max([stop, *(at + len(span) for at, span in zip(self._starts[near], self._spans[near], strict=True))])
        self._spans[near], self._starts[near] = [self._bytes(low, start) + data + self._bytes(stop, high)], [low]

    def _touching(self, start: int, stop: int) -> slice:
        first = bisect_left(self._starts, start)
        reaches = first > 0 and self._starts[first - 1] + len(self._spans[first - 1]) >= start
        return slice(first - reaches, bisect_right(self._starts, stop))

    def _bytes(self, start: int, stop: int) -> bytes:
        result, near = bytearray(stop - start), self._touching(start, stop)
        for offset, data in zip(self._starts[near], self._spans[near], strict=True):
            if (low := max(start, offset)) < (high := min(stop, offset + len(data))):
                result[low - start : high - start] = data[low - offset : high - offset]
        return bytes(result)
