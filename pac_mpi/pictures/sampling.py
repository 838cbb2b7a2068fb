"""Reading only the points of a field that a picture shows, from disk or from the ranks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from pac_mpi.grid import Grid
from pac_mpi.support.parallel import all_reduce

T = TypeVar("T")

SOLID_COLOUR = "0.45"

Index = tuple[slice, ...]
Cut = Mapping[int, float | None]
"""The coordinate at which each of some axes is held. None is the middle."""


class StoredField(Protocol):
    """What a picture needs of a field on disk."""

    time: float
    coordinates: Any

    def __getitem__(self, index: Any) -> Any: ...


@dataclass(frozen=True)
class Sample:
    """Some of a field's points, along the `axes` that a cut leaves."""

    time: float
    values: np.ndarray
    solid: np.ndarray | None
    axes: list[int]
    origin: np.ndarray
    spacing: np.ndarray
    held: dict[int, float]
    """The coordinate of the cut on each axis that it holds."""


@dataclass(frozen=True)
class Source:
    """A field at one time, and any solid in it."""

    time: float
    shape: tuple[int, ...]
    origin: np.ndarray
    spacing: np.ndarray
    read: Callable[[Index], np.ndarray]
    read_solid: Callable[[Index], np.ndarray] | None

    @property
    def sides(self) -> np.ndarray:
        """The lengths of the box's sides."""
        return np.asarray(self.spacing * self.shape)

    def sample(self, most: Sequence[int], cut: Cut) -> Sample:
        """Read evenly spaced points on the `cut`, with no more than `most` along each axis."""
        strides = -(-np.array(self.shape) // most)
        index = [slice(0, size, int(stride)) for size, stride in zip(self.shape, strides, strict=True)]
        held = {}
        for axis, at in cut.items():
            size, first, spacing = self.shape[axis], self.origin[axis], self.spacing[axis]
            point = size // 2 if at is None else min(max(round((at - first) / spacing), 0), size - 1)
            index[axis], place = slice(point, point + 1, 1), first + point * spacing
            if size > 1:
                held[axis] = 0.0 if abs(place) < 1e-6 * spacing else float(place)
        axes = [axis for axis in range(len(self.shape)) if axis not in cut]
        values = self.read(tuple(index)).squeeze(tuple(cut))
        solid = None if self.read_solid is None else self.read_solid(tuple(index)).squeeze(tuple(cut)) > 0
        return Sample(self.time, values, solid, axes, self.origin[axes], (self.spacing * strides)[axes], held)


def stored(field: StoredField, solid: StoredField | None) -> Source:
    """Return the source for a field of a snapshot or a checkpoint."""
    axes = field.coordinates
    spacing = [(axis[-1] - axis[0]) / (len(axis) - 1) if len(axis) > 1 else 1.0 for axis in axes]
    origin, read_solid = np.array([axis[0] for axis in axes]), None if solid is None else solid.__getitem__
    return Source(field.time, tuple(map(len, axes)), origin, np.array(spacing), field.__getitem__, read_solid)


def live(grid: Grid, time: float, block: np.ndarray, solid: np.ndarray | None) -> Source:
    """Return the source for a field of which each rank has a `block`. Sampling it is collective."""
    read_solid = None if solid is None else partial(_collect, grid, solid)
    origin, spacing = np.array(grid.origin), np.array(grid.spacing)
    return Source(time, grid.shape, origin, spacing, partial(_collect, grid, block), read_solid)


def spread(items: Sequence[T], most: int) -> list[T]:
    """Return at most `most` of `items`, evenly chosen, with the first and the last."""
    return [items[round(index)] for index in np.linspace(0, len(items) - 1, min(most, len(items)))]


def _collect(grid: Grid, block: np.ndarray, index: Index) -> np.ndarray:
    wanted = [np.arange(part.start, part.stop, part.step) for part in index]
    mine = [(own.start <= each) & (each < own.stop) for each, own in zip(wanted, grid.local_slices, strict=True)]
    local = [each[here] - own.start for each, here, own in zip(wanted, mine, grid.local_slices, strict=True)]
    values = np.zeros([len(each) for each in wanted])
    values[np.ix_(*mine)] = block[np.ix_(*local)]
    return all_reduce(grid.private_comm, values)
