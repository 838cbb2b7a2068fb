"""FFTs of batches of contiguous lines, cut to a band. Neither direction is normalised."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py_fft import fftw

from pac_mpi.compiled import compiled
from pac_mpi.grid import aligned_zeros


def complex_type(real: np.dtype) -> np.dtype:
    """The complex type of the same precision."""
    return np.result_type(real, np.complex64)


class _Plans(dict[int, Callable[..., np.ndarray]]):
    """FFTW plans from the first lines of `source` to those of `target`, by their count."""

    def __init__(self, source: np.ndarray, target: np.ndarray, kind: int) -> None:
        self._source, self._target, self._kind = source, target, kind

    def __missing__(self, count: int) -> Any:
        # FFTW_MEASURE would pick other plans, and so other last bits, on each start. On contiguous complex
        # lines it gains little. Keeping the input keeps the zeros outside the band.
        flags = (fftw.FFTW_ESTIMATE, fftw.FFTW_PRESERVE_INPUT)
        source, target = self._source[:count], self._target[:count]
        self[count] = fftw.get_planned_FFT(source, target, (1,), self._kind, 1, flags)
        return self[count]


class ComplexLines:
    """Transforms up to `capacity` complex lines of `size` points, of which `kept` modes matter."""

    def __init__(self, size: int, kept: int, capacity: int, dtype: np.dtype) -> None:
        self._positive = (kept + 1) // 2
        self._negative = size - kept // 2
        self.points = aligned_zeros((capacity, size), dtype)
        self._padded = aligned_zeros((capacity, size), dtype)
        self._full = self._padded if kept == size else aligned_zeros((capacity, size), dtype)
        self._forward = _Plans(self.points, self._full, fftw.FFTW_FORWARD)
        self._backward = _Plans(self._padded, self.points, fftw.FFTW_BACKWARD)

    def forward(self, lines: np.ndarray, modes: np.ndarray) -> None:
        """Contiguous `lines` to `modes`, which may have any strides and several leading axes."""
        full = self._forward[len(lines)](lines).reshape(*modes.shape[:-1], -1)
        modes[..., : self._positive] = full[..., : self._positive]
        modes[..., self._positive :] = full[..., self._negative :]

    def backward(self, modes: np.ndarray, lines: np.ndarray) -> None:
        """The way back."""
        padded = self._padded[: len(lines)].reshape(*modes.shape[:-1], -1)
        padded[..., : self._positive] = modes[..., : self._positive]
        padded[..., self._negative :] = modes[..., self._positive :]
        if lines.ctypes.data % 32:
            lines[...] = self._backward[len(lines)]()
        else:
            self._backward[len(lines)](None, lines)


class RealLines:
    """Transforms up to `capacity` real lines of `size` points. Their modes are indexed [mode, line]."""

    def __init__(self, size: int, kept: int, capacity: int, dtype: np.dtype) -> None:
        self._size, self._kept = size, kept
        self._points = aligned_zeros((capacity, size), dtype)
        self._full, self._padded = (
            aligned_zeros((capacity, size // 2 + 1), complex_type(dtype)) for _ in range(2)
        )
        self._forward = _Plans(self._points, self._full, fftw.R2C)
        self._backward = _Plans(self._padded, self._points, fftw.C2R)

    def forward(self, points: np.ndarray, modes: np.ndarray, lines: slice) -> None:
        """Flat `points` to the columns `lines` of `modes`."""
        full = self._forward[lines.stop - lines.start](points.reshape(-1, self._size))
        modes[: self._kept, lines] = full[:, : self._kept].T

    def backward(self, modes: np.ndarray, lines: slice) -> np.ndarray:
        """The way back, to a flat work array that the next call overwrites."""
        count = lines.stop - lines.start
        self._padded[:count, : self._kept] = modes[: self._kept, lines].T
        return self._backward[count]().reshape(-1)


class EvenRealLines:
    """`RealLines` for an even size, about twice as fast.

    A line is read as half as many complex numbers, which is FFTW's best case, and the spectra of its even
    and odd points are untangled inside the band alone.
    """

    def __init__(self, size: int, kept: int, capacity: int, dtype: np.dtype) -> None:
        self._half, self._complex = size // 2, complex_type(dtype)
        pairs, full, self._padded = (aligned_zeros((capacity, self._half), self._complex) for _ in range(3))
        self._points = pairs.view(dtype).reshape(-1)
        self._twiddles = ((1 - 1j * np.exp(-2j * np.pi * np.arange(kept) / size)) / 2).astype(self._complex)
        self._forward = _Plans(pairs, full, fftw.FFTW_FORWARD)
        self._backward = _Plans(self._padded, pairs, fftw.FFTW_BACKWARD)

    def forward(self, points: np.ndarray, modes: np.ndarray, lines: slice) -> None:
        """Flat `points` to the columns `lines` of `modes`."""
        pairs = points.view(self._complex).reshape(-1, self._half)
        _untangle(self._forward[len(pairs)](pairs), self._twiddles, modes, lines.start)

    def backward(self, modes: np.ndarray, lines: slice) -> np.ndarray:
        """The way back, to a flat work array that the next call overwrites."""
        count = lines.stop - lines.start
        _tangle(self._padded[:count], self._twiddles, modes, lines.start)
        self._backward[count]()
        return self._points[: 2 * self._half * count]


def real_lines(size: int, kept: int, capacity: int, dtype: np.dtype) -> RealLines | EvenRealLines:
    """The faster transform for lines of `size` points."""
    return (RealLines if size % 2 else EvenRealLines)(size, kept, capacity, dtype)


_TANGLING = "void(complex[:, ::1], complex[::1], complex[:, ::1], intp)"
# Lines are taken a few at a time, to fill a cache line of `modes` without evicting their own.
_FEW = 8


@compiled(_TANGLING)
def _untangle(paired: np.ndarray, twiddles: np.ndarray, modes: np.ndarray, first: int) -> None:
    """X_k = t_k·Z_k + (1 − t_k)·conj Z_(n−k), from the FFT Z of n pairs of points."""
    count, half = paired.shape
    # Unsigned indices spare the test for a negative one.
    index = np.uintp
    for start in range(0, count, _FEW):
        for k in range(twiddles.size):
            here, mirror = index(k if k < half else 0), index(half - k if k else 0)
            twiddle = twiddles[k]
            for line in range(start, min(start + _FEW, count)):
                mirrored = paired[index(line), mirror].conjugate()
                value = mirrored + twiddle * (paired[index(line), here] - mirrored)
                modes[index(k), index(first + line)] = value


@compiled(_TANGLING)
def _tangle(paired: np.ndarray, twiddles: np.ndarray, modes: np.ndarray, first: int) -> None:
    """Z_k = 2·conj(t_k)·X_k + 2·conj((1 − t_k)·X_(n−k)): the inverse of `_untangle`, times two."""
    count, half = paired.shape
    index = np.uintp
    kept = twiddles.size
    for start in range(0, count, _FEW):
        stop = min(start + _FEW, count)
        for line in range(start, stop):
            mean = modes[0, first + line].real
            highest = modes[half, first + line].real if kept > half else mean - mean
            paired[line, 0] = complex(mean + highest, mean - highest)
        for k in range(1, min(kept, half // 2 + 1)):
            here, mirror = index(k), index(half - k)
            twiddle = (twiddles[k] + twiddles[k]).conjugate()
            for line in range(start, stop):
                value = modes[here, index(first + line)]
                if half - k < kept:
                    mirrored = modes[mirror, index(first + line)].conjugate()
                    mixed = twiddle * (value - mirrored)
                    paired[index(line), here] = mirrored + mirrored + mixed
                else:
                    mixed = twiddle * value
                    paired[index(line), here] = mixed
                paired[index(line), mirror] = (value + value - mixed).conjugate()
