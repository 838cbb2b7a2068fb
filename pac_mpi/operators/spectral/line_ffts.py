"""The FFTs along one axis, a batch of lines at a time. Neither direction is normalised."""

import ctypes
import weakref
from collections.abc import Callable

import numpy as np
from mpi4py_fft import fftw

from pac_mpi.errors import RunError
from pac_mpi.operators.spectral.batches import mixing_factors
from pac_mpi.operators.spectral.butterflies import Butterflies, radices_of
from pac_mpi.operators.spectral.vector_loops import Pass, lines_to_modes, modes_to_lines
from pac_mpi.support.arrays import CACHE_LINE, aligned_zeros

# FFTW_MEASURE would pick other plans, and so other last bits, on each start.
_EFFORT = fftw.FFTW_ESTIMATE


def complex_type(real: np.dtype) -> np.dtype:
    """Return the complex type in the precision of `real`."""
    return np.result_type(real, np.complex64)


class _FftwPlan:
    """FFTW's FFT of any size, from the first half of `batch` to the second, with the attributes of `Butterflies`.

    It calls the FFTW that mpi4py-fft has loaded, whose own objects do not show their plans.
    """

    def __init__(self, batch: np.ndarray) -> None:
        size, lanes = len(batch) // 2, batch.shape[1]
        letter, prefix = ("D", "fftw") if batch.dtype == np.complex128 else ("F", "fftwf")
        library = ctypes.CDLL(fftw.fftlib[letter].__file__)
        make, execute, destroy = (library[f"{prefix}_{name}"] for name in ("plan_guru_dft", "execute", "destroy_plan"))
        # The first call of this function spoils all earlier plans, and mpi4py-fft calls it before each of its own.
        library[f"{prefix}_plan_with_nthreads"](1)
        make.restype, dimension = ctypes.c_void_p, ctypes.c_int * 3
        halves = (ctypes.c_void_p(half.ctypes.data) for half in np.split(batch, 2))
        flags = _EFFORT | fftw.FFTW_DESTROY_INPUT
        plan = make(1, dimension(size, lanes, lanes), 1, dimension(lanes, 1, 1), *halves, fftw.FFTW_FORWARD, flags)
        if not plan:
            raise RunError(f"FFTW has no plan for lines of {size} points; use a size with no prime factor above 47")
        weakref.finalize(self, destroy, ctypes.c_void_p(plan))
        self.calls, self.order = [(ctypes.cast(execute, ctypes.c_void_p).value, plan)], np.arange(size, 2 * size)


class BatchFft:
    """The forward FFT of `batch[:size, lane]`, as `calls` for compiled loops. It leaves mode k in the row `order[k]`.

    `spare_rows` of `batch` are left to the caller.
    """

    def __init__(self, size: int, dtype: np.dtype, spare: int = 0) -> None:
        radices, item = radices_of(size), complex_type(dtype)
        used = 2 * size if radices is None else size
        self.batch = aligned_zeros((used + spare, CACHE_LINE // item.itemsize), item)
        self._plan = _FftwPlan(self.batch[:used]) if radices is None else Butterflies(self.batch[:used], radices)
        self.calls, self.order = np.array(self._plan.calls, np.uint64).reshape(-1, 2), self._plan.order
        self.spare_rows = np.arange(used, used + spare)

    def make_pass(
        self, point_rows: np.ndarray, mode_rows: np.ndarray, triples: np.ndarray, factors: np.ndarray
    ) -> Pass:
        """Return a pass that uses this FFT, which must outlive it."""
        return Pass(self.batch, self.calls, point_rows, mode_rows, triples, factors)


class RealFfts:
    """FFTW's transforms of flat `points`, which are whole real lines, to and from `modes[first + line, place]`.

    `order` lists the kept modes, which are the lowest ones, by their places.
    `ahead` is the address of memory that is wanted soon, half as long as `points`, or else 0.
    """

    def __init__(self, size: int, order: np.ndarray, capacity: int, dtype: np.dtype) -> None:
        self._size, self._kept = size, len(order)
        # A slice is copied much faster.
        self._order = order if any(np.diff(order) < 0) else slice(len(order))
        self._lines = aligned_zeros((capacity, size), dtype)
        self._full, self._padded = (aligned_zeros((capacity, size // 2 + 1), complex_type(dtype)) for _ in range(2))
        self._plans: dict[int, tuple[Callable[[], object], ...]] = {}

    def forward(self, points: np.ndarray, modes: np.ndarray, first: int, ahead: int) -> None:
        count = len(points) // self._size
        self._lines[:count] = points.reshape(count, -1)
        self._planned(count)[0]()
        modes[first : first + count, : self._kept] = self._full[:count, self._order]

    def backward(self, points: np.ndarray, modes: np.ndarray, first: int, ahead: int) -> None:
        count = len(points) // self._size
        self._padded[:count, self._order] = modes[first : first + count, : self._kept]
        self._planned(count)[1]()
        points.reshape(count, -1)[...] = self._lines[:count]

    def _planned(self, count: int) -> tuple[Callable[[], object], ...]:
        if count not in self._plans:
            self._plans[count] = real_plans(self._lines[:count], self._full[:count], self._padded[:count])
        return self._plans[count]


def real_plans(lines: np.ndarray, full: np.ndarray, padded: np.ndarray) -> tuple[Callable[[], object], ...]:
    """Plan FFTW's transform of real `lines` to `full`, and that back from `padded`, whose zeros it keeps."""
    flags = (_EFFORT, fftw.FFTW_PRESERVE_INPUT)
    return (
        fftw.get_planned_FFT(lines, full, (-1,), fftw.R2C, 1, flags),
        fftw.get_planned_FFT(padded, lines, (-1,), fftw.C2R, 1, flags),
    )


class PairedFfts:
    """The transforms of real lines of even size, with the methods of `RealFfts`, and several times as fast.

    A line is read as n pairs of points, each a complex number. With Z the FFT of those and
    t_k = (1 − i·e^(−iπk/n))/2, the line's modes are worked out inside the band alone:

        X_k = t_k·Z_k + (1 − t_k)·conj Z_(n−k),     Z_k = conj(t_k)·X_k + conj(1 − t_k)·conj X_(n−k).
    """

    def __init__(self, size: int, order: np.ndarray, dtype: np.dtype) -> None:
        self._pairs = n = size // 2
        kept = len(order)
        self._fft = fft = BatchFft(n, dtype, spare=kept)
        self._complex, rows = fft.batch.dtype, fft.spare_rows
        t = (1 - 1j * np.exp(-1j * np.pi * np.arange(n + 1) / n)) / 2
        # Rounding in t[n] would leak the mean into the highest mode and back, the same way in every transform.
        t[n] = t[0].conjugate()

        k = np.arange(kept)
        triples = np.stack([rows, fft.order[k % n], fft.order[-k % n]], axis=1)
        self._forward = fft.make_pass(np.arange(n), rows[order], triples, mixing_factors(t[k], 1 - t[k], dtype))

        k = np.flatnonzero((np.arange(n) < kept) | (n - np.arange(n) < kept))
        own, mirrored = k < kept, n - k < kept
        triples = np.stack([-k % n, rows[np.where(own, k, n - k)], rows[np.where(mirrored, n - k, k)]], axis=1)
        # A mode outside the band gets the factor 0. The 2 makes up for an FFT of half the length.
        factors = mixing_factors(2 * own * t[k].conj(), 2 * mirrored * (1 - t[k]).conj(), dtype)
        self._backward = fft.make_pass(fft.order, rows[order], triples, factors)

    def forward(self, points: np.ndarray, modes: np.ndarray, first: int, ahead: int) -> None:
        lines = points.view(self._complex).reshape(-1, self._pairs)
        lines_to_modes(self._fft.batch, self._forward, lines, modes, first, ahead)

    def backward(self, points: np.ndarray, modes: np.ndarray, first: int, ahead: int) -> None:
        lines = points.view(self._complex).reshape(-1, self._pairs)
        modes_to_lines(self._fft.batch, self._backward, lines, modes, first, ahead)


def last_axis_ffts(size: int, order: np.ndarray, capacity: int, dtype: np.dtype) -> RealFfts | PairedFfts:
    """Return the FFTs along a periodic last axis, for up to `capacity` real lines of `size` points at a time."""
    return RealFfts(size, order, capacity, dtype) if size % 2 else PairedFfts(size, order, dtype)
