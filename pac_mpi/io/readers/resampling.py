"""The values of a stored array at the points of a finer or a coarser grid over the same box."""

from collections.abc import Callable

import numpy as np

from pac_mpi.grid.decomposition import Piece
from pac_mpi.io.readers.base import StoredArray


class Resampler:
    """Samples `stored` on a grid of `shape`. That and `walls` are in the order in which `stored` is indexed."""

    def __init__(self, stored: StoredArray, shape: tuple[int, ...], walls: tuple[bool, ...]) -> None:
        self._stored, self._shape, self._walls = stored, shape, walls

    def nearest(self, wanted: Piece) -> np.ndarray:
        """Return the nearest stored value, in its stored type, to each of the grid's points in `wanted`."""
        values, places = self._surroundings(wanted)
        return values[np.ix_(*(below + (fraction > 0.5) for below, fraction in places))]

    def linear(self, wanted: Piece, convert: Callable[[np.ndarray], np.ndarray] = np.asarray) -> np.ndarray:
        """Interpolate `convert` of the stored values at the grid's points in `wanted`. Their bounds still hold."""
        values, places = self._surroundings(wanted)
        values = convert(values).astype(np.float64)
        for axis, (below, fraction) in enumerate(places):
            weight = fraction.reshape(-1, *[1] * (len(places) - axis - 1))
            lower, upper = (values.take(below + step, axis) for step in (0, 1))
            values = lower + weight * (upper - lower)
        return values

    def _surroundings(self, wanted: Piece) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        """Return the stored values around `wanted`, and along each axis where its points lie among them."""
        places = [_places(*axis) for axis in zip(wanted, self._stored.shape, self._shape, self._walls, strict=True)]
        values = self._read_wrapped(tuple(slice(int(below[0]), int(below[-1]) + 2) for below, _ in places))
        return values, [(below - below[0], fraction) for below, fraction in places]

    def _read_wrapped(self, piece: Piece) -> np.ndarray:
        """Read a piece that may reach one point past the end of each axis, where the first point comes again."""
        for axis, (part, size) in enumerate(zip(piece, self._stored.shape, strict=True)):
            if part.stop > size:
                halves = [(*piece[:axis], half, *piece[axis + 1 :]) for half in (slice(part.start, size), slice(0, 1))]
                return np.concatenate([self._read_wrapped(half) for half in halves], axis)
        return self._stored[piece]


def _places(part: slice, old: int, new: int, walls: bool) -> tuple[np.ndarray, np.ndarray]:
    """Locate `part` of `new` points among `old` ones: the index below each, and the fraction of the way to the next."""
    halves = (2 * np.arange(part.start, part.stop) + walls) * old - walls * new
    # Beyond its last point, a field with walls is flat: the next point is that one's mirror image.
    below, remainder = np.divmod(halves.clip(0, 2 * new * (old - 1)) if walls else halves, 2 * new)
    return below, remainder / (2 * new)
