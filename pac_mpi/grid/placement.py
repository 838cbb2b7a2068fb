"""Which rank holds which block. A block's *position* counts the blocks before it along each axis.

Slabs and pencils are numbered row by row, as the transforms expect. Blocks with a divided last axis are numbered along
a Z-order curve: launchers give a node consecutive ranks, whose blocks then form a compact brick, and so send few of
their halos over the network.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any


def position_of(ranks_along: tuple[int, ...], rank: Any) -> tuple[Any, ...]:
    """Return the position of the block of `rank`, which may also be an array of ranks."""
    position = [0 * rank for _ in ranks_along]
    for axis, radix, step in _digits(ranks_along):
        rank, digit = divmod(rank, radix)
        position[axis] += digit * step
    return tuple(position)


def rank_at(ranks_along: tuple[int, ...], position: Sequence[int]) -> int:
    """Return the rank that holds the block at `position`."""
    rank = 0
    for axis, radix, step in reversed(_digits(ranks_along)):
        rank = rank * radix + position[axis] // step % radix
    return rank


@cache
def _digits(ranks_along: tuple[int, ...]) -> list[tuple[int, int, int]]:
    """Return the digits of a rank's number, the lowest first: the axis of each, its radix, and its step in blocks."""
    axes = range(len(ranks_along))[::-1]
    if ranks_along[-1] == 1:
        return [(axis, ranks_along[axis], 1) for axis in axes]
    digits, brick = [], [1] * len(ranks_along)
    while growing := [axis for axis in axes if brick[axis] < ranks_along[axis]]:
        axis = min(growing, key=brick.__getitem__)
        rest = ranks_along[axis] // brick[axis]
        radix = next(factor for factor in range(2, rest + 1) if rest % factor == 0)
        digits.append((axis, radix, brick[axis]))
        brick[axis] *= radix
    return digits
