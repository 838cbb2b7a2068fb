"""The points at which an equation holds."""

import math
from typing import Any

import numpy as np

from pac_mpi.grid.decomposition import Piece
from pac_mpi.operators import Convolver, Operator
from pac_mpi.operators.bricks import Bricks

SOLID = "solid"
"""The name of the array in checkpoints and snapshots that is 1 in a solid, and 0 at open points."""


class Domain:
    """The whole box, in which every point is open; `MaskedDomain` has a solid.

    Its methods get flat blocks of values, and the `span` at which those lie in a field.
    """

    has_solid = False
    energy_offset = 0.0
    """The constant that makes Σ(ξu² − u·γ*u + c_F)/2 the open points' energy, where only u·γ*u covers the solid."""
    bricks: Bricks | None = None
    """The bricks of which the fields are pools, unless they are dense."""
    sleeping_points = 0, 0
    """The numbers of this rank's points at −1 and at 1 that are in no field, since they lie in tiles that sleep."""
    sleeping_sum = 0.0
    """Σu over those points."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.grid = operator, operator.grid
        self.points = self.grid.points
        """The number of open points, on all ranks."""
        self.size = math.prod(self.grid.local_shape)
        """The length of a flat field on this rank."""
        self.arrays: dict[str, np.ndarray] = {}
        """This rank's blocks of the arrays that describe the domain in checkpoints and snapshots."""

    def convolver(self, operator: Operator) -> Convolver:
        """Return a new workspace for the γ*v of `operator`, as the open points feel it. Collective."""
        return operator.convolver()

    def read(self, field: np.ndarray, piece: Piece) -> np.ndarray:
        """Return a flat field's values on a box of this rank's block, whose slices may have steps."""
        return field.reshape(self.grid.local_shape)[piece]

    def read_solid(self, piece: Piece) -> np.ndarray:
        """Return whether each point of a box of this rank's block is solid, if there is a mask."""
        return self.arrays[SOLID][piece].view(bool)

    def values_at(self, field: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return a flat field's values at some points of this rank's block, whose indices are a row for each axis."""
        return field[np.ravel_multi_index(tuple(points), self.grid.local_shape)]

    def solid_at(self, points: np.ndarray) -> np.ndarray:
        """Return whether each of some points of this rank's block is solid."""
        return self.arrays[SOLID][tuple(points)] if self.arrays else np.zeros(points.shape[1], bool)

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
