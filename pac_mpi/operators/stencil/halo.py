"""Which points beyond its block a rank needs along one axis, and who has them. Only this knows how an axis ends."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pac_mpi.grid import Partition
from pac_mpi.grid.decomposition import halo_size, length, owner, share


class Message(NamedTuple):
    """Consecutive indices that go to, or come from, the rank `peer`."""

    peer: int
    indices: slice


class Halo:
    """The indices within `radius` of the block of `rank` along `axis`, which may lie on several ranks or on itself.

    A rank counts its own indices from 0 to `own`, and the `foreign` ones that it receives from there on.
    """

    def __init__(self, grid: Partition, rank: int, axis: int, radius: int, longest_message: int | None = None) -> None:
        self.radius, self._size, self._has_walls = radius, grid.shape[axis], grid.walls[axis]
        self._parts, position = grid.ranks_along[axis], grid.position_of(rank)
        part = position[axis]
        block = share(self._size, self._parts, part)
        self.own = length(block)

        beyond = self._beyond(part)
        is_own = (block.start <= beyond) & (beyond < block.stop)
        needed = np.unique(beyond[~is_own])
        self.foreign = len(needed)
        self.ends = np.where(is_own, beyond - block.start, self.own + np.searchsorted(needed, beyond))
        """The own or foreign index that supplies each of the `radius` points before the block, and after it."""

        self.receives: list[Message] = []
        self.sends: list[Message] = []
        owners = owner(self._size, self._parts, needed)
        # Needs are mutual, since a stencil is even.
        for other in np.unique(owners).tolist():
            peer = grid.rank_at([*position[:axis], other, *position[axis + 1 :]])
            for run in runs(needed[owners == other], longest_message):
                start = self.own + int(np.searchsorted(needed, run.start))
                self.receives.append(Message(peer, slice(start, start + length(run))))
            wanted = np.unique(self._beyond(other)) - block.start
            given = wanted[(wanted >= 0) & (wanted < self.own)]
            self.sends += [Message(peer, run) for run in runs(given, longest_message)]

    def sources(self) -> np.ndarray:
        """Return the own or foreign index that supplies each point from −radius to own + radius."""
        return np.concatenate([self.ends[: self.radius], np.arange(self.own), self.ends[self.radius :]])

    def _beyond(self, part: int) -> np.ndarray:
        block = share(self._size, self._parts, part)
        period = self._size * (1 + self._has_walls)
        indices = np.r_[block.start - self.radius : block.start, block.stop : block.stop + self.radius] % period
        return np.where(indices < self._size, indices, period - 1 - indices)


def foreign_total(grid: Partition, axis: int, radius: int) -> int:
    """Return the sum of `Halo.foreign` over the parts of an axis: the layers that its ranks receive."""
    size, parts = grid.shape[axis], grid.ranks_along[axis]
    blocks = [share(size, parts, part) for part in range(parts)]
    if grid.walls[axis]:
        # The mirror images of a halo lie within its other points, or within the block.
        return sum(min(radius, block.start) + min(radius, size - block.stop) for block in blocks)
    return sum(halo_size(size, length(block), radius) for block in blocks)


def foreign_points(grid: Partition, axis: int, radius: int) -> int:
    """Return the points that all ranks together receive along an axis."""
    return foreign_total(grid, axis, radius) * (grid.points // grid.shape[axis])


def runs(indices: np.ndarray, longest: int | None = None) -> Iterator[slice]:
    """Yield the runs of consecutive numbers in the rising `indices`, as slices of at most `longest`."""
    for run in np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1) if len(indices) else ():
        start, stop = int(run[0]), int(run[-1]) + 1
        step = longest or stop - start
        yield from (slice(first, min(first + step, stop)) for first in range(start, stop, step))
