"""The stencil's compiled loops.

A filter works on whole vectors, and so reads and writes up to `MARGIN_BYTES` beyond the end of a row. Buffers have that
room, and what spills into the next row is written again.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from pac_mpi.support.arrays import CACHE_LINE, aligned_zeros
from pac_mpi.support.compiled import inlined
from pac_mpi.support.processor import REGISTER_BYTES
from pac_mpi.support.vectors import (
    VECTOR_BYTES,
    add,
    add_broadcast,
    add_scaled,
    copy_row,
    item,
    lanes_of,
    load,
    prefetch,
    store,
    sum_of_lanes,
    vector_loop,
    zeros_like,
)

MARGIN_BYTES = 256
ROWS_PER_ROUND = 16
"""The number of rows that are filtered along z before they are filtered along y."""
ROWS_AT_ONCE = 4
"""The number of sums across rows or planes that are held in registers. Fewer take as long."""

_ROWS_AHEAD = 16


class PlaneStencil(NamedTuple):
    """The stencils along y and z, and how those axes end. A single weight along y stands for 1."""

    y_sources: Annotated[np.ndarray, "intp[::1]"]
    """The `Halo.sources` along y."""
    z_ends: Annotated[np.ndarray, "intp[::1]"]
    """The `Halo.ends` along z."""
    y_weights: Annotated[np.ndarray, "real[::1]"]
    z_band: Annotated[np.ndarray, "real[:, ::1]"]
    """The `banded` weights along z."""


class Foreign(NamedTuple):
    """The rows or the columns that other ranks have sent for some planes.

    Foreign index i begins at values[offsets[i] + n·strides[i]], where n counts planes for a row, and rows for a column.
    """

    values: Annotated[np.ndarray, "real[::1]"]
    offsets: Annotated[np.ndarray, "intp[::1]"]
    strides: Annotated[np.ndarray, "intp[::1]"]


class RowBuffers(NamedTuple):
    """The scratch space in which a plane is filtered."""

    line: Annotated[np.ndarray, "real[::1]"]
    """One row between its halos."""
    ring: Annotated[np.ndarray, "real[::1]"]
    """The latest rows that have been filtered along z."""
    ring_rows: Annotated[np.ndarray, "intp[::1]"]
    """The offset in `ring` for each of the stencil's `y_sources`."""


class _Rows(NamedTuple):
    """Rows at any offsets in a flat array. The vector of row m starts at values[offsets[first + m] + column]."""

    values: Any
    offsets: Any
    first: int
    column: int


class _Sums(NamedTuple):
    """Room for the `wanted` vectors in a flat array, `stride` width."""

    values: Any
    offset: int
    stride: int
    wanted: int


class _Prefetch(NamedTuple):
    """A stretch of a flat array to prefetch, in steps of `pace` items."""

    values: Any
    offset: int
    pace: int


def banded(weights: np.ndarray) -> np.ndarray:
    """Return the banded matrix of a filter: row j holds what point j of a line adds to one register of the result."""
    lanes = REGISTER_BYTES // weights.itemsize
    table = aligned_zeros((len(weights) + lanes - 1, lanes), weights.dtype)
    for lane in range(lanes):
        table[lane : lane + len(weights), lane] = weights
    return table


@inlined
def _along_line(line: Any, start: int, count: int, band: Any, out: Any, place: int, coming: Any, at: int) -> None:
    """Set out[place + i] = Σ weights[k]·line[start + i + k] for i < count, and meanwhile prefetch `coming[at:]`.

    It takes the `banded` weights, since most vectors of a line's points would straddle cache lines.
    """
    (rows, width), lanes = band.shape, lanes_of(line)
    for i in range(0, count, lanes):
        for each in range(0, lanes, lanes * CACHE_LINE // VECTOR_BYTES):
            prefetch(coming, at + i + each)
        a = b = zeros_like(line)
        for pair in range(rows // 2):
            a = add_broadcast(a, line, start + i + 2 * pair, band, 2 * pair * width)
            b = add_broadcast(b, line, start + i + 2 * pair + 1, band, (2 * pair + 1) * width)
        store(add(a, b), out, place + i)


@inlined
def _pace(stretch: int, weights: Any) -> int:
    """Return the step that spreads a `stretch` of prefetches over `_across_rows`, as a burst would hold it up."""
    return -(-stretch // (2 * max(1, len(weights) - 3)))


@inlined
def _across_rows(window: _Rows, weights: Any, sums: _Sums, ahead: _Prefetch) -> None:
    """Set sum m to Σ weights[k]·(row m + k of `window`), as vectors, for up to four m, and meanwhile prefetch `ahead`.

    Each row is loaded once for all four sums. There are at least three weights.
    """
    source, rows, first, column = window
    out, place, width, count = sums
    coming, at, pace = ahead
    taps, zero = len(weights), zeros_like(source)
    w0, w1, w2 = item(weights, 0), item(weights, 1), item(weights, 2)
    v = load(source, item(rows, first) + column)
    a = add_scaled(zero, w0, v)
    v = load(source, item(rows, first + 1) + column)
    a, b = add_scaled(a, w1, v), add_scaled(zero, w0, v)
    v = load(source, item(rows, first + 2) + column)
    a, b, c, d = add_scaled(a, w2, v), add_scaled(b, w1, v), add_scaled(zero, w0, v), zero
    for k in range(3, taps):
        prefetch(coming, at)
        prefetch(coming, at + pace)
        at += 2 * pace
        v = load(source, item(rows, first + k) + column)
        a = add_scaled(a, item(weights, k), v)
        b = add_scaled(b, item(weights, k - 1), v)
        c = add_scaled(c, item(weights, k - 2), v)
        d = add_scaled(d, item(weights, k - 3), v)
    # The weights are even, so the last three are the first.
    store(a, out, place)
    if count > 1:
        v = load(source, item(rows, first + taps) + column)
        c, d = add_scaled(c, w1, v), add_scaled(d, w2, v)
        store(add_scaled(b, w0, v), out, place + width)
    if count > 2:
        v = load(source, item(rows, first + taps + 1) + column)
        d = add_scaled(d, w1, v)
        store(add_scaled(c, w0, v), out, place + 2 * width)
    if count > 3:
        store(add_scaled(d, w0, load(source, item(rows, first + taps + 2) + column)), out, place + 3 * width)


@vector_loop("void(real[::1], intp, intp, real[:, ::1], real[::1])")
def filter_line(line: np.ndarray, start: int, count: int, band: np.ndarray, out: np.ndarray) -> None:
    """Set out[i] = Σ weights[k]·line[start + i + k] for i < count, from the `banded` weights."""
    _along_line(line, start, count, band, out, 0, line, start + count)


@vector_loop("void(real[:, :, ::1], intp, intp, real[::1])")
def copy_columns(planes: np.ndarray, start: int, width: int, out: np.ndarray) -> None:
    """Copy planes[:, :, start : start + width] to the flat `out`."""
    count, ny, nz = planes.shape
    for row in range(count * ny):
        # Every row lies on other cache lines, too far apart for a processor to prefetch by itself.
        prefetch(planes, (row + _ROWS_AHEAD) * nz + start)
        prefetch(planes, (row + _ROWS_AHEAD) * nz + start + width - 1)
        for k in range(width):
            out[np.uintp(row * width + k)] = item(planes, row * nz + start + k)


@inlined
def _are_two_runs(ends: Any, offsets: Any, nz: int) -> bool:
    """Return whether the halo at each end of a row is consecutive in one message, as it is between thick blocks."""
    radius, found = len(ends) // 2, True
    for k in range(2 * radius):
        first = k - k % radius
        found = found and ends[k] >= nz and offsets[ends[k] - nz] == offsets[ends[first] - nz] + k - first
    return found


@inlined
def _fill_line(row: Any, ends: Any, columns: Any, in_two_runs: bool, number: int, line: Any) -> None:
    """Copy a row to `line`, between its halos. Foreign `columns` count it as row `number`."""
    (values, offsets, strides), radius, nz = columns, len(ends) // 2, len(row)
    copy_row(row, line, radius, nz)
    if not len(offsets):
        for k in range(radius):
            line[k], line[radius + nz + k] = item(row, ends[k]), item(row, ends[radius + k])
    elif in_two_runs:
        low, high = item(ends, 0) - nz, item(ends, radius) - nz
        before, after = offsets[low] + number * strides[low], offsets[high] + number * strides[high]
        for k in range(radius):
            line[k], line[np.uintp(radius + nz + k)] = item(values, before + k), item(values, after + k)
    else:
        for k in range(2 * radius):
            z = item(ends, k)
            value = item(row, z) if z < nz else item(values, item(offsets, z - nz) + number * item(strides, z - nz))
            line[np.uintp(k if k < radius else nz + k)] = value


@vector_loop("void(real[:, :, ::1], intp, Foreign, Foreign, PlaneStencil, RowBuffers, real[::1], intp[::1])")
def filter_planes(
    planes: np.ndarray,
    first: int,
    rows: Foreign,
    columns: Foreign,
    stencil: PlaneStencil,
    buffers: RowBuffers,
    out: np.ndarray,
    places: np.ndarray,
) -> None:
    """Filter each of `planes` along z and y, into `out` at its place.

    The foreign `rows`, which are already filtered along z, and the foreign `columns` count these planes from `first`.
    """
    foreign_rows, row_offsets, row_strides = rows
    y_sources, z_ends, y_weights, z_band = stencil
    line, ring, ring_rows = buffers
    count, ny, nz = planes.shape
    y_lag, lanes = len(y_weights) - 1, lanes_of(line)
    pace, in_two_runs = _pace(ROWS_AT_ONCE * lanes, y_weights), _are_two_runs(z_ends, columns[1], nz)
    # Where only a few rows of each plane are wanted, those of the next plane are prefetched.
    ahead = nz * (2 if len(y_sources) >= ny else ny)
    for plane in range(count):
        done = 0
        for j in range(len(y_sources)):
            y = y_sources[j]
            target, place = (ring, ring_rows[j]) if y_lag else (out, places[plane] + j * nz)
            if y < ny:
                row = planes[plane, y]
                _fill_line(row, z_ends, columns, in_two_runs, (first + plane) * ny + y, line)
                _along_line(line, 0, nz, z_band, target, place, row, ahead)
            else:
                copy_row(foreign_rows[row_offsets[y - ny] + (first + plane) * row_strides[y - ny] :], target, place, nz)
            ready = j + 1 - y_lag - done
            if y_lag and (ready == ROWS_PER_ROUND or j + 1 == len(y_sources)):
                place = places[plane] + done * nz
                at = place + ready * nz
                for step in range(-1, (nz - 1) // lanes):
                    # The last vector goes first, as it spills into the next row.
                    z = lanes * (step if step >= 0 else (nz - 1) // lanes)
                    for m in range(0, ready, ROWS_AT_ONCE):
                        sums = _Sums(out, place + m * nz + z, nz, ready - m)
                        _across_rows(_Rows(ring, ring_rows, done + m, z), y_weights, sums, _Prefetch(out, at, pace))
                        at += ROWS_AT_ONCE * lanes
                done += ready


@vector_loop("void(real[::1], intp[::1], intp, intp, real[::1], real[::1])")
def filter_across_planes(
    source: np.ndarray, places: np.ndarray, start: int, width: int, weights: np.ndarray, out: np.ndarray
) -> None:
    """Set out[m·width + i] = Σ weights[k]·source[places[m + k] + start + i], for i < width and every m that fits."""
    count, lanes = len(places) - len(weights) + 1, lanes_of(source)
    # There are more planes than a processor prefetches by itself, and memory is fast only in long stretches. So while
    # one stretch of all planes is summed, each call prefetches the next stretch of one plane.
    stretch = lanes * -(-len(places) // -(-count // ROWS_AT_ONCE))
    pace, plane, coming = _pace(stretch, weights), 0, 0
    for step in range(-1, (width - 1) // lanes):
        i = lanes * (step if step >= 0 else (width - 1) // lanes)
        if step >= 0 and i >= coming:
            plane, coming = 0, coming + stretch
        for m in range(0, count, ROWS_AT_ONCE):
            ahead = _Prefetch(source, item(places, plane) + start + coming, pace)
            plane = min(plane + 1, len(places) - 1)
            sums = _Sums(out, m * width + i, width, count - m)
            _across_rows(_Rows(source, places, m, start + i), weights, sums, ahead)


@inlined
def _sum_around_row(here: Any, around: Any, beyond: Any, weights: Any, out: Any, place: int) -> None:
    """Write γ*v of the nearest neighbours for the row `here` to `out` at `place`.

    It takes the four rows `around` that one, and the two values `beyond` its ends.
    """
    west, east, south, north = around
    wx, wy, wz, lanes, nz = weights[0], weights[1], weights[2], lanes_of(here), len(here)
    # The operand has no margin, so vectors overlap instead of reaching beyond a row.
    is_long = nz >= lanes + 2
    for each in range(0, nz - 1 if is_long else 0, lanes):
        z = min(max(each, 1), nz - 1 - lanes)
        total = add_scaled(zeros_like(here), wx, add(load(west, z), load(east, z)))
        total = add_scaled(total, wy, add(load(south, z), load(north, z)))
        store(add_scaled(total, wz, add(load(here, z - 1), load(here, z + 1))), out, place + z)
    for z in range(0, nz, nz - 1 if is_long else 1):
        below, above = item(here, z - 1) if z else beyond[0], item(here, z + 1) if z + 1 < nz else beyond[1]
        out[place + z] = (
            wx * (item(west, z) + item(east, z)) + wy * (item(south, z) + item(north, z)) + wz * (below + above)
        )


@vector_loop("void(real[:, :, ::1], real[:, :, ::1], intp[::1], intp[::1], real[::1], real[::1])")
def sum_unchanged_neighbours(
    v: np.ndarray, x_faces: np.ndarray, limits: np.ndarray, ends: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Write γ*v of the nearest neighbours for one block to `out`, where only x is divided and v is not overwritten.

    `limits` are the block's start and stop along x and along y, and `x_faces` the planes before and after all of v.
    """
    (nx, ny, nz), place = v.shape, 0
    for x in range(limits[0], limits[1]):
        west, east = v[x - 1] if x else x_faces[0], v[x + 1] if x + 1 < nx else x_faces[1]
        for y in range(limits[2], limits[3]):
            around = west[y], east[y], v[x, y - 1 if y else ends[0]], v[x, y + 1 if y + 1 < ny else ends[1]]
            here = v[x, y]
            _sum_around_row(here, around, (item(here, ends[2]), item(here, ends[3])), weights, out, place)
            place += nz


@vector_loop(f"void({'real[:, :, ::1], ' * 4}intp[::1], intp[::1], real[::1], real[::1])")
def sum_neighbours(
    v: np.ndarray,
    x_faces: np.ndarray,
    y_faces: np.ndarray,
    z_faces: np.ndarray,
    limits: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write γ*v of the nearest neighbours for one block to `out`, and leave the block's last layers in the faces.

    `limits` are the block's start and stop and its segment's stop, along x and then along y. `ends` are the indices
    that supply the points before and after the y axis, if that has no faces, and then the same for z.
    """
    x_start, x_stop, x_end, y_start, y_stop, y_end = limits[0], limits[1], limits[2], limits[3], limits[4], limits[5]
    nz, place, has_y_faces, has_z_faces = v.shape[2], 0, y_faces.size > 0, z_faces.size > 0
    for x in range(x_start, x_stop):
        for y in range(y_start, y_stop):
            here = v[x, y]
            west = v[x - 1, y] if x > x_start else x_faces[0, y]
            east = v[x + 1, y] if x + 1 < x_end else x_faces[1, y]
            south = v[x, y - 1] if y > y_start else y_faces[0, x] if has_y_faces else v[x, ends[0]]
            north = v[x, y + 1] if y + 1 < y_end else y_faces[1, x] if has_y_faces else v[x, ends[1]]
            beyond = (z_faces[0, x, y], z_faces[1, x, y]) if has_z_faces else (item(here, ends[2]), item(here, ends[3]))
            _sum_around_row(here, (west, east, south, north), beyond, weights, out, place)
            if x + 1 == x_stop:
                copy_row(here, x_faces[0, y], 0, nz)
            place += nz
        if has_y_faces:
            copy_row(v[x, y_stop - 1], y_faces[0, x], 0, nz)


@vector_loop("boolean(real[::1])")
def all_finite(values: Any) -> bool:
    """Return whether `values` hold no NaN and no infinity, either of which makes Σ 0·value a NaN."""
    lanes, zero = lanes_of(values), values.dtype.type(0)
    whole, total = len(values) - len(values) % lanes, zeros_like(values)
    for i in range(0, whole, lanes):
        total = add_scaled(total, zero, load(values, i))
    rest = sum_of_lanes(total)
    for i in range(whole, len(values)):
        rest += zero * values[i]
    return bool(rest == 0)
