"""The sizes of the stencil's buffers and messages. Plain arithmetic, shared by the workspaces and by forecasts."""

from pac_mpi.grid import Partition
from pac_mpi.grid.decomposition import halo_size, length, share
from pac_mpi.operators.base import Stencil
from pac_mpi.operators.stencil.blocks import block_points, in_three_axes
from pac_mpi.operators.stencil.halo import foreign_total
from pac_mpi.operators.stencil.loops import MARGIN_BYTES

# A pass along x reads 2·radius planes more than it gives, from beyond the caches. So a group is about a radius.
_FEWEST_PLANES, _MOST_PLANES = 16, 32
# Keeping the planes at a block's start until its end may take this much, or an eighth of a field.
_OVERLAP_BYTES = 1 << 27


class Layout:
    """What all ranks agree on for a product of stencils in 2D and 3D.

    A *slot* holds one x plane, ready for the pass along x. That pass gives a *group* of planes at a time.
    """

    def __init__(self, grid: Partition, stencil: Stencil) -> None:
        self._grid = grid
        self._x_radius, self._y_radius = stencil.radii[0], stencil.radii[1] * (grid.ndim == 3)
        self._ny, self._rows = in_three_axes(grid.shape)[1], in_three_axes(grid.largest_block)[1]
        in_a_block = block_points(grid) // (self._rows * grid.shape[-1])
        wanted = max(_FEWEST_PLANES, min(self._x_radius, _MOST_PLANES), in_a_block)
        self.group_planes = min(grid.largest_block[0], wanted // 4 * 4)
        overlapping = self._most_slots(interior_first=True) * self.slot_points(self._rows) * grid.dtype.itemsize
        self.interior_first = grid.process_grid[0] > 1 and overlapping <= max(_OVERLAP_BYTES, grid.field_bytes / 8)
        """Whether the first planes, which need a halo, wait until the end."""

    def slot_points(self, rows: int) -> int:
        """Return the distance from one slot to the next, on a rank with so many rows."""
        return padded(rows * self._grid.shape[-1], self._grid.dtype.itemsize)

    def buffer_bytes(self) -> int:
        """Return the size of the buffers on the rank that holds the most, without those that fit in a cache."""
        slots = self._most_slots(self.interior_first) * self.slot_points(self._rows)
        rows = 4 * self.group_planes * halo_size(self._ny, self._rows, self._y_radius)
        return (slots + rows * self._grid.shape[-1]) * self._grid.dtype.itemsize

    def exchanged_bytes(self) -> int:
        """Return the bytes that all ranks together send to others in one pass."""
        grid, along_y = self._grid, self._grid.process_grid[1]
        plane = sum(self.slot_points(length(share(self._ny, along_y, part))) for part in range(along_y))
        points = foreign_total(grid, 0, self._x_radius) * plane
        points += foreign_total(grid, 1, self._y_radius) * grid.shape[0] * grid.shape[-1]
        return points * grid.dtype.itemsize

    def _most_slots(self, interior_first: bool) -> int:
        grid = self._grid
        return most_slots(grid.shape[0], grid.largest_block[0], self._x_radius, self.group_planes, interior_first)


def most_slots(size: int, own: int, radius: int, group: int, interior_first: bool) -> int:
    """Return a bound on the slots that a `Schedule` uses, for `own` planes out of `size`."""
    enough = 7 * radius + 2 * group if interior_first else 4 * radius + group
    return min(own + halo_size(size, own, radius), enough)


def padded(points: int, itemsize: int) -> int:
    """Return room for a row and its margin: an odd number of margins, so that rows spread over a cache's sets."""
    margin = MARGIN_BYTES // itemsize
    return (-(-points // margin) + 1 | 1) * margin
