"""Initial fields, made block by block and the same on any number of ranks."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from mpi4py import MPI

from pac_mpi.errors import InputError
from pac_mpi.grid import Grid, Partition
from pac_mpi.grid.decomposition import Piece, extent, pieces, shifted
from pac_mpi.models.kernels import GaussianKernel
from pac_mpi.models.state import UNBOUNDED, Limits
from pac_mpi.operators import make_operator, make_plan
from pac_mpi.support.formula import AXES, Formula
from pac_mpi.support.parallel import all_reduce, together
from pac_mpi.support.parameters import Distance, Finite, Parameters, Positive, Seed
from pac_mpi.support.summaries import as_call


class InitialField(ABC):
    """A source of values that needs more than their coordinates."""

    def __repr__(self) -> str:
        return as_call(self)

    @abstractmethod
    def fill(self, name: str, grid: Grid, field: np.ndarray, bounds: Limits) -> None:
        """Write this rank's block of the field `name`, whose values must lie within `bounds`. Collective."""

    def work_bytes(self, grid: Partition) -> float:
        """Return the memory that `fill` needs beside the field, on the rank that needs the most."""
        return 0


FieldLike = float | str | np.ndarray | Callable[..., Any] | InitialField


@dataclass(eq=False)
class UniformNoise(Parameters, InitialField):
    """Independent, uniformly distributed values.

    Args:
        low: The lower end of their range.
        high: The upper end.
        seed: With the grid, it fixes the values, on any number of ranks.
    """

    low: Finite = -1.0
    high: Finite = 1.0
    seed: Seed = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low >= self.high:
            raise InputError(f"= {self.low} must be below high = {self.high}", key="low")

    def fill(self, name: str, grid: Grid, field: np.ndarray, bounds: Limits) -> None:
        for piece in pieces(field.shape):
            field[piece] = self.low + (self.high - self.low) * _uniform(grid, piece, self.seed, 1)[..., 0]


@dataclass(eq=False)
class GaussianField(Parameters, InitialField):
    """A Gaussian random field with covariance std²·exp(−r²/(2·length²)), clipped to the potential's bounds.

    Near a wall it is also correlated with its mirror image, which doubles the variance there.

    Args:
        std: Its standard deviation.
        length: The distance over which values are correlated.
        seed: With the grid, it fixes the values, on any number of ranks.
        mean: Its mean.
    """

    std: Positive
    length: Distance
    seed: Seed = 0
    mean: Finite = 0.0

    @property
    def _smoothing(self) -> GaussianKernel:
        """The kernel that gives white noise the field's covariance."""
        return GaussianKernel(epsilon=self.length, delta=self.length)

    def fill(self, name: str, grid: Grid, field: np.ndarray, bounds: Limits) -> None:
        if not bounds[0] <= self.mean <= bounds[1]:
            raise InputError(f"= {self.mean} lies outside the potential's bounds {list(bounds)}", key="mean")
        for piece in pieces(field.shape):
            first, second = np.moveaxis(_uniform(grid, piece, self.seed, 2), -1, 0)
            field[piece] = np.sqrt(-2 * np.log1p(-first)) * np.cos(2 * np.pi * second)  # Box and Muller
        # Smoothed white noise has the mean of γ̂² as its variance.
        unfolded = grid.unfolded()
        variance = math.prod(
            np.mean(factor[np.minimum(np.arange(size), size - np.arange(size))] ** 2)
            for factor, size in zip(self._smoothing.symbol_factors(unfolded), unfolded.shape, strict=True)
        )
        make_operator(self._smoothing, grid).apply_in_place(field)
        field *= self.std / math.sqrt(variance)
        field += self.mean
        np.clip(field, *bounds, out=field)

    def work_bytes(self, grid: Partition) -> float:
        return make_plan(self._smoothing, grid).cost(sweeps=1, keeps_operand=False).memory


def fill_field(name: str, source: FieldLike, grid: Grid, field: np.ndarray, bounds: Limits = UNBOUNDED) -> None:
    """Fill `field` from `source`, and refuse values that are not finite or lie outside `bounds`. Collective."""
    what = name if "." in name else f"the initial {name}"
    if isinstance(source, InitialField):
        source.fill(name.rpartition(".")[2], grid, field, bounds)
    else:
        with together(grid.comm), np.errstate(all="ignore"):
            values_in = _values_by_piece(what, source, grid)
            for piece in pieces(field.shape):
                values = np.asarray(values_in(piece))
                if values.dtype.kind not in "biuf":
                    raise InputError(f"{what} must be real numbers, not of type {values.dtype}")
                field[piece] = values
    require_admissible(what, grid.comm, (field[piece] for piece in pieces(field.shape)), bounds)
    if bounds != UNBOUNDED:
        np.clip(field, *bounds, out=field)


def require_admissible(
    what: str, comm: MPI.Intracomm, parts: Iterable[np.ndarray], bounds: Limits, remedy: str = "scale or clip it"
) -> None:
    """Refuse values that are not finite or lie outside `bounds` by more than round-off. Collective."""
    count, unfit, outside, low, high = 0, 0, 0, math.inf, -math.inf
    with together(comm):
        for values in parts:
            count += values.size
            if not (sound := np.isfinite(values)).all():
                unfit += values.size - int(np.count_nonzero(sound))
                values = values[sound]
            least, most = values.min(initial=math.inf), values.max(initial=-math.inf)
            low, high = min(low, least), max(high, most)
            if least < bounds[0] or most > bounds[1]:
                slack = 4 * np.finfo(values.dtype).eps
                outside += int(np.count_nonzero((values < bounds[0] - slack) | (values > bounds[1] + slack)))
    count, unfit, outside = all_reduce(comm, [count, unfit, outside]).astype(int)
    minus_low, high = all_reduce(comm, [-low, high], MPI.MAX)
    span = f"from {-minus_low:.9g} to {high:.9g}"
    if unfit:
        others = f" (the others range {span})" if unfit < count else ""
        raise InputError(f"{what} is NaN or infinite at {unfit} of {count} points{others}; replace them")
    if outside:
        raise InputError(
            f"{what} lies outside [{bounds[0]:g}, {bounds[1]:g}], the bounds of this potential, at {outside} of "
            f"{count} points: it ranges {span}; {remedy}"
        )


def _values_by_piece(what: str, source: FieldLike, grid: Grid) -> Callable[[Piece], Any]:
    if isinstance(source, np.ndarray):
        return grid.block_of(source, what).__getitem__
    if isinstance(source, Real):
        return lambda piece: source
    function = Formula(source, AXES[: grid.ndim]) if isinstance(source, str) else source
    if not callable(function):
        raise InputError(f"{what} must be a number, a formula, a callable or an array, not {source!r}")
    return lambda piece: function(*grid.coordinates(piece))


def _uniform(grid: Grid, piece: Piece, seed: int, per_point: int) -> np.ndarray:
    """Return, for each point, its own `per_point` numbers of the seed's one stream over the whole grid."""
    generator, where = np.random.PCG64(seed), shifted(piece, grid.local_slices)
    values, draw, position = np.empty((*extent(piece), per_point)), np.random.Generator(generator).random, 0
    # The stream runs through the whole grid, so other ranks' points lie between this rank's runs.
    outer = max((axis for axis, size in enumerate(extent(piece)) if size < grid.shape[axis]), default=0)
    first, strides = _first_index(grid, where), [math.prod(grid.shape[axis + 1 :]) for axis in range(outer)]
    for index in np.ndindex(values.shape[:outer]):
        start = per_point * (first + sum(map(operator.mul, index, strides)))
        generator.advance(start - position)
        position = start + draw(out=values[index]).size
    return values


def _first_index(grid: Grid, piece: Piece) -> int:
    return sum(part.start * math.prod(grid.shape[axis + 1 :]) for axis, part in enumerate(piece))
