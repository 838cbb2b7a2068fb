"""How a grid is divided among ranks. Plain arithmetic, so it also plans for ranks that do not exist."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from pac_mpi.errors import InputError
from pac_mpi.support.checks import whole

Piece = tuple[slice, ...]

# Slabs save one of two exchanges, which is worth this much more work on the busiest rank.
_SLAB_PREFERENCE = 1.1
# Receiving a point of a halo, and filtering it along z, against a whole sweep of a point.
_HALO_COSTS = 1.0, 1.3


def share(size: int, parts: int, part: int) -> slice:
    """The indices of `range(size)` that belong to `part`, by the rule of mpi4py-fft."""
    quotient, remainder = divmod(size, parts)
    start = part * quotient + min(part, remainder)
    return slice(start, start + quotient + (part < remainder))


def owner(size: int, parts: int, indices: np.ndarray) -> np.ndarray:
    """Return, for each of `indices`, the part whose `share` of `range(size)` has it."""
    quotient, remainder = divmod(size, parts)
    return np.maximum(indices // (quotient + 1), (indices - remainder) // quotient)


def halo_size(size: int, own: int, radius: int) -> int:
    """Count the indices of an axis that lie within `radius` of a block of `own` indices, but outside it."""
    return min(2 * radius, size - own)


def length(part: slice) -> int:
    """The number of indices in a slice with a start and a stop."""
    return int(part.stop - part.start)


def extent(piece: Piece) -> tuple[int, ...]:
    """The shape of a piece."""
    return tuple(map(length, piece))


def shifted(piece: Piece, origin: Piece) -> Piece:
    """A piece of the block `origin`, in the indices of the array that holds that block."""
    return tuple(
        slice(block.start + part.start, block.start + part.stop) for part, block in zip(piece, origin, strict=True)
    )


def pieces(shape: Sequence[int], points: int = 1 << 14) -> Iterator[Piece]:
    """Cut an array, in memory order, into contiguous pieces of whole lines along its last axis.

    A piece has at most `points` points, or one line, so that temporary arrays stay small.
    """
    steps = [max(1, points // max(1, math.prod(shape[axis + 1 :]))) for axis in range(len(shape) - 1)]
    return product(*map(even_cuts, shape, [*steps, max(1, shape[-1])]))


def even_cuts(size: int, most: int) -> list[slice]:
    """The fewest parts of `range(size)` with at most `most` indices each, the longest first."""
    count = -(-size // most)
    return [share(size, count, part) for part in range(count)]


def largest_block(shape: Sequence[int], process_grid: Sequence[int]) -> tuple[int, ...]:
    """The shape of the block of rank 0, which no other block exceeds."""
    parts = (*process_grid, 1)
    return tuple(-(-size // count) for size, count in zip(shape, parts, strict=False))


def choose_process_grid(
    shape: Sequence[int], ranks: int, requested: Sequence[int] | None = None, radii: Sequence[int] | None = None
) -> tuple[int, int]:
    """The ranks along x and y: `requested` if it can work, else the best for FFTs, or for a stencil of `radii`."""
    layouts = _layouts(shape, ranks)
    if not layouts:
        raise InputError(
            f"a grid of shape {list(shape)} cannot be divided among {ranks} ranks, as each needs at least one "
            f"point along every divided axis; rank counts that work: {_nearby_rank_counts(shape, ranks)}"
        )
    if requested is None:
        return min(
            layouts, key=lambda layout: _cost_with_halos(shape, layout, radii) if radii else _cost(shape, layout)
        )
    counts = [whole("process_grid", count) for count in requested]
    if len(counts) in (1, 2) and (layout := (counts[0], math.prod(counts[1:]))) in layouts:
        return layout
    raise InputError(
        f"process_grid = {counts} cannot work for shape {list(shape)} on {ranks} ranks: it gives the ranks "
        "along x and, in 3D only, y; their product is the rank count, and neither exceeds its axis. "
        f"Leave it out, or on {ranks} ranks use one of {', '.join(str(list(each)) for each in layouts)}"
    )


def _layouts(shape: Sequence[int], ranks: int) -> list[tuple[int, int]]:
    most_along_y = shape[1] if len(shape) == 3 else 1
    return [
        (ranks // along_y, along_y)
        for along_y in range(1, min(ranks, most_along_y) + 1)
        if ranks % along_y == 0 and ranks // along_y <= shape[0]
    ]


def _cost(shape: Sequence[int], layout: tuple[int, int]) -> tuple[float, int, int]:
    """Rank a layout for the FFT: by the work of the busiest rank, then the messages, then the ranks along y."""
    points = math.prod(largest_block(shape, layout))
    return points * (1 if layout[1] == 1 else _SLAB_PREFERENCE), sum(layout), layout[1]


def _cost_with_halos(shape: Sequence[int], layout: tuple[int, int], radii: Sequence[int]) -> tuple[float, int, int]:
    """Return what `_cost` does, for ranks that also receive the halos of a stencil of `radii`."""
    block = largest_block(shape, layout)
    shares = (halo_size(*each) / each[1] for each in zip(shape, block, radii, strict=True))
    halos = sum(cost * share for cost, share in zip(_HALO_COSTS, shares, strict=False))
    return math.prod(block) * (1 + halos), sum(layout), layout[1]


def _nearby_rank_counts(shape: Sequence[int], ranks: int) -> str:
    most = math.prod(shape[:2]) if len(shape) == 3 else shape[0]
    counts: list[int] = []
    for count in range(min(ranks, most), 0, -1):
        if len(counts) == 4:
            break
        if _layouts(shape, count):
            counts.append(count)
    return ", ".join(map(str, reversed(counts)))
