"""A product of stencils in 2D and 3D: a march along x through a ring of planes, as an `Itinerary` lists it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import groupby, product
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from pac_mpi.grid import Grid, Partition
from pac_mpi.grid.decomposition import length
from pac_mpi.operators.base import Block, Cost, Link, Stencil
from pac_mpi.operators.stencil import loops
from pac_mpi.operators.stencil.blocks import block_at, block_points, plane_cuts, row_cuts
from pac_mpi.operators.stencil.convolver import StencilConvolver, Visit, buffer
from pac_mpi.operators.stencil.itinerary import Action, Await, Give, Itinerary, Pack, Prepare, Start, X, Y, Z
from pac_mpi.operators.stencil.layout import Layout, padded

# While messages travel, MPI is called after preparing about so many blocks.
_BLOCKS_BETWEEN_CALLS = 4

_Step = tuple[Callable[..., None], tuple[Any, ...]]
"""A method and its arguments. It is not bound, so that a convolver's buffers go with its last reference."""


class _Tile(NamedTuple):
    """Some rows of every plane of a group."""

    start: int
    width: int
    """The place of those rows in a flat plane."""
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
        self._steps = [self._step(action) for action in itinerary.actions]
        self._unwritten: Link | None = None
        """A link that the next pass must carry out, for its operand."""
        self._started: dict[int, MPI.Request] = {}

    @staticmethod
    def cost(grid: Partition, stencil: Stencil) -> Cost:
        layout = Layout(grid, stencil.radii)
        return Cost(layout.buffer_bytes(), layout.exchanged_bytes())

    def chain(self, links: Sequence[Link]) -> None:
        if self.grid.ranks == 1:
            super().chain(links)
            return
        # A link that only writes an operand joins the pass that reads it, and so works while that one's halos travel.
        for convolves, group in groupby(links, attrgetter("convolves")):
            if convolves:
                super().chain(list(group))
                continue
            *earlier, last = group
            for link in earlier:
                self.write(link.update, link.into)
            self.load(last.into)
            self._unwritten = last

    def _convolve(self, visit: Visit) -> None:
        self._field, self._visit = self._operand.reshape(self._itinerary.shape), visit
        try:
            for method, arguments in self._steps_that_write if self._unwritten else self._steps:
                method(self, *arguments)
        finally:
            self._unwritten = None
            del self._field, self._visit

    @cached_property
    def _steps_that_write(self) -> list[_Step]:
        """The steps of a pass that also writes its operand, each fill just before it is first read."""
        steps, written, cuts = list[_Step](), set(), row_cuts(self.grid)
        for action, step in zip(self._itinerary.actions, self._steps, strict=True):
            if isinstance(action, Pack | Prepare) and action.fill not in written:
                written.add(action.fill)
                blocks = [block_at(self.grid, *each) for each in product(plane_cuts(self.grid, action.planes), cuts)]
                steps.append((PlanesConvolver._write, (blocks,)))
            steps.append(step)
        return steps

    def _step(self, action: Action) -> _Step:
        """Return the method that carries out an action, with all that can be computed before a pass."""
        cls, stride = PlanesConvolver, self._itinerary.slot_points
        match action:
            case Start(number, axis, peer, is_send, place):
                return cls._start, (number, is_send, self._buffers[axis][place], peer, axis)
            case Await(numbers):
                return cls._await, (numbers,)
            case Pack(axis, planes, layers, place, _) if axis == Z:
                return cls._pack_columns, (planes, layers, self._buffers[Z][place])
            case Pack(_, planes, layers, place, fill):
                stencil = self._along_z._replace(y_sources=np.arange(layers.start, layers.stop))
                places = np.arange(place.start, place.stop, length(place) // length(planes))
                return cls._filter, (planes, self._filter_arguments(fill, stencil, Y), places)
            case Prepare(planes, slots, fill):
                return cls._filter, (planes, self._filter_arguments(fill, self._stencil, X), slots * stride)
            case Give(planes, window):
                return cls._give, (window * stride, self._tiles[planes.start])

    def _start(self, number: int, is_send: bool, values: np.ndarray, peer: int, tag: int) -> None:
        self._started[number] = (self._send if is_send else self._receive)(values, peer, tag)

    def _await(self, numbers: list[int]) -> None:
        self._wait([self._started[number] for number in numbers])

    def _write(self, blocks: list[Block]) -> None:
        assert self._unwritten
        for block in blocks:
            self._unwritten.visit(block, self._values[: length(block.span)])
            self._keep_messages_moving()

    def _pack_columns(self, planes: slice, columns: slice, out: np.ndarray) -> None:
        loops.copy_columns(self._field[planes], columns.start, length(columns), out)

    def _filter(self, planes: slice, arguments: tuple[Any, ...], places: np.ndarray) -> None:
        if not self._requests:
            loops.filter_planes(self._field[planes], 0, *arguments, places)
            return
        for first in range(0, len(places), step := self._planes_between_calls):
            loops.filter_planes(self._field[planes][first : first + step], first, *arguments, places[first:])
            self._keep_messages_moving()

    def _give(self, places: np.ndarray, tiles: list[_Tile]) -> None:
        for start, width, blocks in tiles:
            loops.filter_across_planes(self._buffers[X], places, start, width, self._x_weights, self._values)
            for block, values in blocks:
                if self._requests:
                    self._keep_messages_moving()
                self._visit(block, values)

    def _filter_arguments(self, fill: int, stencil: loops.PlaneStencil, into: int) -> tuple[Any, ...]:
        """Return the arguments of `filter_planes` that all planes of a fill share."""
        groups = (
            self._rows[fill % len(self._rows)],
            self._columns[fill % len(self._columns)],
            stencil,
            self._row_buffers,
        )
        return *map(tuple, groups), self._buffers[into]

    def _foreign_sets(self, axis: int, spacing: int) -> list[loops.Foreign]:
        faces = self._itinerary.faces[axis]
        layers = faces.foreign_layers(spacing)
        return [loops.Foreign(self._buffers[axis][faces.set_of(fill)], *layers) for fill in range(faces.sets)]

    def _tile(self, planes: slice, rows: slice) -> _Tile:
        width, blocks = length(rows) * self._itinerary.shape[2], []
        for part in plane_cuts(self.grid, planes):
            values = self._values[(part.start - planes.start) * width :][: length(part) * width]
            blocks.append((block_at(self.grid, part, rows), values))
        return _Tile(rows.start * self._itinerary.shape[2], width, blocks)
