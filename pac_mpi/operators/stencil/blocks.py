"""How a rank's part of a field is cut into blocks: some whole x planes, or some rows of one."""

import math
from collections.abc import Sequence

from pac_mpi.grid import Box, Grid
from pac_mpi.grid.decomposition import even_cuts, length
from pac_mpi.operators.base import Block

BLOCK_BYTES = 1 << 17
"""The largest size of a block, unless one row is larger."""


def block_points(box: Box) -> int:
    """Return how many points fill `BLOCK_BYTES`."""
    return BLOCK_BYTES // box.dtype.itemsize


def in_three_axes(sizes: Sequence[int]) -> tuple[int, int, int]:
    """Return the sizes along x, y and z. A 2D grid counts as 3D with one point along y."""
    return sizes[0], math.prod(sizes[1:-1]), sizes[-1]


def row_cuts(grid: Grid) -> list[slice]:
    """Cut a plane into the rows of each block, the longest first."""
    _, ny, nz = in_three_axes(grid.local_shape)
    return even_cuts(ny, max(1, block_points(grid) // nz))


def plane_cuts(grid: Grid, planes: slice) -> list[slice]:
    """Cut `planes` into those of each block."""
    step = max(1, block_points(grid) // math.prod(grid.local_shape[1:]))
    return [slice(start, min(start + step, planes.stop)) for start in range(planes.start, planes.stop, step)]


def block_at(grid: Grid, planes: slice, rows: slice) -> Block:
    """Return the block of one of the `plane_cuts` and one of the `row_cuts`."""
    _, ny, nz = in_three_axes(grid.local_shape)
    start = (planes.start * ny + rows.start) * nz
    piece = (planes, rows, slice(0, nz)) if grid.ndim == 3 else (planes, slice(0, nz))
    return Block(slice(start, start + length(planes) * length(rows) * nz), piece)
