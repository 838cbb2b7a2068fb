"""The transform in 2D and 3D, on slabs or pencils.

    points ⇄ FFT along z, cut ⇄ exchange among the ranks along y ⇄ FFT along y, cut ⇄ held field
    held field ⇄ exchange among the ranks along x ⇄ FFT along x, cut ⇄ modes

The first line runs a group of x planes at a time and the second a bundle of columns at a time, so that the
held field, which is cut along two axes, is the only large buffer.
"""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pac_mpi.decomposition import extent, length, pieces
from pac_mpi.grid import Grid, aligned_zeros
from pac_mpi.spectral.exchange import Exchange, axis_communicators
from pac_mpi.spectral.layout import BLOCK_BYTES, Band, Layout, mode_numbers
from pac_mpi.spectral.lines import ComplexLines, complex_type, real_lines
from pac_mpi.spectral.transform import Block, ModeVisitor, PointVisitor, Transform, conjugate_weights


class _Group(NamedTuple):
    planes: slice
    blocks: list[Block]
    exchange: Exchange
    """From [z mode, plane, local y] to [local z mode, plane, y]."""


class _Bundle(NamedTuple):
    z_modes: slice
    held: np.ndarray
    """Indexed [z mode, local x, y mode]."""
    exchange: Exchange
    """From [local x, column] to [x, local column]."""
    first_row: int


class PencilTransform(Transform):
    """See `Transform`."""

    def __init__(self, grid: Grid, band: Band) -> None:
        self.grid, self.band = grid, band
        self._layout = layout = Layout(grid, band, grid.process_grid, grid.comm.rank)
        self._complex = complex_type(grid.dtype)
        along_x, along_y = axis_communicators(grid)
        self._groups = self._make_groups(along_y)
        self._bundles = self._make_bundles(along_x)
        self.blocks = [block for group in self._groups for block in group.blocks]
        self._number_modes()

        (nx, ny, nz), (kept_x, kept_y, kept_z) = layout.shape, layout.kept
        tile_rows = max(1, min(BLOCK_BYTES // (nx * layout.mode_bytes), len(self.weights)))
        self._along_z = real_lines(nz, kept_z, length(self.blocks[0].lines), grid.dtype)
        self._along_y = ComplexLines(
            ny, kept_y, length(layout.bundles[0]) * layout.group_planes, self._complex
        )
        self._along_x = ComplexLines(nx, kept_x, tile_rows, self._complex)
        self._tile = aligned_zeros((tile_rows, kept_x), self._complex)
        self._blank = aligned_zeros((length(self.blocks[0].span),), grid.dtype)

    def visit_points(self, visit: PointVisitor, *, load: bool = False, store: bool = False) -> None:
        ny = self._layout.shape[1]
        for planes, blocks, exchange in self._groups:
            z_modes = exchange.source.reshape(self._layout.z_modes, -1)
            if load:
                for bundle in self._bundles:
                    lines = exchange.target[bundle.z_modes].reshape(-1, ny)
                    self._along_y.backward(bundle.held[:, planes], lines)
                exchange.backward()
            for block in blocks:
                given = (
                    self._along_z.backward(z_modes, block.lines)
                    if load
                    else self._blank[: length(block.span)]
                )
                result = visit(block, given)
                if store:
                    assert result is not None
                    self._along_z.forward(result, z_modes, block.lines)
            if store:
                exchange.forward()
                for bundle in self._bundles:
                    lines = exchange.target[bundle.z_modes].reshape(-1, ny)
                    self._along_y.forward(lines, bundle.held[:, planes])

    def visit_modes(self, visit: ModeVisitor, *, load: bool = False, store: bool = False) -> None:
        for _, _, exchange, first_row in self._bundles:
            if load:
                exchange.forward()
            for start in range(0, exchange.target.shape[1], len(self._tile)):
                columns = exchange.target[:, start : start + len(self._tile)].T
                lines, modes = self._along_x.points[: len(columns)], self._tile[: len(columns)]
                if load:
                    lines[...] = columns
                    self._along_x.forward(lines, modes)
                result = visit(slice(first_row + start, first_row + start + len(columns)), modes)
                if store:
                    assert result is not None
                    self._along_x.backward(result, lines)
                    columns[...] = lines
            if store:
                exchange.backward()

    def _make_groups(self, comm: MPI.Intracomm) -> list[_Group]:
        layout = self._layout
        _, ny, nz = layout.shape
        exchanges: dict[int, Exchange] = {}
        groups = []
        for start in range(0, layout.local_x, layout.group_planes):
            count = min(layout.group_planes, layout.local_x - start)
            if count not in exchanges:
                source = aligned_zeros((layout.z_modes, count, layout.local_y), self._complex)
                shape = (length(layout.local_z_modes), count, ny)
                target = source if comm.size == 1 else aligned_zeros(shape, self._complex)
                exchanges[count] = Exchange(comm, source, target, axes=(0, 2))
            blocks, line, first_line = [], 0, start * layout.local_y
            for planes, *rest in pieces((count, *self.grid.local_shape[1:]), layout.block_points):
                piece = (slice(start + planes.start, start + planes.stop), *rest)
                lines = slice(line, line := line + math.prod(extent(piece[:-1])))
                span = slice((first_line + lines.start) * nz, (first_line + lines.stop) * nz)
                blocks.append(Block(span, piece, lines))
            groups.append(_Group(slice(start, start + count), blocks, exchanges[count]))
        return groups

    def _make_bundles(self, comm: MPI.Intracomm) -> list[_Bundle]:
        layout = self._layout
        nx, kept_y = layout.shape[0], layout.kept[1]
        # Bundles arrive one after the other, so they share a buffer, sized for the first and widest.
        arrived = aligned_zeros((nx * length(layout.local_columns(layout.bundles[0])),), self._complex)
        bundles, row = [], 0
        for z_modes in layout.bundles:
            rows = length(layout.local_columns(z_modes))
            source = aligned_zeros((layout.local_x, layout.columns(z_modes)), self._complex)
            target = source if comm.size == 1 else arrived[: nx * rows].reshape(nx, rows)
            held = source[:, : length(z_modes) * kept_y].reshape(layout.local_x, -1, kept_y).swapaxes(0, 1)
            bundles.append(_Bundle(z_modes, held, Exchange(comm, source, target, axes=(1, 0)), row))
            row += rows
        return bundles

    def _number_modes(self) -> None:
        layout = self._layout
        kept_x, kept_y, kept_z = layout.kept
        y_modes, z_modes, occupied = [], [], []
        for bundle in layout.bundles:
            z, y = np.divmod(np.arange(layout.columns(bundle))[layout.local_columns(bundle)], kept_y)
            y_modes.append(mode_numbers(kept_y)[y])
            z_modes.append(z + bundle.start + layout.local_z_modes.start)
            occupied.append((z < length(bundle)) & (z_modes[-1] < kept_z))
        y, z, used = (np.concatenate(parts)[:, None] for parts in (y_modes, z_modes, occupied))
        x = mode_numbers(kept_x)[None, :]
        self.modes = (x, y, z * used) if self.grid.ndim == 3 else (x, z * used)
        self.weights = conjugate_weights(z, layout.shape[2]) * used
