"""Cutting a rank's block into boxes that suit tiles and chunks, for fields that are never dense."""

import math
from collections.abc import Iterator
from itertools import pairwise, product

from pac_mpi.grid.decomposition import Piece, extent


def aligned_pieces(block: Piece, side: int, transposed: bool = False, points: int = 1 << 22) -> Iterator[Piece]:
    """Cut `block` into pieces of itself, at multiples of `side` on the whole grid.

    They come in the order of a file that is indexed [x, y, z], or [z, y, x] if `transposed`, and are as thin along its
    first axis and as long along its last as about so many `points` allow.
    """
    order = -1 if transposed else 1
    parts, cuts = block[::order], []
    for axis, part in enumerate(parts):
        across = math.prod(min(side, size) for size in extent(parts[:axis])) * math.prod(extent(parts[axis + 1 :]))
        step = side * max(1, points // (side * across))
        edges = [part.start, *range(part.start // side * side + step, part.stop, step), part.stop]
        cuts.append([slice(start - part.start, stop - part.start) for start, stop in pairwise(edges)])
    return (piece[::order] for piece in product(*cuts))
