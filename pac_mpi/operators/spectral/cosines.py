"""The cosine transform of an axis with walls, by an FFT of the same length N (Makhoul's method).

The even points, followed by the odd ones backward, are every other point of the doubled axis: v_m lies 2m + ½ cells
from the wall. With V the FFT of v and θ = πk/N, the DCT-II and the way back are

    C_k = Σ_m v_m·cos θ(2m + ½) = (e^(−iθ/2)·V_k + e^(iθ/2)·V_(−k))/2,        V_k = e^(iθ/2)·(C_k − i·C_(N−k)).

They hold for complex points too. There and back multiplies by N, and C_0 is the plain sum, as on a periodic axis.
"""

from typing import NamedTuple

import numpy as np

from pac_mpi.operators.spectral.layout import mode_numbers


class Wave(NamedTuple):
    """How the transform along an axis with walls departs from the DCT-II and its inverse."""

    shift: float = 0.5
    """The forward transform takes v_m to lie 2m + shift cells from the wall."""
    sine: bool = False
    """The way back sums sines in place of cosines. Every other point gets the wrong sign."""


def reordered(points: np.ndarray, size: int) -> np.ndarray:
    """Return the place m of each of `points` in the reordered line v."""
    return np.where(points % 2, size - 1 - points // 2, points // 2)


def forward_factors(size: int, kept: int, wave: Wave) -> np.ndarray:
    """Return the a in C_k = a·V_k + conj(a)·V_(−k), for the `kept` lowest k."""
    return np.exp(-1j * np.pi * wave.shift / size * np.arange(kept)) / 2


def backward_factors(size: int, kept: int, wave: Wave) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the k at which V_k is not 0, and b and c in V_k = b·C_k + c·C_(N−k). A dropped mode's factor is 0."""
    k = mode_numbers(min(size, 2 * kept - 1)) % size
    phase = np.exp(0.5j * np.pi / size * k)
    own, mirrored = phase * (k < kept), -1j * phase * (size - k < kept)
    return (k, -1j * own * (k > 0), 1j * mirrored) if wave.sine else (k, own, mirrored)
