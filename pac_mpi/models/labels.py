"""The labels of the grains at the start: whole numbers, made block by block and the same on any number of ranks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from pac_mpi.errors import InputError
from pac_mpi.grid import Box, Grid
from pac_mpi.grid.decomposition import pieces
from pac_mpi.models.initial import FieldLike, InitialField, values_by_piece
from pac_mpi.support.checks import whole
from pac_mpi.support.compiled import compiled
from pac_mpi.support.parallel import together
from pac_mpi.support.parameters import Parameters, Seed

NO_GRAIN = -1
"""The label that the field `grain` has in a solid."""

# Checkpoints keep the two lowest int64 as marks.
_MOST_NEGATIVE = 2**63 - 2
# A part of the grid with more points is halved before its points are compared with the seeds near it.
_POINTS_AT_ONCE = 1 << 12


class LabelSource(ABC):
    """A source of labels that needs more than their coordinates."""

    @abstractmethod
    def fill_labels(self, grid: Grid, labels: np.ndarray) -> None:
        """Write this rank's block of the `labels`, which are int64. Collective."""


LabelsLike = FieldLike | LabelSource


@dataclass(eq=False)
class Voronoi(Parameters, LabelSource):
    """Grains about random seeds: each point takes the label, from 0 to `count` − 1, of the nearest one.

    Args:
        count: The number of seeds. One that is nearest to no point gives no grain.
        seed: With the box, it fixes their places, on any number of points and of ranks.
    """

    count: Annotated[int, partial(whole, least=1)]
    seed: Seed = 0

    def fill_labels(self, grid: Grid, labels: np.ndarray) -> None:
        self.label_points(grid, [each.ravel() for each in grid.coordinates()], labels)

    def label_points(self, box: Box, axes: Sequence[np.ndarray], labels: np.ndarray) -> None:
        """Write the `labels` of the points of `box` that have the rising coordinates `axes`. Not collective."""
        if self.count > box.points:
            raise InputError(
                f"= {self.count} is more grains than the grid's {box.points} points; lower it", key="count"
            )
        shares = np.random.default_rng(self.seed).random((self.count, box.ndim))
        seeds = np.array(box.bounds)[:, 0] + shares * box.lengths
        _label_by_halves(box, list(axes), seeds.T, np.arange(self.count), labels)


def labels_from(source: LabelsLike, grid: Grid) -> np.ndarray:
    """Return this rank's block of the labels that `source` gives, as int64. Collective."""
    what, labels = "the initial grain", np.empty(grid.local_shape, np.int64)
    if isinstance(source, LabelSource):
        source.fill_labels(grid, labels)
        return labels
    if isinstance(source, InitialField):
        raise InputError(f"{what} must be whole numbers, which {source!r} does not give; use Voronoi(count, seed)")
    with together(grid.comm), np.errstate(all="ignore"):
        values_in = values_by_piece(what, source, grid)
        for piece in pieces(labels.shape):
            labels[piece] = whole_labels(what, values_in(piece))
    return labels


def whole_labels(what: str, values: ArrayLike) -> np.ndarray:
    """Return `values` as int64, or refuse them as `what` if any is not a whole number that is held exactly."""
    values = np.asarray(values)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{what} must be whole numbers of at most 63 bits, not of type {values.dtype}")
    if values.dtype.kind == "f":
        if (unfit := values[~np.isfinite(values) | (values != np.trunc(values))]).size:
            raise InputError(
                f"{what} must be whole numbers, the labels of the grains, but has the value {unfit[0]:.9g}; "
                "round it, as with floor(…), and never interpolate labels"
            )
        if (unfit := values[abs(values) > 2.0 ** (np.finfo(values.dtype).nmant + 1)]).size:
            raise InputError(
                f"{what} has the label {unfit[0]:.9g}, which as a {values.dtype} may have been rounded to that of "
                "another grain; give the labels as integers"
            )
    elif values.dtype == np.uint64 and (largest := values.max(initial=0)) > np.iinfo(np.int64).max:
        raise InputError(f"{what} has the label {largest}, but labels must be below 2^63; renumber them")
    if (lowest := (labels := values.astype(np.int64)).min(initial=0)) < -_MOST_NEGATIVE:
        raise InputError(f"{what} has the label {lowest}, but labels must be −2^63 + 2 or more; renumber them")
    return labels


def _label_by_halves(box: Box, axes: list[np.ndarray], seeds: np.ndarray, names: np.ndarray, out: np.ndarray) -> None:
    """Write to `out` the name of the nearest of `seeds`[axis, seed], and the first of those that are as near."""
    middle = [np.array([each[0] + each[-1]]) / 2 for each in axes]
    sides = [each[-1] - each[0] for each in axes]
    distances = np.sqrt(sum(_squared_offsets(box, middle, seeds))).ravel()
    near = distances <= (distances.min() + math.hypot(*sides)) * (1 + 1e-9)
    seeds, names = seeds[:, near], names[near]
    if out.size <= _POINTS_AT_ONCE:
        squares = [np.zeros((len(names), 1))] * (3 - box.ndim) + _squared_offsets(box, axes, seeds)
        out[...] = names[_nearest(*squares)].reshape(out.shape)
        return
    axis = int(np.argmax(sides))
    for half in slice(None, len(axes[axis]) // 2), slice(len(axes[axis]) // 2, None):
        part = [*axes[:axis], axes[axis][half], *axes[axis + 1 :]]
        _label_by_halves(box, part, seeds, names, out[(slice(None),) * axis + (half,)])


def _squared_offsets(box: Box, axes: list[np.ndarray], seeds: np.ndarray) -> list[np.ndarray]:
    """Return, for each axis, the squared offsets [seed, point] to the nearest image of each seed."""
    squares = []
    for points, places, side, wall, varies in zip(axes, seeds, box.lengths, box.walls, box.varies, strict=True):
        offsets = abs(points - places[:, None]) * varies
        squares.append((offsets if wall else np.minimum(offsets, side - offsets)) ** 2)
    return squares


@compiled("int64[::1](float64[:, ::1], float64[:, ::1], float64[:, ::1])")
def _nearest(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the nearest seed to each point of a flattened box, from the squared offsets [seed, point] on its axes."""
    line = z.shape[1]
    nearest = np.zeros(x.shape[1] * y.shape[1] * line, np.int64)
    least = np.full(nearest.size, np.inf)
    for seed in range(len(x)):
        for row in range(x.shape[1] * y.shape[1]):
            across, start = x[seed, row // y.shape[1]] + y[seed, row % y.shape[1]], np.uint64(row * line)
            for k in range(np.uint64(line)):
                square, best, found = across + z[seed, k], least[start + k], nearest[start + k]
                least[start + k], nearest[start + k] = min(square, best), seed if square < best else found
    return nearest
