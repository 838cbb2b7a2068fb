"""A product of stencils in 2D and 3D: a march along x, through a ring of planes.

    operand + rows from the ranks along y → a prepared plane, in a slot → to the ranks along x
    the slots around a group of planes → γ*v for a tile of that group → the update, block by block

Planes travel once they are prepared, so no rank needs a corner, and none prepares another's plane.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pac_mpi.grid import Grid, Partition
from pac_mpi.grid.decomposition import length
from pac_mpi.operators.base import Block, Cost, Stencil
from pac_mpi.operators.stencil import loops
from pac_mpi.operators.stencil.blocks import block_at, in_three_axes, plane_cuts, row_cuts
from pac_mpi.operators.stencil.convolver import StencilConvolver, Visit, buffer
from pac_mpi.operators.stencil.halo import Halo
from pac_mpi.operators.stencil.layout import Layout, padded
from pac_mpi.operators.stencil.schedule import Schedule

_ROWS_TAG, _PLANES_TAG = 1, 2
# MPI counts with a C int.
_MESSAGE_POINTS = 1 << 30


class _Tile(NamedTuple):
    """Some rows of every plane of a group."""

    rows: slice
    blocks: list[tuple[Block, np.ndarray]]
    """The tile's blocks, each with the buffer that gets its γ*v."""


class PlanesConvolver(StencilConvolver):
    """γ*v in 2D and 3D, for a product of one stencil per axis. A plane is *prepared* by filtering it along z and y."""

    def __init__(self, grid: Grid, stencil: Stencil) -> None:
        super().__init__(grid, stencil)
        layout, rank = Layout(grid, stencil), grid.comm.rank
        self._shape = _, ny, nz = in_three_axes(grid.local_shape)
        self._stride = layout.slot_points(ny)
        along_x = Halo(grid, rank, 0, stencil.radii[0], max(1, _MESSAGE_POINTS // self._stride))
        self._along_y = Halo(grid, rank, 1, stencil.radii[1]) if grid.ndim == 3 else None

        self._schedule = schedule = Schedule(along_x, layout.group_planes, layout.interior_first)
        self._receives = len(along_x.receives)
        self._slots = buffer(grid.dtype, schedule.slots, self._stride)
        cuts = row_cuts(grid)
        self._values = buffer(grid.dtype, layout.group_planes, length(cuts[0]), nz)
        self._tiles = [
            [self._tile(stage.planes, rows) for rows in cuts if length(stage.planes)] for stage in schedule.stages
        ]
        self.blocks = [block for tiles in self._tiles for tile in tiles for block, _ in tile.blocks]

        taps = stencil.taps(grid.dtype)
        self._x_weights, z_ends = taps[0], Halo(grid, rank, grid.ndim - 1, stencil.radii[-1]).ends
        if self._along_y and grid.shape[1] > 1:
            y_weights, y_sources = taps[1], self._along_y.sources()
        else:
            y_weights, y_sources = np.ones(1, grid.dtype), np.zeros(1, np.intp)
        self._stencil = loops.PlaneStencil(y_sources, z_ends, y_weights, loops.banded(taps[-1]))
        rows, stride = len(y_weights) - 1 + loops.ROWS_PER_ROUND, padded(nz, grid.dtype.itemsize)
        self._row_buffers = loops.RowBuffers(
            line=buffer(grid.dtype, nz + len(taps[-1])),
            ring=buffer(grid.dtype, min(rows, len(y_sources)), stride),
            ring_rows=np.arange(len(y_sources)) % rows * stride,
        )

    @staticmethod
    def cost(grid: Partition, stencil: Stencil) -> Cost:
        layout = Layout(grid, stencil)
        return Cost(layout.buffer_bytes(), layout.exchanged_bytes())

    def _convolve(self, visit: Visit) -> None:
        schedule, operand, stride = self._schedule, self._operand.reshape(self._shape), self._stride
        foreign_rows = self._foreign_rows(operand)

        def start(number: int) -> MPI.Request:
            peer, slots = schedule.messages[number]
            values = self._slots[slots.start * stride : slots.stop * stride]
            return (self._receive if number < self._receives else self._send)(values, peer, _PLANES_TAG)

        # Messages meet in the order in which they start, and the sends start from the last.
        requests = {number: start(number) for number in reversed(range(self._receives))}
        for stage, tiles in zip(schedule.stages, self._tiles, strict=True):
            for number in stage.sent:
                requests[number].Wait()
            for planes, slots in stage.fills:
                self._prepare(operand[planes], next(foreign_rows), slots * stride)
                if requests:
                    # Most MPIs move a long message only while they are called.
                    MPI.Request.Testall(list(requests.values()))
            for number in stage.sends:
                requests[number] = start(number)
            for number in stage.received:
                requests[number].Wait()
            places, nz = stage.window * stride, self._shape[2]
            for rows, blocks in tiles:
                tile = rows.start * nz, length(rows) * nz
                loops.filter_across_planes(self._slots, places, *tile, self._x_weights, self._values)
                for block, values in blocks:
                    visit(block, values)

    def _prepare(self, planes: np.ndarray, foreign_rows: np.ndarray, places: np.ndarray) -> None:
        loops.filter_planes(planes, foreign_rows, self._stencil, self._row_buffers, self._slots, places)

    def _foreign_rows(self, operand: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the rows that each fill needs from other ranks, as [row, plane, z], while those of the next travel."""
        halo, fills = self._along_y, [fill.planes for stage in self._schedule.stages for fill in stage.fills]
        while halo is None or not halo.foreign:
            yield operand[:0]

        def start(planes: slice) -> tuple[np.ndarray, list[MPI.Request]]:
            rows = np.empty((halo.foreign, length(planes), operand.shape[2]), operand.dtype)
            requests = [
                self._receive(rows[run.start - halo.own : run.stop - halo.own], peer, _ROWS_TAG)
                for peer, run in halo.receives
            ]
            for peer, run in halo.sends:
                requests.append(self._send(operand[planes, run].transpose(1, 0, 2).copy(), peer, _ROWS_TAG))
            return rows, requests

        coming = start(fills[0])
        for following in [*fills[1:], None]:
            rows, requests = coming
            if following:
                coming = start(following)
            MPI.Request.Waitall(requests)
            yield rows

    def _tile(self, planes: slice, rows: slice) -> _Tile:
        width, blocks = length(rows) * self._shape[2], []
        for part in plane_cuts(self.grid, planes):
            values = self._values[(part.start - planes.start) * width :][: length(part) * width]
            blocks.append((block_at(self.grid, part, rows), values))
        return _Tile(rows, blocks)
