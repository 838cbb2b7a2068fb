"""A brick as one value in compiled loops, with arithmetic on all its points at once.

Bricks add, subtract, multiply and divide, with each other and with numbers. A comparison gives a *mask*: an int64
with a bit for each point. Nothing here checks a bound.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, type_callable

from pac_mpi.support.arrays import CACHE_LINE
from pac_mpi.support.compiled import inlined
from pac_mpi.support.vectors import ArrayAccess, Vector, emit_broadcast, emit_shuffle, prefetch

POINTS = 64
"""The points of a tile: 4 × 4 × 4, or 8 × 8."""
ALL_POINTS = -1
"""The mask of a whole tile."""

_MASK, _BITS = ir.IntType(POINTS), ir.VectorType(ir.IntType(1), POINTS)


def _brick_like(array: Any) -> Vector:
    return Vector(array.dtype, POINTS)


def _emit_bricks(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Emit `values` as bricks, with each number repeated in the precision of a brick among them."""
    brick = next(kind for kind in kinds if isinstance(kind, Vector))
    return [
        value if kind == brick else emit_broadcast(builder, context.cast(builder, value, kind, brick.number), POINTS)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define(function: Any, instruction: str) -> None:
    """Let an operator take two bricks, or a brick and a number, by an LLVM instruction or comparison."""
    compares = not instruction.isalpha()

    def result(first: Any, second: Any) -> Any:
        brick = next((kind for kind in (first, second) if isinstance(kind, Vector)), None)
        return types.int64 if brick and compares else brick

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _emit_bricks(context, builder, signature.args, values)
        if compares:
            return builder.bitcast(builder.fcmp_ordered(instruction, *operands), _MASK)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    type_callable(function)(lambda context: result)
    for kinds in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(function, *kinds)(emit)


for _function, _instruction in {
    operator.add: "fadd", operator.iadd: "fadd", operator.sub: "fsub", operator.isub: "fsub", operator.mul: "fmul",
    operator.truediv: "fdiv", operator.gt: ">", operator.ne: "!=",
}.items():  # fmt: skip
    _define(_function, _instruction)


def _access(context: Any, builder: Any, kind: Any, value: Any) -> ArrayAccess:
    return ArrayAccess(context, builder, kind, value, POINTS * kind.dtype.bitwidth // 8)


@intrinsic
def blank(typing: Any, rows: Any) -> Any:
    """Return a brick of zeros in the precision of an array."""
    brick = _brick_like(rows)
    return brick(rows), lambda context, *_: ir.Constant(context.get_value_type(brick), None)


@intrinsic
def window(typing: Any, array: Any, offset: Any) -> Any:
    """Return the brick that starts at array.flat[offset]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _access(context, builder, array, values[0]).load(values[1])

    return _brick_like(array)(array, types.intp), emit


@intrinsic
def get(typing: Any, rows: Any, row: Any) -> Any:
    """Return the brick rows[row]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _access(context, builder, rows, values[0]).load(builder.mul(values[1], values[1].type(POINTS)))

    return _brick_like(rows)(rows, types.intp), emit


@intrinsic
def put(typing: Any, rows: Any, row: Any, brick: Any) -> Any:
    """Set rows[row] to a brick."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _access(context, builder, rows, values[0]).store(values[2], builder.mul(values[1], values[1].type(POINTS)))

    return types.void(rows, types.intp, brick), emit


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Return `chosen` at the points of `mask`, and `other` elsewhere. One of them may be a number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bricks = _emit_bricks(context, builder, signature.args[1:], values[1:])
        return builder.select(builder.bitcast(values[0], _BITS), *bricks)

    return (chosen if isinstance(chosen, Vector) else other)(types.int64, chosen, other), emit


@intrinsic
def total(typing: Any, brick: Any) -> Any:
    """Return the sum over a brick's points, as a float64."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        [sums] = values
        while half := sums.type.count // 2:
            sums = builder.fadd(*(emit_shuffle(builder, list(range(at, at + half)), sums) for at in (0, half)))
        return context.cast(builder, builder.extract_element(sums, ir.IntType(32)(0)), brick.number, types.float64)

    return types.float64(brick), emit


@intrinsic
def count_of(typing: Any, mask: Any) -> Any:
    """Return the number of points in a mask."""
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(*values)


@intrinsic
def _points_in_a_line(typing: Any, pool: Any) -> Any:
    return types.intp(pool), lambda context, *_: context.get_constant(types.intp, 8 * CACHE_LINE // pool.dtype.bitwidth)


@inlined
def prefetch_brick(pool: np.ndarray, brick: int) -> None:
    """Start to bring one row of a pool into the cache. It need not exist."""
    for point in range(0, POINTS, _points_in_a_line(pool)):
        prefetch(pool, brick * POINTS + point)


def _sum_of_neighbours(shape: tuple[int, ...], axis: int) -> Any:
    own, side = np.arange(POINTS).reshape(shape), shape[axis]
    below = np.concatenate([own + POINTS, own], axis).take(range(side - 1, 2 * side - 1), axis)
    above = np.concatenate([own, own + POINTS], axis).take(range(1, side + 1), axis)

    @intrinsic
    def sum_of_neighbours(typing: Any, low: Any, brick: Any, high: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            sides = (below, values[0]), (above, values[2])
            return builder.fadd(*(emit_shuffle(builder, order.ravel().tolist(), values[1], by) for order, by in sides))

        return brick(low, brick, high), emit

    return sum_of_neighbours


def _first_axis_last(shape: tuple[int, ...]) -> Any:
    order = np.moveaxis(np.arange(POINTS).reshape(shape), 0, -1).ravel().tolist()

    @intrinsic
    def first_axis_last(typing: Any, brick: Any) -> Any:
        return brick(brick), lambda context, builder, signature, values: emit_shuffle(builder, order, *values)

    return first_axis_last


# Each takes the bricks below, here and above along one axis, and returns the sum of each point's two neighbours on it.
cube_x, cube_y, cube_z = (_sum_of_neighbours((4, 4, 4), axis) for axis in range(3))
square_x, square_y = (_sum_of_neighbours((8, 8), axis) for axis in range(2))
# Each returns a brick with its first axis moved to the end.
rotated_cube, rotated_square = _first_axis_last((4, 4, 4)), _first_axis_last((8, 8))
