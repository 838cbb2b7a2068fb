"""Connected regions of a set of points, joined across ranks and periodic sides."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from pac_mpi.grid import Box, Grid

T = TypeVar("T")


class Blocks:
    """How the ranks' blocks of a `Grid` touch. Any other box is a single block, and needs no MPI.

    Making one is collective, and so are its methods.
    """

    def __init__(self, box: Box) -> None:
        self.box = box
        self._comm = box.private_comm if isinstance(box, Grid) and box.ranks > 1 else None
        self._own = box.local_slices if isinstance(box, Grid) else tuple(slice(0, size) for size in box.shape)
        self.rank = self._comm.rank if self._comm else 0
        corner = tuple(part.start for part in self._own)
        corners = self._comm.allgather(corner) if self._comm else [corner]
        self.ranks = len(corners)
        self._rank_at = {each: rank for rank, each in enumerate(corners)}
        self._cuts = [sorted(set(starts)) for starts in zip(*corners, strict=True)]

    def combine(self, value: Any, function: Callable[[list[Any]], T]) -> T:
        """Return on every rank what `function` makes, on rank 0, of the list of all ranks' values."""
        if not self._comm:
            return function([value])
        values = self._comm.gather(value)
        result: T = self._comm.bcast(None if values is None else function(values))
        return result

    def thinnest(self, axis: int) -> int:
        """Return the fewest points that any block has along `axis`."""
        return int(np.diff([*self._cuts[axis], self.box.shape[axis]]).min())

    def pass_face(self, face: np.ndarray, axis: int, step: int, at_wall: int) -> np.ndarray:
        """Send `face` to the block `step` = ±1 further along `axis`, and return the one that comes from the other side.

        What comes from a wall is filled with `at_wall`.
        """
        cuts, corner = self._cuts[axis], [part.start for part in self._own]
        place = cuts.index(corner[axis])
        if self._comm and len(cuts) > 1:
            target, source = (
                self._rank_at[(*corner[:axis], cuts[(place + each) % len(cuts)], *corner[axis + 1 :])]
                for each in (step, -step)
            )
            face = self._comm.sendrecv(face, target, source=source)
        return np.full_like(face, at_wall) if self.box.walls[axis] and not 0 <= place - step < len(cuts) else face


def region_sizes(blocks: Blocks, inside: np.ndarray, least: int = 1) -> np.ndarray:
    """Return the number of points in each region that has at least `least`, the largest first. Collective.

    `inside` is this rank's block of a boolean field. Points are joined to their neighbours along the axes. Only the
    regions' sizes and contacts go to rank 0.
    """
    # The nodes of the graph are runs of points along the last axis, which are far fewer than the points.
    starts, ends = np.flatnonzero(_run_starts(inside)), np.flatnonzero(_run_starts(inside[..., ::-1])[..., ::-1])

    def run_at(points: np.ndarray) -> np.ndarray:
        return np.searchsorted(starts, points, side="right") - 1

    region = np.arange(len(starts))
    for axis in range(inside.ndim - 1):
        lower, upper = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        joined = np.zeros_like(inside)
        np.logical_and(inside[lower], inside[upper], out=joined[lower])
        points = np.flatnonzero(_run_starts(joined))
        region = _join(region, run_at(points), run_at(points + math.prod(inside.shape[axis + 1 :])))
    sizes = np.bincount(region, ends - starts + 1, len(starts))
    names = np.arange(len(starts)) * blocks.ranks + blocks.rank

    def names_on_face(axis: int, index: int) -> np.ndarray:
        lines = [np.array([index]) if each == axis else np.arange(size) for each, size in enumerate(inside.shape)]
        points = np.ravel_multi_index(np.ix_(*lines), inside.shape).ravel()
        found, present = np.full(len(points), -1), inside.take(index, axis).ravel()
        found[present] = names[region[run_at(points[present])]]
        return found

    contacts, kept = [], sizes >= max(least, 1)
    for axis, size in enumerate(inside.shape):
        first, last = names_on_face(axis, 0), names_on_face(axis, size - 1)
        pairs = np.stack([first, blocks.pass_face(last, axis, 1, at_wall=-1)], axis=1)
        pairs = pairs[(pairs >= 0).all(axis=1)]
        # Most pairs repeat the one before, and dropping those is much cheaper than sorting.
        contacts.append(np.unique(pairs[np.diff(pairs, axis=0, prepend=-1).any(axis=1)], axis=0))
        for face in first, last:
            kept[face[face >= 0] // blocks.ranks] = True
    return blocks.combine((names[kept], sizes[kept], np.concatenate(contacts)), lambda parts: _merge(parts, least))


def _merge(parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]], least: int) -> np.ndarray:
    """Return the sizes of whole regions, from each rank's names, sizes and contacts of its own."""
    names, sizes, contacts = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(names)
    first, second = order[np.searchsorted(names, contacts.T, sorter=order)]
    totals = np.bincount(_join(np.arange(len(names)), first, second), sizes).astype(np.int64)
    return np.sort(totals[totals >= max(least, 1)])[::-1]


def _run_starts(inside: np.ndarray) -> np.ndarray:
    starts = inside.copy()
    starts[..., 1:] &= ~inside[..., :-1]
    return starts


def _join(root: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the lowest node that each node is joined to, given that so far as `root`, and some further edges."""
    while (apart := root[first] != root[second]).any():
        first, second = root[first[apart]], root[second[apart]]
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(higher := root[root], root):
            root = higher
    return root
