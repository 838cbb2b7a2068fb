"""The operations of the FFT's loops on a batch: `batch[row, lane]`, with a line in each lane.

A row of a batch fills one cache line, and is moved as one vector. Nothing here checks a bound.
"""

from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pac_mpi.support.arrays import CACHE_LINE
from pac_mpi.support.vectors import ArrayAccess, emit_shuffle

_Rows = partial(ArrayAccess, size=CACHE_LINE)


@intrinsic
def lines_in(typing: Any, batch: Any) -> Any:
    """Return how many lines a batch holds, `batch.shape[1]`, as a constant."""
    return types.intp(batch), lambda *_: cgutils.intp_t(8 * CACHE_LINE // batch.dtype.bitwidth)


def _emit_transpose(builder: Any, vectors: list[Any]) -> list[Any]:
    """Transpose a square: each round deals the even items of two vectors to one, and the odd items to another."""
    lanes = len(vectors)
    parts = vectors[0].type.count // lanes
    orders = [[parts * (2 * lane + odd) + part for lane in range(lanes) for part in range(parts)] for odd in range(2)]
    for _ in range(lanes.bit_length() - 1):
        pairs = list(zip(vectors[::2], vectors[1::2], strict=True))
        vectors = [emit_shuffle(builder, order, *pair) for order in orders for pair in pairs]
    return vectors


def _transposer(into_batch: bool) -> Any:
    @intrinsic
    def transpose(typing: Any, lines: Any, first: Any, last: Any, point: Any, batch: Any, rows: Any) -> Any:
        """Copy a square between lines[min(first + lane, last), point + i] and batch[rows[point + i], lane]."""

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            outer, inner, row_of = (_Rows(context, builder, signature.args[at], values[at]) for at in (0, 4, 5))
            first, last, point = values[1:4]
            steps = [first.type(lane) for lane in range(inner.lanes)]
            numbers = (builder.add(first, step) for step in steps)
            in_lines = [(builder.select(builder.icmp_signed("<", each, last), each, last), point) for each in numbers]
            in_batch = [(builder.load(row_of.pointer(builder.add(point, step))), 0) for step in steps]
            sides = (outer, in_lines), (inner, in_batch)
            (source, sources), (target, targets) = sides if into_batch else reversed(sides)
            vectors = _emit_transpose(builder, [source.load(*index) for index in sources])
            # Backward, so that the last line overwrites what the lanes beyond it left there.
            for vector, index in reversed(list(zip(vectors, targets, strict=True))):
                target.store(vector, *index)

        return types.void(lines, types.intp, types.intp, types.intp, batch, rows), emit

    return transpose


transpose_to_batch, transpose_to_lines = _transposer(into_batch=True), _transposer(into_batch=False)


@intrinsic
def copy_lanes(typing: Any, source: Any, origin: Any, target: Any, goal: Any, count: Any) -> Any:
    """Copy `count` items, or a cache line of them if that is less, from source[origin] on to target[goal] on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        read, written = _Rows(context, builder, source, values[0]), _Rows(context, builder, target, values[2])
        origin, goal, count = *(cgutils.unpack_tuple(builder, values[at]) for at in (1, 3)), values[4]
        whole = builder.icmp_signed(">=", count, count.type(written.lanes))
        with builder.if_else(whole, likely=True) as (at_once, singly):
            with at_once:
                written.store(read.load(*origin), *goal)
            with singly:
                starts = read.pointer(*origin), written.pointer(*goal)
                for lane in range(written.lanes - 1):
                    with builder.if_then(builder.icmp_signed(">", count, count.type(lane))):
                        first, second = (cgutils.gep(builder, start, lane) for start in starts)
                        builder.store(builder.load(first), second)

    index = types.UniTuple(types.intp, 2)
    return types.void(source, index, target, index, types.intp), emit


@intrinsic
def clear_row(typing: Any, batch: Any, row: Any) -> Any:
    """Set batch[row] = 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = _Rows(context, builder, batch, values[0])
        rows.store(rows.vector(None), values[1], 0)

    return types.void(batch, types.intp), emit


def mixing_factors(
    a: np.ndarray, b: np.ndarray, dtype: np.dtype, conjugated: tuple[Any, Any] = (False, True)
) -> np.ndarray:
    """Return the table with which `mix` forms each a·first + b·second, where either term may be `conjugated`.

    For each term, a row holds the factors of its real and imaginary parts, and then of those parts swapped.
    """
    columns = []
    for factor, is_conjugated in zip((a, b), conjugated, strict=True):
        sign = np.where(is_conjugated, -1, 1)
        columns += [factor.real, sign * factor.real, -sign * factor.imag, factor.imag]
    return np.stack(columns, axis=1).astype(dtype)


@intrinsic
def mix(typing: Any, batch: Any, triples: Any, factors: Any, entry: Any) -> Any:
    """Set batch[k] = a·batch[p] + b·batch[q], for one entry (k, p, q) of `triples` and its `mixing_factors`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows, index, numbers = (_Rows(context, builder, signature.args[at], values[at]) for at in range(3))
        target, *sources = (builder.load(index.pointer(values[3], place)) for place in range(3))
        pairs = builder.bitcast(numbers.pointer(values[3], 0), ir.VectorType(rows.vector.element, 2).as_pointer())
        terms, parts = [], rows.vector.count
        for place in range(4):
            pair, term = builder.load(cgutils.gep(builder, pairs, place), align=4), rows.load(sources[place // 2], 0)
            term = emit_shuffle(builder, [part ^ place % 2 for part in range(parts)], term)
            terms.append(builder.fmul(emit_shuffle(builder, [0, 1] * (parts // 2), pair), term, flags=["contract"]))
        rows.store(reduce(partial(builder.fadd, flags=["contract"]), terms), target, 0)

    return types.void(batch, triples, factors, types.intp), emit


@intrinsic
def call_each(typing: Any, calls: Any) -> Any:
    """Call each C function calls[i, 0] with its pointer calls[i, 1]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        table, kind = _Rows(context, builder, calls, *values), ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        with cgutils.for_range(builder, builder.extract_value(table.array.shape, 0)) as loop:
            function, pointer = (builder.load(table.pointer(loop.index, place)) for place in range(2))
            builder.call(builder.inttoptr(function, kind.as_pointer()), [builder.inttoptr(pointer, cgutils.voidptr_t)])

    return types.void(calls), emit
