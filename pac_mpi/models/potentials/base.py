"""What the schemes ask of a potential."""

import math
from abc import ABC, abstractmethod

import numpy as np

from pac_mpi.errors import positive
from pac_mpi.pointwise import add_scaled


class Potential(ABC):
    """A double well c_F(1 − u²)/2 + ψ(u) with a convex ψ. Subclass it to add one.

    Its methods get flat, contiguous blocks of a field, in the grid's precision. None is collective.
    """

    bounds: tuple[float, float] = (-math.inf, math.inf)
    """Where ψ is finite."""
    carries_slope = False
    """Whether ψ′ is too sensitive to u to be recomputed, so that second-order schemes keep it as a field."""
    pure_beyond = 0.99
    """A point with a smaller |u| counts as mixed."""

    def __init__(self, c_f: float) -> None:
        self.c_f = positive("c_f", c_f)

    @abstractmethod
    def value(self, u: np.ndarray) -> np.ndarray | float:
        """ψ(u), or one number if it is the same everywhere."""

    @abstractmethod
    def slope(self, u: np.ndarray) -> np.ndarray | None:
        """ψ′(u), or None if ∂ψ is a constraint, which second-order schemes take at the new time alone."""

    @abstractmethod
    def prox(self, zeta: np.ndarray, lam: float, weight: float, out: np.ndarray) -> None:
        """Write to `out` the u that solves λu + w·∂ψ(u) ∋ ζ, for λ, w > 0. `zeta` stays as it is."""

    def prox_of_sum(
        self, zeta: np.ndarray, factor: float, old: np.ndarray, lam: float, weight: float, out: np.ndarray
    ) -> None:
        """`prox` of ζ + factor·old, where `out` may be `old`. A very cheap prox gains by doing both in one loop.

        With `carries_slope`, `zeta` must hold that sum afterwards.
        """
        add_scaled(zeta, factor, old)
        self.prox(zeta, lam, weight, out)

    def max_curvature(self, largest: float) -> float:
        """The largest ψ″ for |u| ≤ `largest`, which limits the step of the second-order schemes."""
        return 0.0
