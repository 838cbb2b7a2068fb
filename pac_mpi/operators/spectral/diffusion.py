"""Steps of the heat equation, on the compiled transform."""

import numpy as np

from pac_mpi.grid import Grid, Partition
from pac_mpi.operators.base import Block, Cost, Diffusion, Values, Visit
from pac_mpi.operators.spectral import make_transform
from pac_mpi.operators.spectral.layout import full_band, transform_cost
from pac_mpi.operators.spectral.mode_loops import divided, scaled
from pac_mpi.operators.spectral.transform import ModeVisitor
from pac_mpi.support.compiled import compiled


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
        self._transform.store_field(field)
        self._keep_start()

    def solve_exactly(self, field: np.ndarray, rate: float, gain: float, fraction: float = 1.0) -> None:
        self._transform.filter(field, self._exact_step(rate, gain, fraction, of_start=1.0))

    def solve_for_change(self, old: Values, released: Values, rate: float, gain: float, take: Visit) -> None:
        self._store(old)
        self._keep_start()
        self._store(released)
        self._transform.visit_modes(self._exact_step(rate, gain, 1.0, of_start=0.0), load=True, store=True)
        self._transform.visit_points(take, load=True)

    def _store(self, values: Values) -> None:
        """Begin the forward transform of a field that comes block by block."""

        def fill(block: Block, points: np.ndarray) -> np.ndarray:
            points[...] = values(block)
            return points

        self._transform.visit_points(fill, store=True)

    def _keep_start(self) -> None:
        """Finish a forward transform, as that of θ_old."""
        if self._start is None:
            self._start = self._transform.new_spectrum()
        self._transform.load_spectrum(self._start)

    def _exact_step(self, rate: float, gain: float, fraction: float, of_start: float) -> ModeVisitor:
        """Return what turns the modes of the released field into those of of_start·θ_old + fraction·(θ − θ_old)."""
        points, start = self._grid.points, self._start
        assert start is not None
        row_z, column_z = self._stiffness(slice(None), rate)
        # With the least z, (1 − e^(−z))/z is 1 for the mean. The largest is within single precision.
        row_z, column_z = row_z.clip(1e-30, 1e30), column_z.clip(0, 1e30)
        by_row = np.column_stack([row_z, -np.expm1(-row_z)]).astype(self._grid.dtype)
        by_column = np.array([column_z, -np.expm1(-column_z)], self._grid.dtype)

        def advance(rows: slice, modes: np.ndarray) -> np.ndarray:
            _advance(modes, start[rows], by_row[rows], by_column, gain, fraction, of_start, points)
            return modes

        return advance

    def _stiffness(self, rows: slice, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """Return z = rate·|k|², as the sum of a part for each row and a part for each column."""
        return rate * self._k_squared_by_row[rows], rate * self._k_squared_by_column


@compiled("void(mode[:, ::1], mode[:, ::1], real[:, ::1], real[:, ::1], float64, real, real, float64)")
def _advance(
    modes: np.ndarray,
    start: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    gain: float,
    fraction: float,
    of_start: float,
    points: float,
) -> None:
    """Do `_exact_step` on some modes, given the part of z and its loss 1 − e^(−z) for each row and each column."""
    real, column_z, column_loss = rows.dtype.type, columns[0], columns[1]
    scale, scaled_gain = real(1 / points), real(gain / points)
    for i in range(len(modes)):
        row, old, z, loss = modes[i], start[i], rows[i, 0], rows[i, 1]
        # The first column holds the mean, which needs a true division.
        lost = np.float64(fraction * loss)
        first = divided(scaled(row[0], gain * (lost / z)) + scaled(old[0], of_start - lost), points)
        for j in range(row.size):
            share = fraction * (loss + (real(1) - loss) * column_loss[j])
            released = scaled(row[j], scaled_gain * (share / (z + column_z[j])))
            row[j] = released + scaled(old[j], scale * (of_start - share))
        row[0] = first


@compiled("void(mode[:, ::1], float64[::1], float64[::1])")
def _divide(modes: np.ndarray, by_row: np.ndarray, by_column: np.ndarray) -> None:
    """modes[i, j] /= by_row[i] + by_column[j], in double precision."""
    for i in range(len(modes)):
        for j in range(modes.shape[1]):
            modes[i, j] = divided(modes[i, j], by_row[i] + by_column[j])
