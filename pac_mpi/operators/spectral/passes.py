"""The tables that make a compiled pass one kind of transform or another. See `Series` for the kinds."""

from typing import NamedTuple

import numpy as np

from pac_mpi.operators.spectral.batches import mixing_factors
from pac_mpi.operators.spectral.cosines import Wave, backward_factors, forward_factors, reordered
from pac_mpi.operators.spectral.layout import Series, mode_numbers
from pac_mpi.operators.spectral.line_ffts import BatchFft
from pac_mpi.operators.spectral.vector_loops import Pass, lines_to_modes, modes_to_lines


class Passes(NamedTuple):
    """Both directions of the transform along one axis."""

    forward: Pass
    backward: Pass
    fft: BatchFft
    """The owner of the memory that the passes' calls point to, which must live as long as they do."""


def make_passes(
    series: Series, size: int, numbers: np.ndarray, gains: np.ndarray, dtype: np.dtype, wave: Wave
) -> Passes:
    """Return the passes that keep the modes with these `numbers`, each times its gain. A Fourier series has none."""
    if series is Series.COSINE:
        return _cosine_passes(size, gains, dtype, wave)
    if series is Series.UNPACKING:
        return _unpacking_passes(size, numbers, gains, dtype)
    fft, no_mixes = BatchFft(size, dtype), (np.zeros((0, 3), np.intp), np.zeros((0, 8), dtype))
    forward = fft.make_pass(np.arange(size), fft.order[numbers], *no_mixes)
    return Passes(forward, fft.make_pass(fft.order, -numbers % size, *no_mixes), fft)


def _cosine_passes(size: int, gains: np.ndarray, dtype: np.dtype, wave: Wave) -> Passes:
    """Return the passes of Makhoul's method, in the notation of the module `cosines`."""
    kept = len(gains)
    fft, points = BatchFft(size, dtype, spare=kept + 1), reordered(np.arange(size), size)
    rows, k, a = fft.spare_rows[:kept], np.arange(kept), gains * forward_factors(size, kept, wave)
    triples = np.stack([rows, fft.order[k], fft.order[-k]], axis=1)
    forward = fft.make_pass(points, rows, triples, mixing_factors(a, a.conj(), dtype, (False, False)))

    k, b, c = backward_factors(size, kept, wave)
    own, mirrored = np.where(k < kept, k, size - k), np.where(size - k < kept, size - k, k)
    triples = np.stack([-k % size, rows[own], rows[mirrored]], axis=1)
    factors = mixing_factors(b / gains[own], c / gains[mirrored], dtype, (False, False))
    return Passes(forward, fft.make_pass(fft.order[points], rows, triples, factors), fft)


def _unpacking_passes(size: int, numbers: np.ndarray, gains: np.ndarray, dtype: np.dtype) -> Passes:
    """Return passes that part Z = A + iB into the FFTs of two real lines. `numbers` has each k for A_k, then B_k."""
    fft = BatchFft(size, dtype, spare=len(numbers))
    rows, (of_a, of_b) = fft.spare_rows, np.argsort(numbers, kind="stable").reshape(-1, 2).T
    a = gains.astype(complex) / 2
    a[of_b] *= -1j
    triples = np.stack([rows, fft.order[numbers], fft.order[-numbers]], axis=1)
    forward = fft.make_pass(np.arange(size), rows, triples, mixing_factors(a, a.conj(), dtype))

    k = mode_numbers(min(size, len(numbers) - 1))
    of_a, of_b = of_a[np.abs(k)], of_b[np.abs(k)]
    triples, b = np.stack([-k % size, rows[of_a], rows[of_b]], axis=1), 1 / gains[of_a]
    factors = mixing_factors(b, 1j * b, dtype, (k < 0, k < 0))
    return Passes(forward, fft.make_pass(fft.order, rows, triples, factors), fft)


class CosineLines:
    """The cosine transform along z, with the methods of `RealFfts`. Two lines at a time form one complex line.

    Each complex item of `modes` holds two real modes, the last beside a 0 if `kept` is odd. `order` lists those pairs.
    """

    def __init__(self, size: int, kept: int, order: np.ndarray, dtype: np.dtype, wave: Wave) -> None:
        self._size, self._dtype = size, dtype
        forward, backward, self._fft = _cosine_passes(size, np.ones(kept), dtype, wave)
        self._batch = forward.batch.view(dtype)
        modes = np.add.outer(2 * order, [0, 1]).ravel()
        # Nothing writes to the last spare row, which so supplies the 0. It comes back to a row that is then set anew.
        self._forward = forward._replace(mode_rows=self._fft.spare_rows[modes])
        self._backward = backward._replace(mode_rows=np.where(modes < kept, self._forward.mode_rows, 0))

    def forward(self, points: np.ndarray, modes: np.ndarray, first: int, ahead: int) -> None:
        lines = points.reshape(-1, self._size)
        lines_to_modes(self._batch, self._forward, lines, modes.view(self._dtype), first, ahead)

    def backward(self, points: np.ndarray, modes: np.ndarray, first: int, ahead: int) -> None:
        lines = points.reshape(-1, self._size)
        modes_to_lines(self._batch, self._backward, lines, modes.view(self._dtype), first, ahead)
