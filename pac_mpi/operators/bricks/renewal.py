"""Which tiles need bricks: those within some distance of both phases, or of one and a mask's solid.

The points of a phase are widened along one axis after another. After each axis their places along it no longer
matter, so a tile's 512 bits shrink to 64, to 8 and to one.
"""

import math
from collections.abc import Sequence

import numpy as np

from pac_mpi.operators.bricks.bits import PLACES, bits_of_pieces, bits_unlike
from pac_mpi.operators.bricks.field import BrickField
from pac_mpi.operators.bricks.pool import LIVE, SOLID_TILE, Bricks
from pac_mpi.operators.bricks.surroundings import swap
from pac_mpi.operators.bricks.tiling import SIDE, Axis, Tiling
from pac_mpi.support.compiled import compiled

NO_TILES = np.zeros(0, np.int64)


def renewed(
    field: BrickField,
    distance: Sequence[int],
    solid: BrickField | None = None,
    seeds: np.ndarray = NO_TILES,
    kept: np.ndarray | None = None,
) -> Bricks:
    """Return the bricks that u needs. They depend on neither its present ones nor the ranks.

    Collective.

    Args:
        field: u.
        distance: How far from a tile a phase still counts, in points along each axis.
        solid: 1 in a mask's solid and −1 elsewhere. The solid counts as a third phase, whatever u is there.
        seeds: The numbers of tiles that count as full of both phases.
        kept: The numbers of tiles that get a brick in any case.
    """
    old, tiling = field.bricks, field.bricks.tiling
    labels = kinds = np.where(old.labels == SOLID_TILE, -1, old.labels)
    if solid:
        kinds = np.select([solid.bricks.labels == 1, solid.bricks.labels == LIVE], [SOLID_TILE, LIVE], labels)
    # A tile that sleeps among its like adds nothing to the points at their border.
    borders = np.flatnonzero(_at_a_border(tiling, kinds) | (kinds == LIVE))
    new, count = np.empty(kinds.size, np.int64), np.zeros(kinds.size, np.uint8)
    for phase in [-1, 1] + [SOLID_TILE] * bool(solid):
        if solid and phase == SOLID_TILE:
            tiles, words = _points_of(solid, solid.bricks.labels, 1, borders, NO_TILES)
        else:
            tiles, words = _points_of(field, labels, phase, borders, seeds)
            if solid:
                _leave_out(solid, tiles, words)
        is_near = (kinds == phase).reshape(-1)
        is_near[_tiles_near(tiling, tiles, words, distance)] = True
        new[is_near] = phase
        count += is_near
    new[count > 1] = LIVE
    if kept is not None:
        new[_tiles_near(tiling, kept, bits_of_pieces(tiling, kept), [0] * tiling.ndim)] = LIVE
    return Bricks(tiling, new.reshape(tiling.shape))


def _points_of(
    field: BrickField, labels: np.ndarray, phase: int, borders: np.ndarray, seeds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return tiles, and a row of words for each with the points of a phase: in bricks, at `borders`, and in `seeds`."""
    bricks, full = field.bricks, np.concatenate([borders[labels.reshape(-1)[borders] == phase], seeds])
    words = bits_unlike(bricks, field.values, -phase), bits_of_pieces(bricks.tiling, full)
    return np.concatenate([bricks.tiles, full]), np.concatenate(words)


def _leave_out(solid: BrickField, tiles: np.ndarray, words: np.ndarray) -> None:
    """Clear the bits of the solid's points."""
    bricks, labels = solid.bricks, solid.bricks.labels.reshape(-1)[tiles]
    words[labels == 1] = 0
    words[labels == LIVE] &= ~bits_unlike(bricks, solid.values, -1)[bricks.tiles.searchsorted(tiles[labels == LIVE])]


def _at_a_border(tiling: Tiling, labels: np.ndarray) -> np.ndarray:
    """Return whether each tile has a face on one of another label, or on one whose label only another rank knows."""
    found = np.zeros(labels.shape, bool)
    for index, axis in enumerate(tiling.axes):
        own, marks = np.moveaxis(labels, index, 0), np.moveaxis(found, index, 0)
        differs = own[1:] != own[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
        marks[[0, -1]] |= True if axis.is_divided else own[0] != own[-1]
    return found


def _tiles_near(tiling: Tiling, tiles: np.ndarray, words: np.ndarray, distance: Sequence[int]) -> np.ndarray:
    """Return this rank's tiles within `distance` of the points that any rank gives as `words`. Collective."""
    keys, axes = tiling.keys(tiles), tiling.three_axes
    for index, (axis, each) in enumerate(zip(axes, (0, *distance)[-3:], strict=True)):
        step = math.prod(later.total for later in axes[index + 1 :])
        keys, bits = _widened(axis, step, keys, words, each)
        if axis.is_divided:
            places, entries = keys // step % axis.total, np.stack([keys, bits], axis=1)
            parts = {part: entries[axis.tiles_near(part, 0)[places]] for part in axis.partners(each + SIDE)}
            received = [found.reshape(-1, 2) for found in swap(tiling, axis, parts, np.int64).values()]
            keys, bits = np.concatenate([entries[axis.tiles_near(axis.part, 0)[places]], *received]).T
        order = np.argsort(keys, kind="stable")
        firsts = np.flatnonzero(np.diff(keys := keys[order], prepend=-1))
        keys, bits = keys[firsts], np.bitwise_or.reduceat(bits[order], firsts)
        words = PLACES[bits] if index == 1 else bits.astype("<i8").view(np.uint8).reshape(-1, SIDE)
    return tiling.numbers(keys)


def _widened(
    axis: Axis, step: int, keys: np.ndarray, words: np.ndarray, distance: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the keys of the tiles within `distance` of some points along an axis, and the union of their words.

    A row of `words` has one for each place along the axis, on which the keys of neighbours differ by `step`.
    """
    places, (targets, masks) = keys // step % axis.total, axis.reached(distance)
    found = np.empty((2, targets.shape[1] * len(keys)), np.int64)
    count = _widen(words, keys - places * step, places - axis.first, targets * step, masks, found)
    return found[0, :count], found[1, :count]


@compiled("intp(mode[:, ::1], int64[::1], int64[::1], int64[:, ::1], int64[:, ::1], int64[:, ::1])")
def _widen(
    words: np.ndarray, lines: np.ndarray, rows: np.ndarray, targets: np.ndarray, masks: np.ndarray, found: np.ndarray
) -> int:
    count = 0
    for column in range(targets.shape[1]):
        for i in range(len(words)):
            union, mask = np.int64(0), masks[rows[i], column]
            for place in range(SIDE):
                union |= np.int64(words[i, place]) & -(mask >> place & 1)
            found[0, count], found[1, count] = lines[i] + targets[rows[i], column], union
            count += union != 0
    return count
