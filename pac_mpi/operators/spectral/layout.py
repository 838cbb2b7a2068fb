"""The sizes of a transform's buffers and messages. Plain arithmetic, shared by the transform and by forecasts."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from pac_mpi.grid import Box, Partition
from pac_mpi.grid.decomposition import length, share
from pac_mpi.grid.redistribution import moved_bytes
from pac_mpi.operators.base import Cost
from pac_mpi.support.arrays import CACHE_LINE


class Band(NamedTuple):
    """The modes that a transform keeps."""

    highest: tuple[int, ...]
    """The highest mode number along each axis. Along one with walls, these are the modes of the unfolded box."""
    rim: tuple[int, ...] | None = None
    """In 3D, the highest y mode at each z mode, if that falls off: a round band has a fifth fewer columns."""


class Series(Enum):
    """The transform along x or y. Walls along z leave real modes, which travel *packed*: two as one complex number."""

    FOURIER = auto()
    COSINE = auto()
    """An axis with walls. Packed values stay packed."""
    UNPACKING = auto()
    """A periodic axis of packed values. It gives the modes 0 … N/2 of each of the two parts."""

    def count(self, size: int, highest: Any) -> Any:
        """Return how many complex numbers hold the modes up to `highest`."""
        if self is Series.UNPACKING:
            return 2 * (highest + 1)
        return np.minimum(size, highest + 1 if self is Series.COSINE else 2 * highest + 1)


class Buffers(NamedTuple):
    """The shapes of what a transform holds, in complex numbers. A buffer that it does not need has no rows."""

    lines: tuple[int, int]
    """A group of x planes after the FFT along z, as [plane and local y, z mode]."""
    planes: tuple[int, int]
    """A group of x planes after the exchange along y, as [plane and y, local z mode]."""
    held: tuple[int, int]
    """The whole local field after the FFTs along z and y, as [local x, column]."""
    arrived: tuple[int, int]
    """A bundle after the exchange along x, as [x, local column]."""


class Sent(NamedTuple):
    """What one rank sends to others in the exchanges along an axis, in one transform forward and one back."""

    exchanges: int
    messages: int
    bytes: int


class PassBytes(NamedTuple):
    """The bytes that all ranks together send to others in each kind of pass of a `Transform`."""

    storing_points: int
    loading_points: int
    modes: int
    """The bytes sent in a pass over the modes that either loads them or stores them."""


BLOCK_BYTES = 1 << 17
"""The size of a block, chosen so that it and its few work arrays stay in a core's second-level cache."""

# Lines are transformed several at a time.
_LEAST_LINES = 8
# Exchanges go in about this many rounds, so that their buffers are a small part of a field.
_ROUNDS = 16
# Below this, a further round costs more in latency than it saves in memory.
_ROUND_BYTES = 1 << 20


def full_band(box: Box) -> Band:
    """Return the band that drops nothing."""
    return Band(tuple(size - 1 if wall else size // 2 for size, wall in zip(box.shape, box.walls, strict=True)))


def kept_modes(shape: Sequence[int], band: Band, walls: Sequence[bool] = (False,) * 3) -> tuple[int, ...]:
    """Count the modes kept along each axis. A real field needs only half of them along a periodic last axis."""
    return tuple(
        min(size, top + 1 if walls[axis] or axis == len(shape) - 1 else 2 * top + 1)
        for axis, (size, top) in enumerate(zip(shape, band.highest, strict=True))
    )


def mode_numbers(count: int) -> np.ndarray:
    """Return 0, 1, …, −2, −1: the `count` lowest modes of a periodic axis, in the order of an FFT."""
    return np.r_[: (count + 1) // 2, -(count // 2) : 0]


class Layout:
    """One rank's part of a transform in 2D or 3D. A 2D grid counts as 3D with one point along y.

    After the FFTs along z and y, a *column* holds one pair of their modes at every x. Columns travel along x
    in *bundles*. Empty modes and columns fill up an exchange that has fewer of them than ranks.
    """

    def __init__(self, box: Box, band: Band, process_grid: tuple[int, ...], rank: int) -> None:
        self.shape = _in_three_axes(box.shape)
        nx, ny, nz = self.shape
        self.packed = box.walls[-1]
        """Whether the modes along z are real, and so travel in pairs as complex numbers."""
        self.has_y_pass = ny > 1 or (box.ndim == 3 and self.packed and box.walls[0] and not box.walls[1])
        """A single point along y needs no pass, unless y is the only periodic axis, which alone can unpack."""
        y_series = _series(box.walls[1], self.packed) if self.has_y_pass else Series.FOURIER
        self.splits = self.packed and y_series is not Series.UNPACKING
        """Whether a column is still packed, and so gives two rows of the spectrum."""
        self.series = _series(box.walls[0], self.splits), y_series
        self.has_real_modes = self.packed and Series.UNPACKING not in self.series
        assert self.has_real_modes == all(box.walls), "the compiled loops would overrun a spectrum of the other type"
        self.kept_along_z = kept_modes(box.shape, band, box.walls)[-1]
        self.kept = (
            int(self.series[0].count(nx, band.highest[0])),
            int(y_series.count(ny, band.highest[1])),
            -(-self.kept_along_z // (1 + self.packed)),
        )
        """The complex numbers that are kept along x, y and z."""
        self.process_grid = along_x, along_y = process_grid
        self.position = divmod(rank, along_y)
        self.mode_bytes = 2 * box.dtype.itemsize
        self.lanes = CACHE_LINE // self.mode_bytes
        self.block_points = max(BLOCK_BYTES // box.dtype.itemsize, _LEAST_LINES * nz)
        self.local_x = length(share(nx, along_x, self.position[0]))
        self.local_y = length(share(ny, along_y, self.position[1]))
        self.z_modes = max(self.kept[2], along_y)
        self.local_z_modes = share(self.z_modes, along_y, self.position[1])

        # Ranks that exchange must agree on groups and bundles, so both come from sizes that they share.
        self.group_planes = max(1, self.block_points // (ny * nz)) if self.has_y_pass else self.local_x
        if along_y > 1:
            plane_bytes = self.z_modes * ny * self.mode_bytes // along_y
            self.group_planes = max(1, self.local_x // _ROUNDS, _ROUND_BYTES // plane_bytes)
        self.group_planes = min(self.group_planes, self.local_x)
        round_bytes = max(box.points * box.dtype.itemsize // (along_x * along_y * _ROUNDS), _ROUND_BYTES)
        self._most_local_columns = max(1, round_bytes // (-(-nx // along_x) * along_x * self.mode_bytes))

        y_counts = np.zeros(self.z_modes, np.intp)
        rim = np.array(band.rim[:: 1 + self.packed][: self.kept[2]] if band.rim else band.highest[1])
        y_counts[: self.kept[2]] = y_series.count(ny, rim)
        self.z_order = _dealt(self.z_modes, along_y) if y_counts[0] > y_counts[-1] > 0 else np.arange(self.z_modes)
        """The z mode at each place of a line. Those of a round band are dealt out, so that ranks share it evenly."""
        self.y_counts = y_counts[self.z_order]
        """The number of y modes kept at each place, which never rises within one rank's places."""
        self.bundles = self.bundles_at(self.position[1])

    def bundles_at(self, position: int) -> list[slice]:
        """Return each bundle's columns, for the ranks at a `position` along y. Only the last may differ in width."""
        along_x, along_y = self.process_grid
        columns = int(self.y_counts[share(self.z_modes, along_y, position)].sum())
        local = max(1, -(-columns // along_x))
        rounds = -(-local // self._most_local_columns)
        width = -(-local // rounds)
        if width > 8 * self.lanes:
            width = self.padded(width - 2 * self.lanes + 1) if rounds > 1 else width
        width *= along_x
        starts = range(0, max(columns, 1), width)
        return [slice(start, max(min(start + width, columns), start + along_x)) for start in starts]

    def local_columns(self, bundle: slice) -> slice:
        """Return the columns of a bundle that this rank transforms along x."""
        part = share(length(bundle), self.process_grid[0], self.position[0])
        return slice(bundle.start + part.start, bundle.start + part.stop)

    def padded(self, modes: int) -> int:
        """Pad a row of `modes` to whole cache lines: an odd number if it is long, so that rows share no cache set."""
        lines = -(-modes // self.lanes)
        return (lines | 1 if lines > 4 else lines) * self.lanes

    def buffers(self) -> Buffers:
        """Return the shapes of the transform's own buffers, without those that fit in a cache."""
        (nx, ny, _), (along_x, along_y) = self.shape, self.process_grid
        return Buffers(
            lines=(self.group_planes * self.local_y * self.has_y_pass, self.padded(self.z_modes)),
            planes=(self.group_planes * ny * (along_y > 1), length(self.local_z_modes)),
            held=(self.local_x, self.padded(self.bundles[-1].stop)),
            arrived=(nx * (along_x > 1), length(self.local_columns(self.bundles[0]))),
        )

    def spectrum_bytes(self) -> int:
        """Return the size of this rank's part of a spectrum."""
        return sum(length(self.local_columns(each)) for each in self.bundles) * self.kept[0] * self.mode_bytes

    def sent(self) -> tuple[Sent, Sent]:
        """Return what this rank sends along x and along y. Each exchange has a message for every other rank in it."""
        (nx, ny, _), (along_x, along_y) = self.shape, self.process_grid
        columns, local_columns = self.bundles[-1].stop, sum(length(self.local_columns(each)) for each in self.bundles)
        x_items = self.local_x * (columns - local_columns) + (nx - self.local_x) * local_columns
        z_modes = length(self.local_z_modes)
        y_items = self.local_x * (self.local_y * (self.z_modes - z_modes) + (ny - self.local_y) * z_modes)

        def sent(rounds: int, ranks: int, items: int) -> Sent:
            return Sent(2 * rounds * (ranks > 1), 2 * rounds * (ranks - 1), items * self.mode_bytes)

        groups = -(-self.local_x // self.group_planes)
        return sent(len(self.bundles), along_x, x_items), sent(groups, along_y, y_items)


def busiest_layout(box: Box, band: Band, process_grid: tuple[int, ...]) -> Layout:
    """Return the layout of the first rank with the most columns."""
    first = Layout(box, band, process_grid, rank=0)
    starts = [share(first.z_modes, process_grid[1], position).start for position in range(process_grid[1])]
    return Layout(box, band, process_grid, rank=int(np.add.reduceat(first.y_counts, starts).argmax()))


def transform_cost(grid: Partition, band: Band, forward: int = 0, backward: int = 0, spectra: float = 0) -> Cost:
    """Return the cost of a transform that runs so often `forward` and `backward`, with some `spectra` kept beside."""
    storing, loading, modes = pass_bytes(grid, band) if forward + backward else (0, 0, 0)
    return Cost(_held_bytes(grid, band, spectra), forward * (storing + modes) + backward * (modes + loading))


def pass_bytes(grid: Partition, band: Band) -> PassBytes:
    """Return the traffic of the passes of a transform."""
    if not grid.has_whole_lines:
        (storing, loading, modes), moved = pass_bytes(grid.in_pencils(), band), moved_bytes(grid, grid.in_pencils())
        return PassBytes(storing + moved, loading + moved, modes)
    if grid.ndim == 1:
        return PassBytes((grid.ranks - 1) * grid.points * grid.dtype.itemsize, 0, 0)
    layout = Layout(grid, band, grid.process_grid, rank=0)
    (nx, ny, _), (along_x, along_y) = layout.shape, layout.process_grid
    bundles = (bundle for position in range(along_y) for bundle in layout.bundles_at(position))
    modes = sum(_leaving(nx, length(bundle), along_x) for bundle in bundles) * layout.mode_bytes
    points = nx * _leaving(ny, layout.z_modes, along_y) * layout.mode_bytes
    return PassBytes(points, points, modes)


def table_spectra(box: Box) -> float:
    """Return the size of a table with a real number for each mode, as a share of a spectrum's."""
    return 1 if all(box.walls) else 0.5


def _series(has_walls: bool, packed: bool) -> Series:
    return Series.COSINE if has_walls else Series.UNPACKING if packed else Series.FOURIER


def _held_bytes(grid: Partition, band: Band, spectra: float) -> float:
    """Return the memory of a transform and of some `spectra`, on the rank that holds the most."""
    if not grid.has_whole_lines:
        pencils = grid.in_pencils()
        return grid.field_bytes + pencils.field_bytes + _held_bytes(pencils, band, spectra)
    if grid.ndim == 1:
        return (6 + 5 * grid.walls[0] + spectra) * grid.points * grid.dtype.itemsize
    layout = busiest_layout(grid, band, grid.process_grid)
    return sum(map(math.prod, layout.buffers())) * layout.mode_bytes + spectra * layout.spectrum_bytes()


def _dealt(count: int, ranks: int) -> np.ndarray:
    """Return `range(count)` in an order whose `share`s are the hands of a deal to and fro among `ranks`."""
    turn, seat = np.divmod(np.arange(count), ranks)
    # The last, partial turn goes to the first ranks, whose shares are the longer ones.
    return np.argsort(np.where((count // ranks - turn) % 2, ranks - 1 - seat, seat), kind="stable")


def _leaving(rows: int, columns: int, ranks: int) -> int:
    """Count the items that change rank when a table goes from divided rows to divided columns."""
    (height, taller), (width, wider) = divmod(rows, ranks), divmod(columns, ranks)
    return rows * columns - (height * columns + taller * width + min(taller, wider))


def _in_three_axes(sizes: Sequence[int]) -> tuple[int, int, int]:
    return sizes[0], math.prod(sizes[1:-1]), sizes[-1]
