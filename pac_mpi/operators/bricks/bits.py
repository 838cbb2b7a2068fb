"""A bit for each point of a brick: a word for each x, with the bit 8y + z, by the point's place in the whole tile."""

from typing import Any

import numpy as np

from pac_mpi.operators.bricks.planes import PLANE, load_plane, unlike
from pac_mpi.operators.bricks.pool import Bricks, Shapes
from pac_mpi.operators.bricks.tiling import SIDE, Tiling
from pac_mpi.support.compiled import inlined
from pac_mpi.support.vectors import vector_loop


def bits_unlike(bricks: Bricks, values: np.ndarray, number: float) -> np.ndarray:
    """Return a row of words for each brick, with the bits of the points at which a pool differs from `number`."""
    words = np.zeros((len(bricks.tiles), SIDE), np.uint64)
    _list_words(values, bricks.shapes, block_corner(bricks.tiling), number, words)
    return words


def bits_of_pieces(tiling: Tiling, tiles: np.ndarray) -> np.ndarray:
    """Return a row of words for each of some tiles, with the bits of all points of this rank's piece."""
    x, y, z = (axis.reached(0)[1][each, 0] for axis, each in zip(tiling.three_axes, tiling.places(tiles), strict=True))
    return (PLACES[x] * (ROWS[y] * z.astype(np.uint64))[:, None]).astype(np.uint64, copy=False)


def block_corner(tiling: Tiling) -> tuple[int, ...]:
    """Return the first point of this rank's block, along three axes."""
    return tuple(axis.start for axis in tiling.three_axes)


PLACES = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
"""For each byte, its eight bits."""
ROWS = PLACES.view("<u8")[:, 0].astype(np.uint64)
"""For each byte of places along y, the word that has the first bit of each such row."""


@inlined
def word_unlike(values: Any, shapes: Any, corner: Any, brick: int, x: int, number: Any) -> Any:
    """Return the word of the points that differ from `number`, in the plane x of a brick's own planes."""
    starts, extents, corners = shapes
    rows, length = np.intp(extents[brick, 1]), np.intp(extents[brick, 2])
    start = starts[brick] + x * rows * length
    if rows * length == PLANE:
        return unlike(load_plane(values, np.intp(values.ctypes.data) + start * values.itemsize), number)
    word = np.uint64(0)
    first = (corner[1] + corners[brick, 1]) % SIDE * SIDE + (corner[2] + corners[brick, 2]) % SIDE
    for y in range(rows):
        for z in range(length):
            word |= np.uint64(values[start + y * length + z] != number) << np.uint64(first + SIDE * y + z)
    return word


@vector_loop("void(real[::1], Shapes, UniTuple(intp, 3), real, uint64[:, ::1])")
def _list_words(values: np.ndarray, shapes: Shapes, corner: Any, number: float, words: np.ndarray) -> None:
    _, extents, corners = shapes
    for brick in range(len(words)):
        first = (corner[0] + corners[brick, 0]) % SIDE
        for x in range(np.intp(extents[brick, 0])):
            words[brick, first + x] = word_unlike(values, shapes, corner, brick, x, number)
