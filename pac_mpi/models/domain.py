"""The points at which an equation holds."""

from typing import Any

import numpy as np

from pac_mpi.operators import Convolver, Operator

SOLID = "solid"
"""The name of the array in checkpoints and snapshots that is 1 in a solid, and 0 at open points."""


class Domain:
    """The whole box, in which every point is open; `MaskedDomain` has a solid.

    Its methods get flat blocks of values, and the `span` at which those lie in a field.
    """

    has_solid = False
    energy_offset = 0.0
    """The constant that makes Σ(ξu² − u·γ*u + c_F)/2 the open points' energy, where only u·γ*u covers the solid."""
    sleeping_sum = 0.0
    """Σu over this rank's open points that are in no field, since they lie in tiles that sleep."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.grid = operator, operator.grid
        self.points = self.grid.points
        """The number of open points, on all ranks."""
        self.arrays: dict[str, np.ndarray] = {}
        """This rank's blocks of the arrays that describe the domain in checkpoints and snapshots."""

    def convolver(self, operator: Operator) -> Convolver:
        """Return a new workspace for the γ*v of `operator`, as the open points feel it. Collective."""
        return operator.convolver()

    def open_part(self, span: slice, values: np.ndarray) -> np.ndarray:
        """Return the values at open points."""
        return values

    def open_sum(self, span: slice, values: np.ndarray) -> float:
        """Return the sum of the values at open points."""
        return float(values.sum(dtype=np.float64))

    def keep_solid(self, span: slice, new: np.ndarray, old: np.ndarray) -> None:
        """Copy `old` to `new` in the solid."""

    def update_open(self, span: slice, old: np.ndarray, new: np.ndarray) -> None:
        """Copy `new` to `old` at the open points."""
        old[...] = new

    def impose(self, u: np.ndarray) -> None:
        """Give the solid its values, in a whole flat field."""

    def physics(self) -> dict[str, Any]:
        """Return the domain's part of `Model.physics`."""
        return {}

    def warning(self) -> str | None:
        """Return what is doubtful about the domain, if anything."""
        return None
