"""γ* from brick to brick, a plane of a brick at a time. lines.py explains windows, sources and layers."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from pac_mpi.operators.bricks.lines import BRICK, IN_LAYERS, Lines
from pac_mpi.operators.bricks.planes import PLANE, add_shifts, load_plane, shifted, store_plane, zero_plane
from pac_mpi.operators.bricks.pool import Shapes
from pac_mpi.operators.bricks.tiling import SIDE
from pac_mpi.support.arrays import CACHE_LINE
from pac_mpi.support.compiled import inlined
from pac_mpi.support.vectors import add, add_scaled, item, prefetch_address, vector_helper, vector_loop

# So many bricks ahead, the loops ask for what a processor cannot foresee.
_AHEAD = 2


class Room(NamedTuple):
    """Scratch space: a brick for each window and one for a result, and the address of each window."""

    bricks: Annotated[np.ndarray, "real[::1]"]
    windows: Annotated[np.ndarray, "int64[::1]"]


@inlined
def _address(array: Any, offset: int) -> int:
    return np.intp(array.ctypes.data) + offset * array.itemsize


@vector_helper
def _copy_box(source: Any, start: int, steps: Any, target: Any, at: int, target_steps: Any, shape: Any) -> None:
    """Copy a box between two flat arrays, in each of which it has its own steps along x and y."""
    for x in range(shape[0]):
        first, last = start + x * steps[0], at + x * target_steps[0]
        if shape[1] * shape[2] == PLANE:
            store_plane(load_plane(source, _address(source, first)), _address(target, last))
        elif shape[2] == 1:
            for y in range(shape[1]):
                target[np.uintp(last + y * target_steps[1])] = item(source, first + y * steps[1])
        else:
            for y in range(shape[1]):
                for z in range(SIDE):
                    if z < shape[2]:
                        target[np.uintp(last + y * target_steps[1] + z)] = item(source, first + y * steps[1] + z)


@inlined
def _shape_with(extents: Any, brick: int, axis: int, layers: int) -> Any:
    """Return the shape of a brick that had so many `layers` along an axis."""
    x, y, z = np.intp(extents[brick, 0]), np.intp(extents[brick, 1]), np.intp(extents[brick, 2])
    return layers if axis == 0 else x, layers if axis == 1 else y, layers if axis == 2 else z


@inlined
def _steps(shape: Any) -> tuple[int, int, int]:
    return shape[1] * shape[2], shape[2], 1


@vector_helper
def _assemble(
    pool: Any, origin: int, beside: Any, extents: Any, lines: Any, brick: int, axis: int, window: int, out: Any, at: int
) -> None:
    """Put one window of a brick's line together in `out`, a run of layers at a time."""
    _, places, sources, layers, thickness = lines
    row, layer, padded = places[brick], 0, (PLANE, SIDE, 1)
    while layer < SIDE:
        place, run = window * SIDE + layer, 1
        column, first = layers[row, place, 0], layers[row, place, 1]
        if column >= 0:
            while layer + run < SIDE:
                if layers[row, place + run, 0] != column or layers[row, place + run, 1] != first + run:
                    break
                run += 1
            start, steps = sources[brick, column], _steps(_shape_with(extents, brick, axis, thickness[row, column]))
            source, start = (pool, start - origin) if start >= 0 else (beside, -1 - start)
            shape = _shape_with(extents, brick, axis, run)
            _copy_box(source, start + first * steps[axis], steps, out, at + layer * padded[axis], padded, shape)
        layer += run


@inlined
def _window(
    pool: Any, origin: int, beside: Any, extents: Any, lines: Any, brick: int, axis: int, window: int, out: Any, at: int
) -> int:
    """Return the address of one window of a brick's line. If need be, it is put together in `out`."""
    start = item(lines[0], brick * lines[0].shape[1] + window)
    if start != IN_LAYERS:
        return _address(pool, start - origin) if start >= 0 else _address(beside, -1 - start)
    _assemble(pool, origin, beside, extents, lines, brick, axis, window, out, at)
    return _address(out, at)


@inlined
def _prefetch(pool: Any, origin: int, lines: Any, brick: int, window: int, first: int, stop: int, step: int) -> None:
    """Start to fetch every `step`-th value from `first` to `stop` of a window, if that lies in the pool."""
    start = item(lines[0], brick * lines[0].shape[1] + window)
    if start >= 0:
        for offset in range(first, stop, step):
            prefetch_address(_address(pool, start - origin + offset))


@inlined
def _result_address(out: Any, at: int, extents: Any, brick: int, room: Any) -> int:
    """Return where a brick's planes are to be written: in place if they are whole, and else at the end of `room`."""
    is_whole = extents[brick, 1] == SIDE and extents[brick, 2] == SIDE
    return _address(out, at) if is_whole else _address(room, room.size - BRICK)


@inlined
def _finish(out: Any, at: int, extents: Any, brick: int, room: Any) -> None:
    """Bring a result to `out`, unless `_result_address` was there."""
    if extents[brick, 1] != SIDE or extents[brick, 2] != SIDE:
        shape = _shape_with(extents, brick, -1, 0)
        _copy_box(room, room.size - BRICK, (PLANE, SIDE, 1), out, at, _steps(shape), shape)


@vector_loop("void(real[::1], intp, real[::1], Shapes, Lines, intp, real[::1], intp, intp, intp, real[::1], Room)")
def filter_along(
    pool: np.ndarray,
    origin: int,
    beside: np.ndarray,
    shapes: Shapes,
    lines: Lines,
    axis: int,
    taps: np.ndarray,
    radius: int,
    first: int,
    stop: int,
    out: np.ndarray,
    room: Room,
) -> None:
    """Filter the bricks from `first` to `stop` along an axis, and write them from the start of `out` on.

    `pool` starts at the offset `origin` of a whole pool. `taps` has a weight for each layer of a line, as the first
    point of a brick sees it.
    """
    starts, extents, _ = shapes
    scratch, windows = room
    count, plane = taps.size // SIDE, PLANE * pool.itemsize
    middle = count // 2 * SIDE
    for brick in range(first, stop):
        if axis == 0 and brick + _AHEAD < len(extents):
            for each in range(count):
                _prefetch(pool, origin, lines, brick + _AHEAD, each, 0, BRICK, CACHE_LINE // pool.itemsize)
        for each in range(count):
            windows[each] = _window(pool, origin, beside, extents, lines, brick, axis, each, scratch, each * BRICK)
        at = starts[brick] - starts[first]
        result = _result_address(out, at, extents, brick, scratch)
        for x in range(np.intp(extents[brick, 0])):
            total = zero_plane(pool)
            if axis == 0:
                for tap in range(middle - radius, middle + radius + 1):
                    values = load_plane(pool, item(windows, (x + tap) >> 3) + ((x + tap) & 7) * plane)
                    total = add_scaled(total, item(taps, tap), values)
            else:
                later = load_plane(pool, item(windows, 0) + x * plane)
                for each in range(count - 1):
                    earlier, later = later, load_plane(pool, item(windows, each + 1) + x * plane)
                    if axis == 1:
                        total = add_shifts(total, earlier, later, 1, taps, each * SIDE)
                    else:
                        total = add_shifts(total, earlier, later, 2, taps, each * SIDE)
                if radius == middle:
                    total = add_scaled(total, item(taps, 2 * middle), later)
            store_plane(total, result + x * plane)
        _finish(out, at, extents, brick, scratch)


@vector_loop(
    "void(real[::1], UniTuple(real[::1], 3), Shapes, Lines, Lines, Lines, real[::1], intp, intp, real[::1], Room)"
)
def sum_neighbours(
    pool: np.ndarray,
    beside: Any,
    shapes: Shapes,
    x_lines: Lines,
    y_lines: Lines,
    z_lines: Lines,
    weights: np.ndarray,
    first: int,
    stop: int,
    out: np.ndarray,
    room: Room,
) -> None:
    """Write the weighted sum of each point's neighbours, for the bricks from `first` to `stop`, to `out`.

    `beside` and `weights` have an item for each of three axes.
    """
    starts, extents, _ = shapes
    (scratch, windows), line = room, CACHE_LINE // pool.itemsize
    plane, along_x, along_y, along_z = PLANE * pool.itemsize, weights[0], weights[1], weights[2]
    for brick in range(first, stop):
        if along_x and brick + _AHEAD < len(extents):
            _prefetch(pool, 0, x_lines, brick + _AHEAD, 0, BRICK - PLANE, BRICK, line)
            _prefetch(pool, 0, x_lines, brick + _AHEAD, 2, 0, PLANE, line)
            _prefetch(pool, 0, y_lines, brick + _AHEAD, 2, 0, BRICK, line)
        for each in range(3):
            at = each * BRICK
            if along_x:
                windows[each] = _window(pool, 0, beside[0], extents, x_lines, brick, 0, each, scratch, at)
            windows[3 + each] = _window(pool, 0, beside[1], extents, y_lines, brick, 1, each, scratch, at + 3 * BRICK)
            windows[6 + each] = _window(pool, 0, beside[2], extents, z_lines, brick, 2, each, scratch, at + 6 * BRICK)
        at = starts[brick] - starts[first]
        result = _result_address(out, at, extents, brick, scratch)
        for x in range(np.intp(extents[brick, 0])):
            total, offset = zero_plane(pool), x * plane
            if along_x:
                before = windows[1] + offset - plane if x else windows[0] + (SIDE - 1) * plane
                after = windows[1] + offset + plane if x < SIDE - 1 else windows[2]
                total = add_scaled(total, along_x, add(load_plane(pool, before), load_plane(pool, after)))
            own = load_plane(pool, windows[4] + offset)
            below = shifted(load_plane(pool, windows[3] + offset), own, 1, 7)
            total = add_scaled(total, along_y, add(below, shifted(own, load_plane(pool, windows[5] + offset), 1, 1)))
            own = load_plane(pool, windows[7] + offset)
            below = shifted(load_plane(pool, windows[6] + offset), own, 2, 7)
            total = add_scaled(total, along_z, add(below, shifted(own, load_plane(pool, windows[8] + offset), 2, 1)))
            store_plane(total, result + offset)
        _finish(out, at, extents, brick, scratch)


@vector_loop("void(real[::1], Shapes, intp, int64[:, ::1], real[::1])")
def pack(pool: np.ndarray, shapes: Shapes, axis: int, sent: np.ndarray, out: np.ndarray) -> None:
    """Write the ghosts of a `Transfer`: each has the shape of its brick, with only the layers that are `sent`."""
    starts, extents, _ = shapes
    at = 0
    for row in range(len(sent)):
        brick, bits, count = sent[row, 0], sent[row, 1], 0
        for layer in range(SIDE):
            count += bits >> layer & 1
        ghost, one = _shape_with(extents, brick, axis, count), _shape_with(extents, brick, axis, 1)
        steps, ghost_steps, done = _steps(_shape_with(extents, brick, -1, 0)), _steps(ghost), 0
        for layer in range(SIDE):
            if bits >> layer & 1:
                start = starts[brick] + layer * steps[axis]
                _copy_box(pool, start, steps, out, at + done * ghost_steps[axis], ghost_steps, one)
                done += 1
        at += ghost[0] * ghost_steps[0]
