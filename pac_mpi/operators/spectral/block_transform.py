"""The transform of a grid whose last axis is divided. An FFT needs whole lines, so fields move to pencils and back."""

import numpy as np

from pac_mpi.grid import Grid
from pac_mpi.grid.redistribution import Redistribution
from pac_mpi.operators.base import Block, blocks_of
from pac_mpi.operators.spectral.transform import LinesBlock, ModeVisitor, PointVisitor, Transform


class BlockTransform(Transform):
    """Visits the points on the blocks of `grid`, and the modes of `on_pencils`, a transform of `grid.in_pencils()`."""

    def __init__(self, grid: Grid, on_pencils: Transform) -> None:
        self.grid, self._on_pencils = grid, on_pencils
        self.modes, self.weights, self.column_weights = on_pencils.modes, on_pencils.weights, on_pencils.column_weights
        self.blocks = [LinesBlock(block.span, block.piece, slice(0, 0)) for block in blocks_of(grid)]
        self._redistribution = Redistribution(grid, on_pencils.grid)
        self._field, self._field_on_pencils = grid.zeros().reshape(-1), on_pencils.grid.zeros().reshape(-1)

    def visit_points(
        self, visit: PointVisitor, *, load: bool = False, store: bool = False, touches: np.ndarray | None = None
    ) -> None:
        if load:
            self._on_pencils.load_field(self._field_on_pencils)
            self._redistribution.backward(self._field_on_pencils, self._field)
        for block in self.blocks:
            self._visit(visit, block, store)
        if store:
            self._redistribution.forward(self._field, self._field_on_pencils)
            self._on_pencils.store_field(self._field_on_pencils)

    def visit_modes(self, visit: ModeVisitor, *, load: bool = False, store: bool = False) -> None:
        self._on_pencils.visit_modes(visit, load=load, store=store)

    def _visit(self, visit: PointVisitor, block: Block, store: bool) -> None:
        result = visit(block, points := self._field[block.span])
        if store and result is not points:
            points[...] = result.reshape(-1)
