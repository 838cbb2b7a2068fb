"""Initial fields, made block by block and the same on any number of ranks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np
from mpi4py import MPI

from pac_mpi.decomposition import Piece, extent, pieces, shifted
from pac_mpi.errors import InputError, finite, positive, whole
from pac_mpi.formula import AXES, Formula
from pac_mpi.grid import Box, Grid
from pac_mpi.models.discrete_kernel import make_symbol
from pac_mpi.models.kernels import GaussianKernel
from pac_mpi.parallel import all_reduce, together
from pac_mpi.spectral.convolution import Convolution

Limits = tuple[float, float]
UNBOUNDED = (-math.inf, math.inf)


class InitialField(ABC):
    """A source of values that needs more than their coordinates."""

    @abstractmethod
    def fill(self, name: str, grid: Grid, field: np.ndarray, bounds: Limits) -> None:
        """Write this rank's block of the field `name`, whose values must lie within `bounds`. Collective."""


FieldLike = float | str | np.ndarray | Callable[..., Any] | InitialField


class UniformNoise(InitialField):
    """Independent values between `low` and `high`."""

    def __init__(self, low: float = -1, high: float = 1, seed: int = 0) -> None:
        self.low, self.high, self.seed = (
            finite("low", low),
            finite("high", high),
            whole("seed", seed, least=0),
        )
        if self.low >= self.high:
            raise InputError(f"low = {low} must be below high = {high}")

    def fill(self, name: str, grid: Grid, field: np.ndarray, bounds: Limits) -> None:
        for piece in pieces(field.shape):
            field[piece] = self.low + (self.high - self.low) * _uniform(grid, piece, self.seed, 1)[..., 0]


class GaussianField(InitialField):
    """A Gaussian random field with covariance std²·exp(−r²/(2·length²)), clipped to the potential's bounds."""

    def __init__(self, std: float, length: float, seed: int = 0, mean: float = 0) -> None:
        self.std, self.length = positive("std", std), positive("length", length)
        self.seed, self.mean = whole("seed", seed, least=0), finite("mean", mean)
        self.smoothing = GaussianKernel(epsilon=self.length, delta=self.length)
        """White noise under this kernel has that covariance."""

    def fill(self, name: str, grid: Grid, field: np.ndarray, bounds: Limits) -> None:
        if not bounds[0] <= self.mean <= bounds[1]:
            raise InputError(f"mean = {self.mean} lies outside the potential's bounds {list(bounds)}")
        for piece in pieces(field.shape):
            first, second = np.moveaxis(_uniform(grid, piece, self.seed, 2), -1, 0)
            field[piece] = np.sqrt(-2 * np.log1p(-first)) * np.cos(2 * np.pi * second)  # Box and Muller
        # Smoothed white noise has the mean of γ̂² as its variance.
        variance = math.prod(
            np.mean(factor[np.minimum(np.arange(size), size - np.arange(size))] ** 2)
            for factor, size in zip(self.smoothing.symbol_factors(grid), grid.shape, strict=True)
        )
        Convolution(make_symbol(self.smoothing, grid)).apply_in_place(field)
        field *= self.std / math.sqrt(variance)
        field += self.mean
        np.clip(field, *bounds, out=field)


def fill_field(name: str, source: FieldLike, grid: Grid, field: np.ndarray, bounds: Limits = UNBOUNDED) -> None:
    """Fill `field` from `source`, and refuse values that are not finite or lie outside `bounds`. Collective."""
    if isinstance(source, InitialField):
        source.fill(name, grid, field, bounds)
    else:
        with together(grid.comm), np.errstate(all="ignore"):
            values_in = _values_by_piece(name, source, grid)
            for piece in pieces(field.shape):
                values = np.asarray(values_in(piece))
                if values.dtype.kind not in "biuf":
                    raise InputError(f"the initial {name} must be real numbers, not of type {values.dtype}")
                field[piece] = values
    require_admissible(f"the initial {name}", grid.comm, (field[piece] for piece in pieces(field.shape)), bounds)
    if bounds != UNBOUNDED:
        np.clip(field, *bounds, out=field)


def check_formula_coarsely(name: str, source: FieldLike, box: Box, bounds: Limits) -> None:
    """Refuse a number, a formula or noise that is wrong on some of the points of `box`. Not collective."""
    if isinstance(source, Real | str | UniformNoise):
        most = round(2 ** (18 / box.ndim))
        # Sizes that divide the grid's, so that each point is one of the grid's.
        shape = [max(n for n in range(1, min(size, most) + 1) if size % n == 0) for size in box.shape]
        grid = Grid(shape, box.bounds, comm=MPI.COMM_SELF, precision=box.precision)
        fill_field(name, source, grid, grid.zeros(), bounds)


def require_admissible(what: str, comm: MPI.Intracomm, parts: Iterable[np.ndarray], bounds: Limits) -> None:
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
            f"{count} points: it ranges {span}; scale or clip it"
        )


def _values_by_piece(name: str, source: FieldLike, grid: Grid) -> Callable[[Piece], Any]:
    if isinstance(source, np.ndarray):
        if source.shape not in (grid.shape, grid.local_shape):
            raise InputError(
                f"the initial {name} has shape {source.shape}; give the grid's {grid.shape}, or this rank's "
                f"{grid.local_shape}"
            )
        return (source[grid.local_slices] if source.shape == grid.shape else source).__getitem__
    if isinstance(source, Real):
        return lambda piece: source
    function = Formula(source, AXES[: grid.ndim]) if isinstance(source, str) else source
    if not callable(function):
        raise InputError(f"the initial {name} must be a number, a formula, a callable or an array, not {source!r}")
    return lambda piece: function(*grid.coordinates(piece))


def _uniform(grid: Grid, piece: Piece, seed: int, per_point: int) -> np.ndarray:
    """For each point, its own `per_point` numbers of the seed's one stream over the whole grid."""
    generator = np.random.PCG64(seed)
    generator.advance(per_point * _first_index(grid, shifted(piece, grid.local_slices)))
    shape = (*extent(piece), per_point)
    if grid.ndim < 3:
        return np.random.Generator(generator).random(shape)
    # On pencils, other ranks' lines lie between this rank's planes.
    values = np.empty(shape)
    for plane in values:
        np.random.Generator(generator).random(out=plane)
        generator.advance(per_point * (grid.shape[1] - shape[1]) * grid.shape[2])
    return values


def _first_index(grid: Grid, piece: Piece) -> int:
    return sum(part.start * math.prod(grid.shape[axis + 1 :]) for axis, part in enumerate(piece))
