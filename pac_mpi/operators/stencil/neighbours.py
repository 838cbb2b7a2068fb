"""The nearest neighbours in 2D and 3D, straight from the operand.

A strip of rows is taken through all planes, so that each point comes from memory once. The update overwrites the
operand behind it, so each block leaves its last plane and its last row in *faces*, for the blocks that follow.
A block holds whole rows, so every one needs the halos along z, and those are awaited before the work.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from pac_mpi.grid import Grid, Partition
from pac_mpi.grid.decomposition import even_cuts, length
from pac_mpi.operators.base import Block, Cost, Link, Stencil
from pac_mpi.operators.stencil.blocks import block_at, block_points, in_three_axes, plane_cuts, row_cuts
from pac_mpi.operators.stencil.convolver import StencilConvolver, Visit, buffer
from pac_mpi.operators.stencil.halo import Halo, foreign_points
from pac_mpi.operators.stencil.loops import sum_neighbours, sum_unchanged_neighbours
from pac_mpi.operators.stencil.wavefront import end_slabs, interior_order
from pac_mpi.support.arrays import aligned_zeros

# Roughly what a rank can count on of the last cache.
_WAVEFRONT_BYTES = 12 << 20

_Task = tuple[Block, np.ndarray, tuple[np.ndarray, ...]]


class _Faces:
    """Along one axis, the layers before and after each *segment* of the cuts.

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
        self._z_faces, z_layers = None, np.zeros((2, 0, ny), grid.dtype)
        if halos[-1].foreign:
            self._z_faces = _Faces(halos[-1], [slice(0, nz)], (nx, ny), grid.dtype)
            z_layers = self._z_faces.layers[0]
        along = [list(zip(each.segments, each.layers, each.needs_halo, strict=True)) for each in self._faces]
        whole_planes = [(rows, np.zeros((2, 0, nz), grid.dtype), False)]
        self._interior: list[_Task] = []
        self._outer: list[_Task] = []
        for (xs, x_faces, x_waits), (ys, y_faces, y_waits) in product(*[*along, whole_planes][:2]):
            for strip, part in product(ys, xs):
                block = block_at(grid, part, strip)
                limits = np.array([part.start, part.stop, xs[-1].stop, strip.start, strip.stop, ys[-1].stop])
                task = block, self._values[: length(block.span)], (x_faces, y_faces, z_layers, limits)
                (self._outer if x_waits or y_waits else self._interior).append(task)
        self.blocks = [block for block, _, _ in self._interior + self._outer]

    @staticmethod
    def cost(grid: Partition, stencil: Stencil) -> Cost:
        block, ranks = in_three_axes(grid.largest_block), in_three_axes(grid.ranks_along)
        layers = [
            10 if ranks[0] > 1 else 2,
            10 if ranks[1] > 1 else 2 * _has_faces_along_y(grid, block),
            6 * (ranks[2] > 1),
        ]
        held = sum(count * math.prod(block) // size for count, size in zip(layers, block, strict=True))
        sent = sum(foreign_points(grid, axis, radius=1) for axis in range(grid.ndim))
        return Cost(held * grid.dtype.itemsize, sent * grid.dtype.itemsize)

    def chain(self, links: Sequence[Link]) -> None:
        # A sweep touches about six fields' worth of a slab, and the slabs between the first and the last must stay.
        slab_bytes = 6 * sum(length(block.span) for block, _, _ in self._slabs[0]) * self.grid.dtype.itemsize
        most = min(_WAVEFRONT_BYTES // slab_bytes - 1, len(self._slabs) // 4)
        if most < 2 or self.grid.ranks_along[0] < self.grid.ranks:
            super().chain(links)
            return
        for part in even_cuts(len(links), most):
            self._wavefront(links[part])

    def _wavefront(self, links: Sequence[Link]) -> None:
        """Make the sweeps `links` in one pass through memory, as `wavefront` describes."""
        first = self._operand if links[0].convolves else links[0].into
        operands = [each.reshape(self._shape) for each in (first, *(link.into for link in links))]
        faces, count = self._end_faces, len(self._slabs)

        def visit(sweep: int, slab: int) -> None:
            update, into, convolves = links[sweep]
            for block, values, limits in self._slabs[slab]:
                if convolves:
                    sum_unchanged_neighbours(
                        operands[sweep], faces.layers[0], limits, self._ends, self._weights, values
                    )
                update(block, values, into[block.span])

        for sweep, slab in interior_order(len(links), count):
            visit(sweep, slab)
        for sweep, link in enumerate(links):
            if link.convolves:
                self._exchange(faces, operands[sweep], tag=0)
            for slab in end_slabs(sweep, count):
                visit(sweep, slab)
        self.load(links[-1].into)

    @cached_property
    def _end_faces(self) -> _Faces:
        """The planes before and after this rank's whole block."""
        return _Faces(self._faces[0].halo, [slice(0, self._shape[0])], self._shape[1:], self.grid.dtype)

    @cached_property
    def _slabs(self) -> list[list[tuple[Block, np.ndarray, np.ndarray]]]:
        """For each cut along x, its blocks, each with the buffer for its γ*v and with its limits."""

        def task(planes: slice, rows: slice) -> tuple[Block, np.ndarray, np.ndarray]:
            block, limits = block_at(self.grid, planes, rows), [planes.start, planes.stop, rows.start, rows.stop]
            return block, self._values[: length(block.span)], np.array(limits)

        cuts = plane_cuts(self.grid, slice(0, self._shape[0]))
        return [[task(planes, rows) for rows in row_cuts(self.grid)] for planes in cuts]

    def _begin_exchange(self, faces: _Faces, layers: np.ndarray, tag: int) -> None:
        """Start the messages of the `faces` of some `layers`, and fill those faces that are this rank's own."""
        halo = faces.halo
        for peer, run in halo.sends:
            self._send(np.ascontiguousarray(layers[run]), peer, tag)
        for peer, run in halo.receives:
            self._receive(faces.foreign[run.start - halo.own : run.stop - halo.own], peer, tag)
        faces.fill(layers, first=0)

    def _exchange(self, faces: _Faces, layers: np.ndarray, tag: int) -> None:
        earlier = len(self._requests)
        self._begin_exchange(faces, layers, tag)
        self._wait(self._requests[earlier:])
        faces.fill(faces.foreign, first=faces.halo.own)

    def _convolve(self, visit: Visit) -> None:
        operand = self._operand.reshape(self._shape)
        for axis, faces in enumerate(self._faces):
            self._begin_exchange(faces, operand.swapaxes(0, axis), tag=axis)
        if self._z_faces:
            self._exchange(self._z_faces, operand.transpose(2, 0, 1), tag=2)
        self._visit(operand, self._interior, visit)
        if self._outer:
            self._wait()
            for faces in self._faces:
                faces.fill(faces.foreign, first=faces.halo.own)
            self._visit(operand, self._outer, visit)

    def _visit(self, operand: np.ndarray, tasks: list[_Task], visit: Visit) -> None:
        for block, values, where in tasks:
            sum_neighbours(operand, *where, self._ends, self._weights, values)
            visit(block, values)
            self._keep_messages_moving()


def _has_faces_along_y(grid: Partition, block: tuple[int, int, int]) -> bool:
    return in_three_axes(grid.ranks_along)[1] > 1 or (block[1] > 1 and block[1] * block[2] > block_points(grid))
