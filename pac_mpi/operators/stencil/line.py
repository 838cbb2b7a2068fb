"""The stencil in 1D."""

import numpy as np

from pac_mpi.grid import Grid, Partition
from pac_mpi.grid.decomposition import length
from pac_mpi.operators.base import Block, Cost, Stencil
from pac_mpi.operators.stencil.blocks import plane_cuts
from pac_mpi.operators.stencil.convolver import StencilConvolver, Visit, buffer
from pac_mpi.operators.stencil.halo import Halo, foreign_total
from pac_mpi.operators.stencil.loops import banded, filter_line

_TAG = 1


class LineConvolver(StencilConvolver):
    """γ*v in 1D, from a copy of the operand between its halos. The blocks that need a halo come last."""

    def __init__(self, grid: Grid, stencil: Stencil) -> None:
        super().__init__(grid, stencil)
        self._band = banded(*stencil.taps(grid.dtype))
        self._halo = halo = Halo(grid, grid.comm.rank, 0, stencil.radii[0])
        spans = plane_cuts(grid, slice(0, halo.own))
        inside = [halo.radius <= span.start and span.stop + halo.radius <= halo.own for span in spans]
        self._interior = [Block(span, (span,)) for span, within in zip(spans, inside, strict=True) if within]
        self._outer = [Block(span, (span,)) for span, within in zip(spans, inside, strict=True) if not within]
        self.blocks = self._interior + self._outer
        self._values = buffer(grid.dtype, length(spans[0]))
        # The halo before, the block, the halo after, and the foreign points as they arrive.
        self._line = buffer(grid.dtype, halo.own + 2 * halo.radius + halo.foreign)
        self._ends = np.r_[: halo.radius, halo.radius + halo.own : 2 * halo.radius + halo.own]
        self._end_sources = halo.ends + halo.radius * np.where(halo.ends < halo.own, 1, 2)

    @staticmethod
    def cost(grid: Partition, stencil: Stencil) -> Cost:
        return Cost(grid.field_bytes, foreign_total(grid, 0, stencil.radii[0]) * grid.dtype.itemsize)

    def _convolve(self, visit: Visit) -> None:
        halo, line = self._halo, self._line
        line[halo.radius : halo.radius + halo.own] = self._operand
        for peer, indices in halo.receives:
            self._receive(line[2 * halo.radius :][indices], peer, _TAG)
        for peer, indices in halo.sends:
            self._send(line[halo.radius :][indices], peer, _TAG)
        self._visit(self._interior, visit)
        self._wait()
        line[self._ends] = line[self._end_sources]
        self._visit(self._outer, visit)

    def _visit(self, blocks: list[Block], visit: Visit) -> None:
        for block in blocks:
            count = length(block.span)
            filter_line(self._line, block.span.start, count, self._band, self._values)
            visit(block, self._values[:count])
