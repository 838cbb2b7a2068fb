"""Redistributing a field between the ranks' blocks and *runs*: values that are consecutive in a file.

A block lies in a file as many short runs, down to single values where the file is transposed, and those cost MPI-IO
time and memory in proportion to the whole job. So ranks exchange first, a few MiB at a time, and only with those
in line with them along an axis.

Here a file is an array [outer, y, line]: [x, y, z], or [z, y, x] if it is transposed. Of each outer index a rank
has a *strip*, its share of y. The ranks along a line join their parts of it, and ranks along y join short strips.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pac_mpi.grid import Grid
from pac_mpi.grid.decomposition import Piece, extent
from pac_mpi.support.compiled import compiled, inlined
from pac_mpi.support.parallel import FirstFailure

TRANSFER_POINTS = 1 << 20
"""The most points that a rank moves at a time, unless one line is longer."""
LONG_RUN_POINTS = 1 << 17
"""The length to aim for in a run: a stripe of a parallel file system. Ranks stay idle rather than go below it."""

_TILE = 16


class _Round(NamedTuple):
    """One exchange, of at most TRANSFER_POINTS on each rank."""

    own_lines: range
    """The lines of this rank's block that take part, counted through its strips."""
    cuts_along_line: np.ndarray
    """Where each rank's share begins, among the points that the ranks along a line exchange."""
    cuts_along_y: np.ndarray | None
    """Where each rank's share begins along y, or None if strips are not joined."""
    runs: list[tuple[int, int]]
    """Where each of the runs that this rank then holds begins in the file, and its length."""


class FileOrder:
    """Every `stride`-th point of a grid, as a file stores them. Making one is collective, as are its calls."""

    def __init__(self, grid: Grid, *, transposed: bool = False, stride: int = 1) -> None:
        self.comm, self.transposed = grid.private_comm, transposed and grid.ndim > 1
        order = -1 if self.transposed else 1
        self.shape = tuple(-(-size // stride) for size in grid.shape)[::order]
        """The shape of the array in the file."""
        self.where = tuple(slice(-(-part.start // stride), -(-part.stop // stride)) for part in grid.local_slices)[
            ::order
        ]
        """This rank's part of the array in the file."""
        self._kept = tuple(slice(-part.start % stride, None, stride) for part in grid.local_slices)
        self._new_axes = {1: (1, 2), 2: (1,), 3: ()}[grid.ndim]
        outer, strip, line = self._in_3d(self.where)
        self._outer, self._strip = range(outer.start, outer.stop), range(strip.start, strip.stop)
        _, self._height, self._line = extent(self._in_3d(tuple(slice(0, size) for size in self.shape)))
        along_line = grid.comm_along(0 if self.transposed else grid.ndim - 1) if grid.ndim > 1 else MPI.COMM_SELF
        along_y = grid.comm_along(1) if grid.ndim == 3 else MPI.COMM_SELF
        self._along_line = _Exchange(along_line, line.stop - line.start)
        self._along_y = _Exchange(along_y, len(self._strip) * self._line)

    def part_of(self, block: np.ndarray) -> np.ndarray:
        """Return a view of the values of `block` that lie at `where` in the file. Not collective."""
        return block[self._kept].T if self.transposed else block[self._kept]

    def runs(self, block: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the start and the values of each run that this rank is to write. The next run reuses the buffer."""
        buffer, scratch = self._buffers(block.dtype)
        for each in self._rounds():
            values = self._lines_of(block, each.own_lines, buffer)
            if self.transposed:
                self._transpose(block, each.own_lines, values, False)
            values = self._along_line.join(values, each.cuts_along_line, buffer, scratch)
            if each.cuts_along_y is not None:
                values = self._along_y.join(values, each.cuts_along_y, buffer, scratch)
            yield from _cut_into_runs(values, each.runs)

    def fill(self, block: np.ndarray, read: Callable[[int, np.ndarray], None]) -> None:
        """Fill `block` from runs that `read(start, values)` fills. Its errors wait until all exchanges are done."""
        (buffer, scratch), failure = self._buffers(block.dtype), FirstFailure()
        for each in self._rounds():
            own = self._lines_of(block, each.own_lines, buffer)
            lines = buffer if self._along_line.comm.size > 1 else own
            for start, values in _cut_into_runs(lines if each.cuts_along_y is None else buffer, each.runs):
                failure.attempt(read, start, values)
            if each.cuts_along_y is not None:
                self._along_y.split(buffer, each.cuts_along_y, lines, scratch)
            self._along_line.split(lines, each.cuts_along_line, own, scratch)
            if self.transposed:
                self._transpose(block, each.own_lines, own, True)
        failure.raise_any()

    def _rounds(self) -> Iterator[_Round]:
        along_line, along_y, line, strip = self._along_line, self._along_y, self._line, len(self._strip)
        # The plan goes by the largest shares, so that ranks which exchange make the same one.
        line_cost, tallest = along_line.comm.size * along_line.widest, along_y.widest // line
        joins_strips = along_y.comm.size > 1 and tallest * line_cost < LONG_RUN_POINTS
        # The ranks along a line share out whole strips if those are to be joined, and else single lines.
        unit, most_lines = (strip, tallest) if joins_strips else (1, 1)
        units = len(self._outer) * (1 if joins_strips else strip)
        most = max(1, TRANSFER_POINTS // (most_lines * line_cost))
        least = min(most, -(-LONG_RUN_POINTS // (most_lines * line)))
        for first in range(0, units, most * along_line.comm.size):
            count = min(most * along_line.comm.size, units - first)
            cuts = _cuts(count, along_line.comm.size, least)
            start, stop = (first + int(cuts[along_line.comm.rank + end]) for end in (0, 1))
            cuts_along_y = None
            if joins_strips:
                cuts_along_y = line * _cuts((stop - start) * self._height, along_y.comm.size, LONG_RUN_POINTS // line)
                low, high = cuts_along_y[along_y.comm.rank :][:2].tolist()
                runs = [((self._outer.start + start) * self._height * line + low, high - low)]
            else:
                runs = list(self._runs_in_strips(start, stop))
            yield _Round(range(first * unit, (first + count) * unit), cuts * unit * line, cuts_along_y, runs)

    def _runs_in_strips(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        while start < stop:
            outer, y = divmod(start, len(self._strip))
            count = stop - start if len(self._strip) == self._height else min(stop - start, len(self._strip) - y)
            yield (self._outer[outer] * self._height + self._strip[y]) * self._line, count * self._line
            start += count

    def _lines_of(self, block: np.ndarray, lines: range, buffer: np.ndarray) -> np.ndarray:
        """Return a view of some lines of `block`, or room for them in `buffer` if they must be transposed."""
        width = self._along_line.width
        if self.transposed:
            return buffer[: len(lines) * width]
        return self.part_of(block).reshape(-1)[lines.start * width : lines.stop * width]

    def _transpose(self, block: np.ndarray, lines: range, values: np.ndarray, inverse: bool) -> None:
        if values.size:
            part = np.expand_dims(self.part_of(block), self._new_axes)
            _copy_transposed(part, lines.start, values.reshape(len(lines), -1), inverse)

    def _buffers(self, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        most = max(TRANSFER_POINTS, self._along_line.comm.size * self._along_line.widest)
        size = min(most, math.prod(self.shape))
        return np.empty(size, dtype), np.empty(size, dtype)

    def _in_3d(self, piece: Piece) -> Piece:
        parts = iter(piece)
        return tuple(slice(0, 1) if axis in self._new_axes else next(parts) for axis in range(3))


def boxes(start: int, values: np.ndarray, shape: tuple[int, ...]) -> Iterator[tuple[Piece, np.ndarray]]:
    """Yield the few boxes of an array of `shape` that the run `values` from `start` fills, each with its values."""
    sizes = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    while values.size:
        index = [start // size % length for size, length in zip(sizes, shape, strict=True)]
        axis = next(axis for axis, size in enumerate(sizes) if start % size == 0 and size <= values.size)
        lengths = (*[1] * axis, min(values.size // sizes[axis], shape[axis] - index[axis]), *shape[axis + 1 :])
        count = math.prod(lengths)
        yield tuple(slice(i, i + n) for i, n in zip(index, lengths, strict=True)), values[:count].reshape(lengths)
        start, values = start + count, values[count:]


def _cut_into_runs(values: np.ndarray, runs: list[tuple[int, int]]) -> Iterator[tuple[int, np.ndarray]]:
    for start, count in runs:
        if count:
            yield start, values[:count]
        values = values[count:]


def _cuts(count: int, ranks: int, least: int) -> np.ndarray:
    """Return where each rank's share of `count` begins. If too few shares of `least` exist, spread them out."""
    shares = max(1, min(ranks, -(-count // max(1, least))))
    return -(-np.arange(ranks + 1) * shares // ranks) * count // shares


class _Exchange:
    """Redistributes a table between columns, of which this rank has `width`, and a run in row order for each rank."""

    def __init__(self, comm: MPI.Intracomm, width: int) -> None:
        self.comm, self.width, self._widths = comm, width, np.empty(comm.size, np.int64)
        comm.Allgather(np.array([width], np.int64), self._widths)
        self._edges, self.widest = np.append(0, np.cumsum(self._widths)), int(self._widths.max())

    def join(self, columns: np.ndarray, cuts: np.ndarray, run: np.ndarray, scratch: np.ndarray) -> np.ndarray:
        """Return this rank's run, made from all ranks' `columns` in the buffer `run`, which may overlap `columns`."""
        if self.comm.size == 1:
            return columns
        start, run, to_each, from_each = self._plan(cuts, run)
        self.comm.Alltoallv((columns[: to_each.sum()], to_each), (scratch[: run.size], from_each))
        _interleave(run, start, scratch, np.cumsum(from_each) - from_each, self._edges, False)
        return run

    def split(self, run: np.ndarray, cuts: np.ndarray, columns: np.ndarray, scratch: np.ndarray) -> None:
        """Fill this rank's `columns` from all ranks' runs. On one rank, `run` must be `columns`."""
        if self.comm.size > 1:
            start, run, from_each, to_each = self._plan(cuts, run)
            _interleave(run, start, scratch, np.cumsum(to_each) - to_each, self._edges, True)
            self.comm.Alltoallv((scratch[: run.size], to_each), (columns[: from_each.sum()], from_each))

    def _plan(self, cuts: np.ndarray, run: np.ndarray) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        """Return the start and the buffer of this rank's run, and the counts that `join` sends and receives."""

        def before(position: np.ndarray, ranks: int | slice) -> np.ndarray:
            rows, column = np.divmod(position, max(1, self._edges[-1]))
            return rows * self._widths[ranks] + np.clip(column - self._edges[:-1][ranks], 0, self._widths[ranks])

        start, stop = cuts[self.comm.rank :][:2]
        from_each = before(stop, slice(None)) - before(start, slice(None))
        return int(start), run[: stop - start], np.diff(before(cuts, self.comm.rank)), from_each


@compiled("void(real[::1], int64, real[::1], int64[::1], int64[::1], boolean)")
def _interleave(
    run: np.ndarray, start: int, parts: np.ndarray, offsets: np.ndarray, edges: np.ndarray, inverse: bool
) -> None:
    """Copy each rank's part, at its offset in `parts`, to its columns in `run`; or with `inverse`, out of them."""
    width = max(1, edges[-1])
    for tile in range(-(start % width), run.size, _TILE * width):
        for rank in range(offsets.size):
            at = np.uint64(offsets[rank])
            for row in range(tile, min(tile + _TILE * width, run.size), width):
                for i in range(max(0, row + edges[rank]), min(run.size, row + edges[rank + 1])):
                    if inverse:
                        parts[at] = run[np.uint64(i)]
                    else:
                        run[np.uint64(i)] = parts[at]
                    at += np.uint64(1)
            offsets[rank] = at


@compiled("void(real[:, :, :], int64, real[:, ::1], boolean)")
def _copy_transposed(part: np.ndarray, first: int, lines: np.ndarray, inverse: bool) -> None:
    """Set lines[z·height + y − first, x] = part[z, y, x], or the `inverse` copy, in tiles that stay in the cache."""
    _, height, width = part.shape
    # The innermost loop must be long, so in a thin block it runs along y.
    thin, z_stop = width < min(_TILE, height), -(-(first + len(lines)) // height)
    tile, rows = (2 * _TILE, 2 * _TILE) if thin else (_TILE, 1)
    for z_tile in range(first // height, z_stop, tile):
        for y_tile in range(0, height, rows):
            for x_tile in range(0, width, tile):
                for z in range(z_tile, min(z_tile + tile, z_stop)):
                    above = z * height - first
                    low, high = max(y_tile, -above), min(y_tile + rows, height, len(lines) - above)
                    if thin:
                        for x in range(width):
                            for y in range(low, high):
                                _copy(part, z, y, x, lines, above + y, inverse)
                    elif low < high:
                        for x in range(x_tile, min(x_tile + tile, width)):
                            _copy(part, z, low, x, lines, above + low, inverse)


@inlined
def _copy(part: np.ndarray, z: int, y: int, x: int, lines: np.ndarray, line: int, inverse: bool) -> None:
    # Unsigned indices spare the test for a negative one.
    index = np.uint64
    if inverse:
        part[index(z), index(y), index(x)] = lines[index(line), index(x)]
    else:
        lines[index(line), index(x)] = part[index(z), index(y), index(x)]
