"""What drives u beside γ* and the double well. A model lists its terms, and every scheme adds them up alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pac_mpi.grid import Grid
from pac_mpi.operators import Block
from pac_mpi.support.formula import AXES, Formula


class Term(ABC):
    """A pointwise term on the right-hand side of the equation of u. Schemes take it explicitly."""

    uses_time = False
    """Whether the term may depend on t in a way that only it knows."""
    uses_place = True
    """Whether the term may depend on x, y or z."""
    uses_u = False
    """Whether the term may depend on u."""

    @abstractmethod
    def add_to(self, total: np.ndarray, grid: Grid, block: Block, time: float, u: np.ndarray) -> None:
        """Add the term's values at `time`, on a block whose flat values are `u`, to `total`."""

    def is_random(self, grid: Grid, blocks: Sequence[Block], time: float, dt: float, u: np.ndarray) -> bool:
        """Return whether the term gives other values when asked again, at `time` or a moment of `dt` later."""
        return False


class ForcingTerm(Term):
    """f(x, t, u), from a formula or from the user's callable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.uses_time, self.uses_u = (not isinstance(function, Formula) or function.uses(name) for name in "tu")
        self.uses_place = not isinstance(function, Formula) or any(map(function.uses, AXES))

    def add_to(self, total: np.ndarray, grid: Grid, block: Block, time: float, u: np.ndarray) -> None:
        shape = block.shape(grid)
        coordinates = block.coordinates(grid) if self.uses_place else [0.0] * grid.ndim
        u = u.reshape(shape).copy()  # which the user's code is free to change
        total.reshape(shape)[...] += self._function(*coordinates, time, u)

    def is_random(self, grid: Grid, blocks: Sequence[Block], time: float, dt: float, u: np.ndarray) -> bool:
        if isinstance(self._function, Formula):
            return False
        for block in blocks:
            first, again, later = values = np.zeros((3, u[block.span].size))
            for total, when in zip(values, (time, time, time + 1e-7 * dt), strict=True):
                self.add_to(total, grid, block, when, u[block.span])
            # A forcing need not be finite in a solid.
            np.nan_to_num(values, copy=False, posinf=0, neginf=0)
            size = abs(first).max()
            if abs(again - first).max() > 1e-6 * size or np.median(abs(later - first)) > 1e-2 * size:
                return True
        return False
