"""Interaction kernels γ. On a grid, γ is summed over its periodic images and sampled at the grid's offsets."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np

from pac_mpi.errors import InputError
from pac_mpi.grid import Box
from pac_mpi.operators import Stencil
from pac_mpi.support.checks import distance, whole
from pac_mpi.support.formula import AXES, Formula
from pac_mpi.support.parameters import Distance, Finite, Parameters, drop_stale_shortcuts
from pac_mpi.support.summaries import as_call

# exp(−6.5²) is below round-off.
_GAUSSIAN_REACH = 6.5


class Kernel(Parameters, ABC):
    """An even function γ of the offset between two points. Subclass it to add one. A model samples it once."""

    reach: float | None = None
    """The distance beyond which γ is negligible. If None, γ is taken at the nearest periodic image alone."""
    least_resolution: float = 1.5
    """The smallest δ/h at which a grid resolves the kernel."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        drop_stale_shortcuts(cls, Kernel, symbol_factors="__call__", stencil="__call__", on_grid="__call__")
        drop_stale_shortcuts(cls, Kernel, stencil="symbol_factors")

    @abstractmethod
    def __call__(self, *offsets: np.ndarray) -> np.ndarray:
        """Return γ at the `offsets` along each axis, which are arrays that broadcast together."""

    def widths(self, box: Box) -> tuple[float, ...] | None:
        """Return δ along each axis, if the kernel has one. Raises InputError if it does not suit `box`."""
        return None

    def symbol_factors(self, box: Box) -> list[np.ndarray] | None:
        """If γ̂ is a product of one positive, falling factor per axis, return those for the modes 0 … N/2 of `box`."""
        return None

    def stencil(self, box: Box) -> Stencil | None:
        """Return the kernel's weights on the periodic `box`, to round-off, if the stencil engine can serve it."""
        return None

    def on_grid(self, box: Box) -> "Kernel":
        """Return the kernel to sample on `box`: this one, unless its values depend on the spacing."""
        return self


def _distances(name: str, values: object) -> tuple[float, ...]:
    return tuple(distance(name, each) for each in np.atleast_1d(np.array(values, dtype=object)))


@dataclass(eq=False)
class GaussianKernel(Kernel):
    """γ(z) = 4ε²·π^(−n/2)·δ^(−n−2)·exp(−|z|²/δ²), so that c_γ ≈ 4ε²/δ².

    Args:
        epsilon: ε, which sets the width of interfaces: as δ → 0, c_γ·u − γ*u tends to −ε²Δu.
        delta: δ, the range of the interaction. With one per axis, γ is stretched and keeps its second moment 2nε².
    """

    epsilon: Distance
    delta: Annotated[float | Sequence[float], _distances]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.reach = _GAUSSIAN_REACH * float(np.max(self.delta, initial=0))

    def __repr__(self) -> str:
        return as_call(self, delta=np.ravel(self.delta).item() if np.size(self.delta) == 1 else self.delta)

    def __call__(self, *offsets: np.ndarray) -> np.ndarray:
        deltas = self._per_axis(len(offsets))
        profiles = (np.exp(-((z / d) ** 2)) / (math.sqrt(math.pi) * d) for z, d in zip(offsets, deltas, strict=True))
        return np.asarray(math.prod(profiles, start=self._mass(deltas)))

    def widths(self, box: Box) -> tuple[float, ...]:
        return self._per_axis(box.ndim)

    def symbol_factors(self, box: Box) -> list[np.ndarray]:
        # By Poisson's summation formula, the symbol of the samples is the sum of the aliases of the transform.
        # Unlike an FFT of the samples, this is accurate far below round-off, where the band ends.
        deltas, factors = self._per_axis(box.ndim), []
        for size, spacing, delta in zip(box.shape, box.spacing, deltas, strict=True):
            frequency = np.arange(size // 2 + 1) / size
            rate = math.pi * delta / spacing
            count = math.ceil(_GAUSSIAN_REACH / rate) + 1
            if count > 10_000:
                raise InputError(f"= {delta:g} is far below the grid spacing {spacing:g}; raise it", key="delta")
            aliases = (np.exp(-((rate * (frequency + alias)) ** 2)) for alias in range(-count, count + 1))
            factors.append(sum(aliases, np.zeros_like(frequency)))
        return [self._mass(deltas) * factors[0], *factors[1:]]

    def stencil(self, box: Box) -> Stencil:
        widths = np.divide(self._per_axis(box.ndim), box.spacing)
        round_off = box.round_off
        rows = [_gaussian_weights(width, size, round_off) for width, size in zip(widths, box.shape, strict=True)]
        return Stencil(rows, is_product=True, mass=math.prod(float(each[0]) for each in self.symbol_factors(box)))

    def _mass(self, deltas: Sequence[float]) -> float:
        return 4 * len(deltas) * self.epsilon**2 / sum(delta**2 for delta in deltas)

    def _per_axis(self, ndim: int) -> tuple[float, ...]:
        deltas = _distances("delta", self.delta)
        if len(deltas) not in (1, ndim):
            raise InputError(f"has {len(deltas)} values, but the grid has {ndim} axes; give 1 or {ndim}", key="delta")
        return deltas * (ndim // len(deltas))


def _gaussian_weights(width: float, size: int, round_off: float) -> np.ndarray:
    """Return exp(−(i/width)²) summed over an axis's images, for i = 0 … radius, scaled to a two-sided sum of 1."""
    # Twice as wide as the axis, the sum of the images is already flat to round-off.
    width = min(width, 2 * size)
    reach = math.ceil(_GAUSSIAN_REACH * width)
    offsets, images = np.arange(min(reach, size // 2) + 1), range(-(reach // size) - 1, reach // size + 1)
    weights = sum((np.exp(-(((offsets + image * size) / width) ** 2)) for image in images), np.zeros(len(offsets)))
    # The point half an axis away is reached from both sides.
    weights[2 * offsets == size] /= 2
    tails = 2 * np.cumsum(weights[::-1])[::-1]
    weights = weights[tails > round_off * (tails[0] - weights[0])]
    weights /= 2 * weights.sum() - weights[0]
    return weights if len(weights) > 1 else np.append(weights, 0.0)


@dataclass(eq=False)
class LocalKernel(Kernel):
    """The weight ε²/h² on the two neighbours along each axis, which gives the classical, local equation.

    c_γ·u − γ*u is then −ε² times the usual second difference of u.

    Args:
        epsilon: ε, which sets the width of interfaces.
    """

    epsilon: Distance
    # Here that is ε/(h√c_F). At this value, an interface under the obstacle holds two or three points.
    least_resolution = 0.8

    def __call__(self, *offsets: np.ndarray) -> np.ndarray:
        raise InputError("a local kernel has values only on a grid; take them from its on_grid(grid)")

    def stencil(self, box: Box) -> Stencil:
        weights = self._weights(box)
        shortest_waves = [math.cos(2 * math.pi * (size // 2) / size) for size in box.shape]
        lowest = min(0.0, 2 * float(np.dot(weights, shortest_waves)))
        return Stencil(
            [np.array([0, each]) for each in weights], is_product=False, mass=2 * sum(weights), lowest=lowest
        )

    def on_grid(self, box: Box) -> Kernel:
        def values(*offsets: np.ndarray) -> np.ndarray:
            steps = [np.rint(z / spacing) for z, spacing in zip(offsets, box.spacing, strict=True)]
            total = np.zeros(np.broadcast(*steps, 0).shape)
            for axis, (weight, size) in enumerate(zip(self._weights(box), box.shape, strict=True)):
                on_axis = math.prod(each == 0 for other, each in enumerate(steps) if other != axis)
                # On an axis of two points, both neighbours are the same point.
                total += weight * on_axis * sum((steps[axis] - side) % size == 0 for side in (-1, 1))
            return total / box.cell_volume

        return FormulaKernel(values)

    def _weights(self, box: Box) -> list[float]:
        # A point that is its own neighbour adds to c_γ and to γ*u alike: nothing but stiffness.
        varies = box.varies if any(box.varies) else (True,) * box.ndim
        return [(self.epsilon / spacing) ** 2 * counts for spacing, counts in zip(box.spacing, varies, strict=True)]


@dataclass(eq=False)
class CompactKernel(Kernel):
    """γ ∝ (1 − |z|²/δ²)² for |z| < δ and 0 beyond, with the Gaussian's second moment 2nε².

    Args:
        epsilon: ε, which sets the width of interfaces.
        delta: δ, the distance at which the interaction ends.
    """

    epsilon: Distance
    delta: Distance
    least_resolution = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.reach = self.delta

    def __call__(self, *offsets: np.ndarray) -> np.ndarray:
        n = len(offsets)
        sphere = 2 * math.pi ** (n / 2) / math.gamma(n / 2)
        second_moment = sphere * self.delta ** (n + 2) * 8 / ((n + 2) * (n + 4) * (n + 6))
        profile = np.maximum(1 - _squared_norm(offsets) / self.delta**2, 0) ** 2
        return np.asarray(2 * n * self.epsilon**2 / second_moment * profile)

    def widths(self, box: Box) -> tuple[float, ...]:
        return (self.delta,) * box.ndim


@dataclass(eq=False)
class AngularKernel(Kernel):
    """The Gaussian times 1 + strength·K, where K has mean 0 over all directions and is 0 at the origin.

    In 2D, K = cos(folds·(φ − orientation)). In 3D, K = (5(x⁴ + y⁴ + z⁴)/r⁴ − 3)/2, with cubic symmetry.

    Args:
        epsilon: The Gaussian's ε.
        delta: The Gaussian's δ.
        strength: The size of the angular factor.
        folds: The order of the symmetry: an even number in 2D, and 4 in 3D.
        orientation: The angle by which the kernel is turned about z, in radians.
    """

    epsilon: Distance
    delta: Distance
    strength: Finite
    folds: Annotated[int, partial(whole, least=2)] = 4
    orientation: Finite = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._gaussian = GaussianKernel(self.epsilon, self.delta)
        self.reach = self._gaussian.reach
        if self.folds % 2:
            raise InputError(f"= {self.folds} makes a kernel that is not even; use an even number", key="folds")

    def __call__(self, *offsets: np.ndarray) -> np.ndarray:
        x, y = offsets[:2]
        squared = _squared_norm(offsets)
        angular = np.cos(self.folds * (np.arctan2(y, x) - self.orientation))
        if len(offsets) == 3:
            fourth_powers = (x**2 + y**2) ** 2 * (3 + angular) / 4 + offsets[2] ** 4
            angular = (5 * fourth_powers / np.where(squared > 0, squared, 1) ** 2 - 3) / 2
        return np.asarray(self._gaussian(*offsets) * (1 + self.strength * angular * (squared > 0)))

    def widths(self, box: Box) -> tuple[float, ...]:
        if box.ndim == 1:
            raise InputError("an angular kernel is not supported in 1D; use a Gaussian kernel")
        if box.ndim == 3 and self.folds != 4:
            raise InputError(f"= {self.folds} is not supported in 3D, where the factor is cubic; use 4", key="folds")
        return self._gaussian.widths(box)


@dataclass(eq=False)
class FormulaKernel(Kernel):
    """Any even γ, taken at the nearest periodic image, and not rescaled.

    Args:
        formula: A formula in x, y, z and r, or a callable of the offsets along each axis.
    """

    formula: str | Callable[..., Any]

    def __post_init__(self) -> None:
        self._by_dimension: dict[int, Formula] = {}
        if isinstance(self.formula, str):
            self._parsed(self.formula, 3)
        elif not callable(self.formula):
            raise InputError(f"must be a text or a callable, not {self.formula!r}", key="formula")

    def __call__(self, *offsets: np.ndarray) -> np.ndarray:
        if isinstance(self.formula, str):
            return self._parsed(self.formula, len(offsets))(*offsets, np.sqrt(_squared_norm(offsets)))
        return np.asarray(self.formula(*offsets))

    def __getstate__(self) -> dict[str, Any]:
        # A parsed formula holds functions that have no name to be pickled by.
        return vars(self) | {"_by_dimension": {}}

    def _parsed(self, text: str, ndim: int) -> Formula:
        if ndim not in self._by_dimension:
            self._by_dimension[ndim] = Formula(text, [*AXES[:ndim], "r"])
        return self._by_dimension[ndim]


def _squared_norm(offsets: Sequence[np.ndarray]) -> np.ndarray:
    return np.asarray(sum(z**2 for z in offsets))
