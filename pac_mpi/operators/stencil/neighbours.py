"""The nearest neighbours in 2D and 3D, straight from the operand.

A strip of rows is taken through all planes, so that each point comes from memory once. The update overwrites the
operand behind it, so each block leaves its last plane and its last row in *faces*, for the blocks that follow.
"""

import math
from itertools import product

import numpy as np
from mpi4py import MPI

from pac_mpi.grid import Grid, Partition
from pac_mpi.grid.decomposition import length
from pac_mpi.operators.base import Block, Cost, Stencil
from pac_mpi.operators.stencil.blocks import block_at, block_points, in_three_axes, plane_cuts, row_cuts
from pac_mpi.operators.stencil.convolver import StencilConvolver, Visit, buffer
from pac_mpi.operators.stencil.halo import Halo, foreign_total
from pac_mpi.operators.stencil.loops import sum_neighbours
from pac_mpi.support.arrays import aligned_zeros

_Task = tuple[Block, np.ndarray, tuple[np.ndarray, ...]]


class _Faces:
    """Along x or y, the layers before and after each *segment* of the cuts.

    If the axis is divided, the first and the last cut are segments of their own, so that the rest needs no halo.
    """

    def __init__(self, halo: Halo, cuts: list[slice], layer: tuple[int, int], dtype: np.dtype) -> None:
        self.halo, sources = halo, halo.sources()
        self.segments = [cuts[:1], cuts[1:-1], cuts[-1:]] if halo.foreign and len(cuts) > 2 else [cuts]
        self._sources = np.array([sources[[each[0].start, each[-1].stop + 1]] for each in self.segments])
        self.needs_halo = [max(each) >= halo.own for each in self._sources]
        self.layers = aligned_zeros((len(self.segments), 2, *layer), dtype)
        self.foreign = aligned_zeros((halo.foreign, *layer), dtype)

    def fill(self, layers: np.ndarray, first: int) -> None:
        """Copy the faces that are among `layers`, whose indices start from `first`."""
        for place, source in np.ndenumerate(self._sources - first):
            if 0 <= source < len(layers):
                self.layers[place] = layers[source]


class NeighboursConvolver(StencilConvolver):
    """γ*v in 2D and 3D, for a sum of one stencil of radius 1 per axis."""

    def __init__(self, grid: Grid, stencil: Stencil) -> None:
        super().__init__(grid, stencil)
        self._shape = nx, ny, nz = in_three_axes(grid.local_shape)
        x, *y, z = (taps[0] for taps in stencil.taps(grid.dtype))
        self._weights = np.array([x, sum(y), z], grid.dtype)
        halos = [Halo(grid, grid.comm.rank, axis, radius=1) for axis in range(grid.ndim)]
        self._ends = np.r_[halos[1].ends if grid.ndim == 3 else [0, 0], halos[-1].ends]
        planes, rows = plane_cuts(grid, slice(0, nx)), row_cuts(grid)
        self._values = buffer(grid.dtype, length(planes[0]), length(rows[0]), nz)

        self._faces = [_Faces(halos[0], planes, (ny, nz), grid.dtype)]
        if _has_faces_along_y(grid, self._shape):
            self._faces.append(_Faces(halos[1], rows, (nx, nz), grid.dtype))
        along = [list(zip(each.segments, each.layers, each.needs_halo, strict=True)) for each in self._faces]
        whole_planes = [(rows, np.zeros((2, 0, nz), grid.dtype), False)]
        self._interior: list[_Task] = []
        self._outer: list[_Task] = []
        for (xs, x_faces, x_waits), (ys, y_faces, y_waits) in product(*[*along, whole_planes][:2]):
            for strip, part in product(ys, xs):
                block = block_at(grid, part, strip)
                limits = np.array([part.start, part.stop, xs[-1].stop, strip.start, strip.stop, ys[-1].stop])
                task = block, self._values[: length(block.span)], (x_faces, y_faces, limits)
                (self._outer if x_waits or y_waits else self._interior).append(task)
        self.blocks = [block for block, _, _ in self._interior + self._outer]

    @staticmethod
    def cost(grid: Partition, stencil: Stencil) -> Cost:
        block, held, sent = in_three_axes(grid.largest_block), 0, 0
        for axis in range(1 + _has_faces_along_y(grid, block)):
            held += (10 if grid.process_grid[axis] > 1 else 2) * math.prod(block) // block[axis]
            sent += foreign_total(grid, axis, radius=1) * grid.points // grid.shape[axis]
        return Cost(held * grid.dtype.itemsize, sent * grid.dtype.itemsize)

    def _convolve(self, visit: Visit) -> None:
        operand = self._operand.reshape(self._shape)
        for axis, faces in enumerate(self._faces):
            halo, layers = faces.halo, operand.swapaxes(0, axis)
            for peer, run in halo.receives:
                self._receive(faces.foreign[run.start - halo.own : run.stop - halo.own], peer, axis)
            for peer, run in halo.sends:
                self._send(np.ascontiguousarray(layers[run]), peer, axis)
            faces.fill(layers, first=0)
        self._visit(operand, self._interior, visit)
        if self._outer:
            MPI.Request.Waitall(self._requests)
            for faces in self._faces:
                faces.fill(faces.foreign, first=faces.halo.own)
            self._visit(operand, self._outer, visit)

    def _visit(self, operand: np.ndarray, tasks: list[_Task], visit: Visit) -> None:
        travelling = bool(self._requests)
        for block, values, where in tasks:
            sum_neighbours(operand, *where, self._ends, self._weights, values)
            visit(block, values)
            # Most MPIs move a long message only while they are called.
            travelling = travelling and not MPI.Request.Testall(self._requests)


def _has_faces_along_y(grid: Partition, block: tuple[int, int, int]) -> bool:
    return grid.process_grid[1] > 1 or (block[1] > 1 and block[1] * block[2] > block_points(grid))
