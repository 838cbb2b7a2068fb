"""A product of stencils in 2D and 3D: a march along x through a ring of planes, as an `Itinerary` lists it."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pac_mpi.grid import Grid, Partition
from pac_mpi.grid.decomposition import length
from pac_mpi.operators.base import Block, Cost, Stencil
from pac_mpi.operators.stencil import loops
from pac_mpi.operators.stencil.blocks import block_at, block_points, plane_cuts, row_cuts
from pac_mpi.operators.stencil.convolver import StencilConvolver, Visit, buffer
from pac_mpi.operators.stencil.itinerary import Await, Give, Itinerary, Pack, Prepare, Start, X, Y, Z
from pac_mpi.operators.stencil.layout import Layout, padded

# While messages travel, MPI is called after preparing about so many blocks.
_BLOCKS_BETWEEN_CALLS = 4


class _Tile(NamedTuple):
    """Some rows of every plane of a group."""

    rows: slice
    blocks: list[tuple[Block, np.ndarray]]
    """The tile's blocks, each with the buffer that gets its γ*v."""


class PlanesConvolver(StencilConvolver):
    """γ*v in 2D and 3D, for a product of one stencil per axis. A plane is *prepared* by filtering it along z and y."""

    def __init__(self, grid: Grid, stencil: Stencil) -> None:
        super().__init__(grid, stencil)
        self._itinerary = itinerary = Itinerary(grid, grid.comm.rank, stencil.radii)
        (_, ny, nz), faces, cuts = itinerary.shape, itinerary.faces, row_cuts(grid)
        self._buffers = {axis: buffer(grid.dtype, each.points) for axis, each in faces.items()}
        self._buffers[X] = buffer(grid.dtype, itinerary.slots, itinerary.slot_points)
        self._values = buffer(grid.dtype, itinerary.group_planes, length(cuts[0]), nz)
        groups = [action.planes for action in itinerary.actions if isinstance(action, Give)]
        self._tiles = {planes.start: [self._tile(planes, rows) for rows in cuts] for planes in groups}
        self.blocks = [block for tiles in self._tiles.values() for tile in tiles for block, _ in tile.blocks]
        self._planes_between_calls = max(1, _BLOCKS_BETWEEN_CALLS * block_points(grid) // (ny * nz))

        taps = stencil.taps(grid.dtype)
        self._x_weights, no_index = taps[0], np.zeros(0, np.intp)
        self._along_z = loops.PlaneStencil(
            np.zeros(1, np.intp), faces[Z].halo.ends, np.ones(1, grid.dtype), loops.banded(taps[-1])
        )
        self._stencil = self._along_z
        self._rows = [loops.Foreign(self._values[:0], no_index, no_index)]
        self._columns = self._foreign_sets(Z, spacing=1)
        if Y in faces:
            self._stencil = self._along_z._replace(y_sources=faces[Y].halo.sources(), y_weights=taps[1])
            self._rows = self._foreign_sets(Y, spacing=nz)
        sources, stride = len(self._stencil.y_sources), padded(nz, grid.dtype.itemsize)
        rows = len(self._stencil.y_weights) - 1 + loops.ROWS_PER_ROUND
        self._row_buffers = loops.RowBuffers(
            line=buffer(grid.dtype, nz + len(taps[-1])),
            ring=buffer(grid.dtype, min(rows, sources), stride),
            ring_rows=np.arange(sources) % rows * stride,
        )

    @staticmethod
    def cost(grid: Partition, stencil: Stencil) -> Cost:
        layout = Layout(grid, stencil.radii)
        return Cost(layout.buffer_bytes(), layout.exchanged_bytes())

    def _convolve(self, visit: Visit) -> None:
        operand, requests = self._operand.reshape(self._itinerary.shape), dict[int, MPI.Request]()
        for action in self._itinerary.actions:
            match action:
                case Prepare():
                    self._prepare(operand, action)
                case Give():
                    self._give(action, visit)
                case Pack():
                    self._pack(operand, action)
                case Start(number, axis, peer, is_send, place):
                    requests[number] = (self._send if is_send else self._receive)(
                        self._buffers[axis][place], peer, axis
                    )
                case Await(numbers):
                    self._wait([requests[number] for number in numbers])

    def _pack(self, operand: np.ndarray, action: Pack) -> None:
        axis, planes, layers, place, fill = action
        if axis == Z:
            loops.copy_columns(operand[planes], layers.start, length(layers), self._buffers[Z][place])
            return
        stencil = self._along_z._replace(y_sources=np.arange(layers.start, layers.stop))
        places = np.arange(place.start, place.stop, length(place) // length(planes))
        loops.filter_planes(
            operand[planes], 0, *self._foreign(fill), stencil, self._row_buffers, self._buffers[Y], places
        )

    def _prepare(self, operand: np.ndarray, action: Prepare) -> None:
        planes, places = operand[action.planes], action.slots * self._itinerary.slot_points
        shared = *self._foreign(action.fill), self._stencil, self._row_buffers, self._buffers[X]
        step = self._planes_between_calls if self._requests else len(planes)
        for first in range(0, len(planes), step):
            loops.filter_planes(planes[first : first + step], first, *shared, places[first:])
            self._keep_messages_moving()

    def _give(self, action: Give, visit: Visit) -> None:
        places, nz = action.window * self._itinerary.slot_points, self._itinerary.shape[2]
        for rows, blocks in self._tiles[action.planes.start]:
            tile = rows.start * nz, length(rows) * nz
            loops.filter_across_planes(self._buffers[X], places, *tile, self._x_weights, self._values)
            for block, values in blocks:
                self._keep_messages_moving()
                visit(block, values)

    def _foreign(self, fill: int) -> tuple[loops.Foreign, loops.Foreign]:
        """Return the rows and the columns that other ranks have sent for a fill."""
        return self._rows[fill % len(self._rows)], self._columns[fill % len(self._columns)]

    def _foreign_sets(self, axis: int, spacing: int) -> list[loops.Foreign]:
        faces = self._itinerary.faces[axis]
        layers = faces.foreign_layers(spacing)
        return [loops.Foreign(self._buffers[axis][faces.set_of(fill)], *layers) for fill in range(faces.sets)]

    def _tile(self, planes: slice, rows: slice) -> _Tile:
        width, blocks = length(rows) * self._itinerary.shape[2], []
        for part in plane_cuts(self.grid, planes):
            values = self._values[(part.start - planes.start) * width :][: length(part) * width]
            blocks.append((block_at(self.grid, part, rows), values))
        return _Tile(rows, blocks)
