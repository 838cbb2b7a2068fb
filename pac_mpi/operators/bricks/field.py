"""A field on bricks: how it is made from dense boxes, read as such, and moved to other bricks."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pac_mpi.grid.decomposition import Piece, extent
from pac_mpi.operators.bricks.pool import LIVE, Bricks, Shapes
from pac_mpi.operators.bricks.tiling import Tiling
from pac_mpi.support.arrays import aligned_zeros
from pac_mpi.support.compiled import compiled, inlined


class BrickField(NamedTuple):
    """This rank's part of a sparse field: its bricks, and the pool of their values. Nothing here is collective.

    A tile that sleeps in a solid reads −1.
    """

    bricks: Bricks
    values: np.ndarray

    @classmethod
    def from_boxes(
        cls,
        tiling: Tiling,
        read: Callable[[Piece], Any],
        dtype: DTypeLike,
        boxes: Iterable[Piece] | None = None,
        most_bytes: float = math.inf,
    ) -> "BrickField":
        """Return the field in which only mixed tiles have bricks.

        Args:
            tiling: The tiles.
            read: Gives the values on a part of this rank's block, as anything that broadcasts to it.
            dtype: The type of the values.
            boxes: The parts to read, of whole tiles and in any order; by default `tiling.boxes()`.
            most_bytes: The size of the bricks beyond which it raises MemoryError.
        """
        labels, parts = np.empty(tiling.shape, np.int64), []
        for piece in tiling.boxes() if boxes is None else boxes:
            values, tiles = np.asarray(read(piece), dtype), tiling.tiles_of(piece)
            if values.size == 1 and abs(values.item()) == 1:
                labels[tiles] = values.item()
                continue
            box = np.require(np.broadcast_to(values, extent(piece)), requirements=["C", "W"])
            edges = [each[part.start : part.stop + 1] for each, part in zip(tiling.edges, tiles, strict=True)]
            edges = [np.arange(2)] * (3 - box.ndim) + [each - each[0] for each in edges]
            kept, found = np.empty(box.size, dtype), np.empty(extent(tiles), np.int64)
            size, labels[tiles] = _keep_mixed(_in_3d(box), *edges, found.reshape(-1), kept), found
            if (most_bytes := most_bytes - size * kept.itemsize) < 0:
                raise MemoryError
            if size:
                places = np.argwhere(found == LIVE) + [part.start for part in tiles]
                parts.append((np.ravel_multi_index(places.T, tiling.shape), kept[:size].copy()))
        bricks = Bricks(tiling, labels)
        values = aligned_zeros([bricks.size], np.dtype(dtype))
        while parts:
            numbers, kept = parts.pop()
            numbers = bricks.tiles.searchsorted(numbers)
            sizes = bricks.starts[numbers + 1] - bricks.starts[numbers]
            _copy_bricks(kept, np.cumsum(sizes) - sizes, sizes, values, bricks.starts[numbers])
        return cls(bricks, values)

    def read(self, piece: Piece) -> np.ndarray:
        """Return the values on a box of this rank's block. Its slices may have steps."""
        bricks, tiling = self.bricks, self.bricks.tiling
        wanted = zip(piece, tiling.grid.local_shape, strict=True)
        points = [np.arange(*part.indices(size)) for part, size in wanted]
        box = np.empty([len(each) for each in points], self.values.dtype)
        points = [np.zeros(1, np.int64)] * (3 - box.ndim) + points
        along = zip(points, tiling.three_axes, strict=True)
        x, y, z = (np.stack([each, (each + axis.start) // axis.side - axis.first]) for each, axis in along)
        _read(self.values, bricks.shapes, _in_3d(bricks.labels), bricks.tiles, x, y, z, _in_3d(box))
        return box

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the values at some points of this rank's block, whose indices are a row for each axis."""
        bricks, tiling = self.bricks, self.bricks.tiling
        along = zip(points, tiling.axes, strict=True)
        tiles = np.ravel_multi_index(
            [(each + axis.start) // axis.side - axis.first for each, axis in along], tiling.shape
        )
        labels = bricks.labels.reshape(-1)[tiles]
        found, live = np.where(labels == 1, 1.0, -1.0), labels == LIVE
        which, offsets = np.searchsorted(bricks.tiles, tiles[live]), 0
        for axis in range(-len(points), 0):
            offsets = offsets * bricks.shapes.extents[which, axis].astype(np.int64)
            offsets += points[axis, live] - bricks.shapes.corners[which, axis]
        found[live] = self.values[bricks.starts[which] + offsets]
        return found

    def on(self, other: Bricks) -> np.ndarray:
        """Return the pool of this field on `other` bricks of the same tiling."""
        own, values = self.bricks, aligned_zeros([other.size], self.values.dtype)
        labels, sizes = own.labels.reshape(-1)[other.tiles], np.diff(other.starts)
        kept, starts = labels == LIVE, other.starts[:-1]
        _copy_bricks(
            self.values, own.starts[own.tiles.searchsorted(other.tiles[kept])], sizes[kept], values, starts[kept]
        )
        pure = np.repeat(np.array([-1, 1], values.dtype), most := other.tiling.side**other.tiling.ndim)
        _copy_bricks(pure, most * (labels[~kept] == 1), sizes[~kept], values, starts[~kept])
        return values


def _in_3d(box: np.ndarray) -> np.ndarray:
    return box.reshape(math.prod(box.shape[:-2]), *box.shape[-2:])


@compiled("intp(real[:, :, ::1], int64[::1], int64[::1], int64[::1], int64[::1], real[::1])")
def _keep_mixed(
    box: np.ndarray, along_x: np.ndarray, along_y: np.ndarray, along_z: np.ndarray, labels: np.ndarray, kept: np.ndarray
) -> int:
    """Label the tiles between the edges `along` each axis, list the mixed ones' values, and return how many."""
    size = tile = np.intp(0)
    for i in range(len(along_x) - 1):
        for j in range(len(along_y) - 1):
            for k in range(len(along_z) - 1):
                first, at = box[along_x[i], along_y[j], along_z[k]], np.uintp(size)
                is_pure = abs(first) == 1
                for x in range(along_x[i], along_x[i + 1]):
                    for y in range(along_y[j], along_y[j + 1]):
                        for z in range(np.uintp(along_z[k]), np.uintp(along_z[k + 1])):
                            kept[at] = value = box[x, y, z]
                            is_pure &= value == first
                            at += np.uintp(1)
                labels[tile], size = (int(first), size) if is_pure else (LIVE, np.intp(at))
                tile += 1
    return int(size)


@compiled(
    "void(real[::1], Shapes, int64[:, :, ::1], int64[::1], int64[:, ::1], int64[:, ::1], int64[:, ::1], "
    "real[:, :, ::1])"
)
def _read(
    values: np.ndarray,
    shapes: Shapes,
    labels: np.ndarray,
    tiles: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    box: np.ndarray,
) -> None:
    """Fill `box`. Along each axis, the first row lists its points, and the second their tiles."""
    starts, extents, corners = shapes
    for i in range(box.shape[0]):
        for j in range(box.shape[1]):
            last, label, row = -1, 0, 0
            for k in range(box.shape[2]):
                if z[1, k] != last:
                    last, label = z[1, k], labels[x[1, i], y[1, j], z[1, k]]
                    if label == LIVE:
                        brick = _first_from(tiles, (x[1, i] * labels.shape[1] + y[1, j]) * labels.shape[2] + last)
                        line = (x[0, i] - corners[brick, 0]) * extents[brick, 1] + y[0, j] - corners[brick, 1]
                        row = starts[brick] + line * extents[brick, 2] - corners[brick, 2]
                box[i, j, k] = values[row + z[0, k]] if label == LIVE else 1 if label == 1 else -1


@inlined
def _first_from(rising: np.ndarray, value: int) -> int:
    """Return the index of the first item that is `value` or more. Numba takes seconds to compile its own search."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


@compiled("void(real[::1], int64[::1], int64[::1], real[::1], int64[::1])")
def _copy_bricks(source: np.ndarray, starts: np.ndarray, sizes: np.ndarray, target: np.ndarray, to: np.ndarray) -> None:
    for brick in range(len(sizes)):
        old, new = source[starts[brick] :], target[to[brick] :]
        for i in range(sizes[brick]):
            new[i] = old[i]
