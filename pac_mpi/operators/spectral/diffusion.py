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
        points, start = self._grid.points, self._start
        assert start is not None
        row_z, column_z = self._stiffness(slice(None), rate)
        row_z = np.maximum(row_z, 1e-30)  # so that (1 − e^(−z))/z is 1 for the mean
        by_row, by_column = np.column_stack([row_z, -np.expm1(-row_z)]), np.array([column_z, -np.expm1(-column_z)])

        def advance(rows: slice, modes: np.ndarray) -> np.ndarray:
            _advance(modes, start[rows], by_row[rows], by_column, gain, fraction, points)
            return modes

        self._transform.filter(field, advance)

    def _stiffness(self, rows: slice, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """Return z = rate·|k|², as the sum of a part for each row and a part for each column."""
        return rate * self._k_squared_by_row[rows], rate * self._k_squared_by_column


@over_modes("void(mode[:, ::1], mode[:, ::1], float64[:, ::1], float64[:, ::1], float64, float64, float64)")
def _advance(
    modes: np.ndarray,
    start: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    gain: float,
    fraction: float,
    points: float,
) -> None:
    """Do `solve_exactly` on some modes, given the part of z and its loss 1 − e^(−z) for each row and each column."""
    scale, column_z, column_loss = 1 / points, columns[0], columns[1]
    for i in range(len(modes)):
        row, old, z, loss = modes[i], start[i], rows[i, 0], rows[i, 1]
        # The first column holds the mean, which needs a true division.
        lost = fraction * loss
        first = divided(scaled(row[0], gain * (lost / z)) + scaled(old[0], 1 - lost), points)
        for j in range(row.size):
            lost = fraction * (loss + (1 - loss) * column_loss[j])
            row[j] = scaled(row[j], gain * scale * lost / (z + column_z[j])) + scaled(old[j], scale * (1 - lost))
        row[0] = first


@over_modes("void(mode[:, ::1], float64[::1], float64[::1])")
def _divide(modes: np.ndarray, by_row: np.ndarray, by_column: np.ndarray) -> None:
    """modes[i, j] /= by_row[i] + by_column[j], in double precision."""
    for i in range(len(modes)):
        for j in range(modes.shape[1]):
            modes[i, j] = divided(modes[i, j], by_row[i] + by_column[j])
