"""Moving a field between two divisions of one grid, such as blocks and pencils."""

import weakref
from collections.abc import Iterator
from itertools import product

import numpy as np
from mpi4py import MPI
from mpi4py.util.dtlib import from_numpy_dtype

from pac_mpi.grid.box import Partition
from pac_mpi.grid.decomposition import Piece, extent, owner
from pac_mpi.grid.distributed import Grid
from pac_mpi.grid.placement import position_of

_TAG = 1000

_Parts = list[tuple[int, MPI.Datatype]]


class Redistribution:
    """Copies fields between the blocks of `first` and those of `second`, on the same ranks. Its calls are collective.

    A rank meets only those whose blocks overlap its own.
    """

    def __init__(self, first: Grid, second: Grid) -> None:
        self._comm, self._of_first, self._of_second = first.private_comm, _parts(first, second), _parts(second, first)
        weakref.finalize(self, _free, self._of_first + self._of_second)

    def forward(self, on_first: np.ndarray, on_second: np.ndarray) -> None:
        """Copy a contiguous field from the first division to the second."""
        self._move(on_first, self._of_first, on_second, self._of_second)

    def backward(self, on_second: np.ndarray, on_first: np.ndarray) -> None:
        """Copy a contiguous field from the second division to the first."""
        self._move(on_second, self._of_second, on_first, self._of_first)

    def _move(self, source: np.ndarray, leaving: _Parts, target: np.ndarray, arriving: _Parts) -> None:
        requests = [self._comm.Irecv([target, 1, part], peer, _TAG) for peer, part in arriving]
        requests += [self._comm.Isend([source, 1, part], peer, _TAG) for peer, part in leaving]
        MPI.Request.Waitall(requests)


def moved_bytes(first: Partition, second: Partition) -> int:
    """Return the bytes that all ranks together send to others, when a field goes from one division to another."""
    (starts, stops), (other_starts, other_stops) = _corners(first), _corners(second)
    staying = (np.minimum(stops, other_stops) - np.maximum(starts, other_starts)).clip(0).prod(axis=0).sum()
    return (first.points - int(staying)) * first.dtype.itemsize


def _corners(grid: Partition) -> tuple[np.ndarray, np.ndarray]:
    """Return where each block starts and stops, as [axis, rank]."""
    positions = np.array(position_of(grid.ranks_along, np.arange(grid.ranks)))
    size, longer = np.divmod(np.c_[list(grid.shape)], np.c_[list(grid.ranks_along)])
    starts = positions * size + np.minimum(positions, longer)
    return starts, starts + size + (positions < longer)


def _parts(grid: Grid, other: Grid) -> _Parts:
    """Return each part of this rank's block of `grid` that one rank holds in `other`: that rank, and its datatype."""
    number, parts = from_numpy_dtype(grid.dtype), []
    for peer, piece in _overlaps(grid.local_slices, other):
        starts = [part.start - own.start for part, own in zip(piece, grid.local_slices, strict=True)]
        parts.append((peer, number.Create_subarray(grid.local_shape, extent(piece), starts).Commit()))
    number.Free()
    return parts


def _overlaps(piece: Piece, grid: Partition) -> Iterator[tuple[int, Piece]]:
    """Yield each rank whose block overlaps `piece`, with what they have in common."""
    ends = (
        owner(size, ranks, np.array([part.start, part.stop - 1])).tolist()
        for size, ranks, part in zip(grid.shape, grid.ranks_along, piece, strict=True)
    )
    for position in product(*(range(first, last + 1) for first, last in ends)):
        pairs = zip(piece, grid.slices_of(rank := grid.rank_at(position)), strict=True)
        yield rank, tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def _free(parts: _Parts) -> None:
    if not MPI.Is_finalized():
        for _, datatype in parts:
            datatype.Free()
