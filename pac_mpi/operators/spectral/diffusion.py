"""Steps of the heat equation, on the compiled transform."""

import numpy as np

from pac_mpi.grid import Grid, Partition
from pac_mpi.operators.base import Cost, Diffusion
from pac_mpi.operators.spectral import make_transform
from pac_mpi.operators.spectral.layout import full_band, transform_cost
from pac_mpi.operators.spectral.mode_loops import divided, over_modes, scaled


class SpectralDiffusion(Diffusion):
    """Solves the heat equation mode by mode. Heat has no band, so the transform keeps every mode."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._transform = grid, make_transform(grid)
        along_x, *others = (k**2 for k in self._transform.wavenumbers(slice(None)))
        self._k_squared_by_column = along_x.ravel()
        self._k_squared_by_row = sum(others, np.zeros((1, 1))).ravel()
        self._start: np.ndarray | None = None

    @staticmethod
    def cost(grid: Partition, solves: int, keeps_start: bool) -> Cost:
        """Return the cost in a step of so many `solves`, which with `keeps_start` also calls `start_from`."""
        return transform_cost(grid, full_band(grid), solves + keeps_start, solves, spectra=keeps_start)

    def solve_implicit(self, field: np.ndarray, rate: float) -> None:
        def damp(rows: slice, modes: np.ndarray) -> np.ndarray:
            points, (by_row, by_column) = self._grid.points, self._stiffness(rows, rate)
            _divide(modes, points * (1 + by_row), points * by_column)
            return modes

        self._transform.filter(field, damp)

    def start_from(self, field: np.ndarray) -> None:
        if self._start is None:
            self._start = self._transform.new_spectrum()
        self._transform.store_field(field)
        self._transform.load_spectrum(self._start)

    def solve_exactly(self, field: np.ndarray, rate: float, gain: float, fraction: float = 1.0) -> None:
        grid, start = self._grid, self._start
        assert start is not None

        def advance(rows: slice, modes: np.ndarray) -> np.ndarray:
            by_row, by_column = self._stiffness(rows, rate)
            z = np.add.outer(np.maximum(by_row, 1e-30).astype(grid.dtype), by_column.astype(grid.dtype))
            lost = np.expm1(-z) * -fraction
            _scale(modes, gain * lost / z)
            _add_scaled(modes, 1 - lost, start[rows])
            _divide(modes, np.full_like(by_row, grid.points), np.zeros_like(by_column))
            return modes

        self._transform.filter(field, advance)

    def _stiffness(self, rows: slice, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """Return z = rate·|k|², as the sum of a part for each row and a part for each column."""
        return rate * self._k_squared_by_row[rows], rate * self._k_squared_by_column


@over_modes("void(mode[:, ::1], real[:, ::1])")
def _scale(modes: np.ndarray, factors: np.ndarray) -> None:
    """modes *= factors, which NumPy would first make complex."""
    for i in range(len(modes)):
        for j in range(modes.shape[1]):
            modes[i, j] = scaled(modes[i, j], factors[i, j])


@over_modes("void(mode[:, ::1], real[:, ::1], mode[:, ::1])")
def _add_scaled(total: np.ndarray, factors: np.ndarray, modes: np.ndarray) -> None:
    """total += factors·modes."""
    for i in range(len(modes)):
        for j in range(modes.shape[1]):
            total[i, j] += scaled(modes[i, j], factors[i, j])


@over_modes("void(mode[:, ::1], float64[::1], float64[::1])")
def _divide(modes: np.ndarray, by_row: np.ndarray, by_column: np.ndarray) -> None:
    """modes[i, j] /= by_row[i] + by_column[j], in double precision."""
    for i in range(len(modes)):
        for j in range(modes.shape[1]):
            modes[i, j] = divided(modes[i, j], by_row[i] + by_column[j])
