"""The transform in 1D, which mpi4py-fft does not distribute."""

import numpy as np
from mpi4py import MPI

from pac_mpi.grid import Grid
from pac_mpi.operators.spectral.cosines import Wave, backward_factors, forward_factors
from pac_mpi.operators.spectral.layout import Band, kept_modes
from pac_mpi.operators.spectral.line_ffts import complex_type, real_plans
from pac_mpi.operators.spectral.transform import LinesBlock, ModeVisitor, PointVisitor, Transform, conjugate_weights
from pac_mpi.support.arrays import aligned_zeros
from pac_mpi.support.compiled import compiled

_ONLY_ROW = slice(0, 1)


class Transform1D(Transform):
    """The `Transform` of a periodic line. Fields are divided, but a line is small, so every rank transforms it all."""

    def __init__(self, grid: Grid, band: Band) -> None:
        self.grid = grid
        (kept,) = kept_modes(grid.shape, band, grid.walls)
        span = slice(0, grid.local_shape[0])
        self.blocks = [LinesBlock(span, (span,), _ONLY_ROW)]
        self.modes = (np.arange(kept)[None, :],)
        self.weights = conjugate_weights(self.modes[0], grid.points * (1 + grid.walls[0])) * (grid.comm.rank == 0)
        self.column_weights = np.ones((1, kept))
        self._line = aligned_zeros(grid.shape, grid.dtype)
        self._full, self._padded = (aligned_zeros((grid.points // 2 + 1,), complex_type(grid.dtype)) for _ in range(2))
        self._plan(kept)
        each, longer = divmod(grid.points, grid.comm.size)
        self._counts = each + (np.arange(grid.comm.size) < longer)
        self._own = self._line[grid.local_slices]

    def visit_points(
        self, visit: PointVisitor, *, load: bool = False, store: bool = False, touches: np.ndarray | None = None
    ) -> None:
        if load:
            self._to_points()
        result = visit(self.blocks[0], self._own)
        if store:
            if result is not self._own:
                self._own[...] = result
            if len(self._counts) > 1:
                self.grid.comm.Allgatherv(MPI.IN_PLACE, (self._line, self._counts))
            self._to_modes()

    def visit_modes(self, visit: ModeVisitor, *, load: bool = False, store: bool = False) -> None:
        result = visit(_ONLY_ROW, self._row)
        if store and result is not self._row:
            self._row[...] = result

    def _plan(self, kept: int) -> None:
        self._row, self._kept = self._padded[None, :kept], self._full[None, :kept]
        self._forward, self._backward = real_plans(self._line, self._full, self._padded)

    def _to_modes(self) -> None:
        self._forward()
        self._row[...] = self._kept

    def _to_points(self) -> None:
        self._backward()


class CosineTransform1D(Transform1D):
    """The `Transform` of a line between walls, by the method of `cosines`. The line is real, so V_(−k) = conj V_k."""

    def __init__(self, grid: Grid, band: Band, wave: Wave) -> None:
        self._wave = wave
        super().__init__(grid, band)

    def _plan(self, kept: int) -> None:
        size, dtype = self.grid.points, self.grid.dtype
        self._row, self._reordered = aligned_zeros((1, kept), dtype), aligned_zeros((size,), dtype)
        self._forward, self._backward = real_plans(self._reordered, self._full, self._padded)
        _, own, mirrored = backward_factors(size, kept, self._wave)
        low = min(kept, len(self._padded))
        factors = 2 * forward_factors(size, kept, self._wave), own[:low], mirrored[:low]
        self._a, self._b, self._c = (each.astype(self._full.dtype) for each in factors)

    def _to_modes(self) -> None:
        evens = (len(self._line) + 1) // 2
        self._reordered[:evens], self._reordered[: evens - 1 : -1] = self._line[::2], self._line[1::2]
        self._forward()
        _to_cosines(self._row[0], self._full, self._a, len(self._line))

    def _to_points(self) -> None:
        evens = (len(self._line) + 1) // 2
        _from_cosines(self._row[0], self._padded, self._b, self._c, len(self._line))
        self._backward()
        self._line[::2], self._line[1::2] = self._reordered[:evens], self._reordered[: evens - 1 : -1]


@compiled("void(real[::1], complex[::1], complex[::1], intp)")
def _to_cosines(cosines: np.ndarray, modes: np.ndarray, a: np.ndarray, size: int) -> None:
    """Set C_k = Re(a_k·V_k), from the half of V that a real FFT gives."""
    for k in range(len(cosines)):
        cosines[k] = (a[k] * (modes[k] if k < len(modes) else modes[size - k].conjugate())).real


@compiled("void(real[::1], complex[::1], complex[::1], complex[::1], intp)")
def _from_cosines(cosines: np.ndarray, modes: np.ndarray, b: np.ndarray, c: np.ndarray, size: int) -> None:
    """Set V_k = b_k·C_k + c_k·C_(N−k)."""
    for k in range(len(b)):
        modes[k] = b[k] * cosines[k] + c[k] * cosines[min(size - k, len(cosines) - 1)]
