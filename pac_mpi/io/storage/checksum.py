"""A checksum of a field that does not depend on how the field is divided.

It is Σ mix(bits of the value + (1 + index)·0x9E3779B97F4A7C15) modulo 2⁶⁴, over the points in C order, where mix
is the finaliser of SplitMix64. Since mix is a bijection, any change to one value changes the sum.
"""

import math

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from pac_mpi.grid.decomposition import Piece, pieces
from pac_mpi.support.compiled import compiled
from pac_mpi.support.parallel import all_reduce

_PIECE_POINTS = 1 << 17


def partial_checksum(values: np.ndarray, where: Piece, shape: tuple[int, ...], dtype: DTypeLike | None = None) -> int:
    """Return the checksum's terms, summed, for `values` as numbers of `dtype` at `where` in an array of `shape`."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    first = sum(part.start * step for part, step in zip(where, strides, strict=True))
    if values.strides[0] < values.strides[-1]:
        values, strides = values.T, strides[::-1]
    missing, total = 3 - values.ndim, 0
    values, strides = values[(None,) * missing], [0] * missing + strides
    for plane, rows, _ in pieces(values.shape, _PIECE_POINTS):
        for column in range(0, values.shape[2], _PIECE_POINTS):
            piece = np.ascontiguousarray(values[plane, rows, column : column + _PIECE_POINTS], dtype)
            start = first + plane.start * strides[0] + rows.start * strides[1] + column * strides[2]
            total += int(_sum_of_mixes(piece.view(f"u{piece.itemsize}"), start, *strides))
    return total % 2**64


def run_checksum(start: int, values: np.ndarray) -> int:
    """Return the checksum's terms, summed, for consecutive `values` from the flat index `start`."""
    return int(_sum_of_mixes(values.view(f"u{values.itemsize}").reshape(1, 1, -1), start, 0, 0, 1))


def total_checksum(comm: MPI.Intracomm, share: int) -> str:
    """Return the checksum, in hexadecimal, from each rank's `share` of its terms. Collective."""
    # Sums of 32-bit halves are exact in double precision, up to two million ranks.
    high, low = map(int, all_reduce(comm, divmod(share % 2**64, 2**32)))
    return f"{((high << 32) + low) % 2**64:016x}"


@compiled("uint64(word[:, :, ::1], int64, int64, int64, int64)")
def _sum_of_mixes(bits: np.ndarray, first: int, per_plane: int, per_row: int, per_column: int) -> np.uint64:
    word = np.uint64
    total, golden = word(0), word(0x9E3779B97F4A7C15)
    for plane in range(bits.shape[0]):
        for row in range(bits.shape[1]):
            start, step = word(first + plane * per_plane + row * per_row + 1) * golden, word(per_column) * golden
            for i in range(bits.shape[2]):
                z = word(bits[plane, row, i]) + start + word(i) * step
                z = (z ^ (z >> word(30))) * word(0xBF58476D1CE4E5B9)
                z = (z ^ (z >> word(27))) * word(0x94D049BB133111EB)
                total += z ^ (z >> word(31))
    return total
