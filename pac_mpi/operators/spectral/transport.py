"""The linear half of a Cahn-Hilliard step, on the compiled transform."""

import numpy as np

from pac_mpi.operators.base import Source, Transport
from pac_mpi.operators.spectral.mode_loops import multiply_by_symbol, over_modes, scaled
from pac_mpi.operators.spectral.transform import Transform
from pac_mpi.support.parallel import all_reduce


class SpectralTransport(Transport):
    """Solves mode by mode, on a `transform` of all modes. γ̂/N is `by_row[row] · by_column[row or 0, column]`."""

    def __init__(self, transform: Transform, by_row: np.ndarray, by_column: np.ndarray) -> None:
        super().__init__(transform.grid, transform.blocks)
        self._transform, self._symbol = transform, (by_row, by_column)
        along_x, *others = (k**2 for k in transform.wavenumbers(slice(None)))
        self._k_squared = sum(others, np.zeros((1, 1))).ravel(), along_x.ravel()
        self._source = transform.new_spectrum()

    def begin(self, b: Source, y: Source, rate: float, xi: float, rho: float) -> None:
        self._transform.visit_points(b, store=True)
        self._transform.load_spectrum(self._source)
        self._transform.visit_points(y, store=True)
        gains = ((rate * part).astype(self.grid.dtype) for part in self._k_squared)
        self._coefficients = *gains, xi + rho, rho, self.grid.points

    def sweep(self, next_y: Source, touches: np.ndarray) -> None:
        def solve(rows: slice, modes: np.ndarray) -> np.ndarray:
            _solve(modes, self._source[rows], rows.start, *self._symbol, *self._coefficients)
            return modes

        self._transform.visit_modes(solve, load=True, store=True)
        self._transform.visit_points(next_y, load=True, store=True, touches=touches)

    def quadratic_form(self, v: Source) -> float:
        parts = []

        def add(rows: slice, modes: np.ndarray) -> None:
            parts.append(multiply_by_symbol(modes, *self._symbol, self._transform.weights, rows.start))

        self._transform.visit_points(v, store=True)
        self._transform.visit_modes(add, load=True)
        return float(all_reduce(self.grid.comm, np.sum(parts)))


@over_modes("void(mode[:, ::1], mode[:, ::1], intp, real[::1], real[:, ::1], real[::1], real[::1], real, real, real)")
def _solve(
    modes: np.ndarray,
    source: np.ndarray,
    start: int,
    symbol_by_row: np.ndarray,
    symbol_by_column: np.ndarray,
    gain_by_row: np.ndarray,
    gain_by_column: np.ndarray,
    shift: float,
    rho: float,
    scale: float,
) -> None:
    """Replace `modes`, which hold ŷ, by û/scale. The symbol is given as γ̂/scale."""
    for line in range(len(modes)):
        row = start + line
        y, b = modes[line], source[line]
        height, factors = scale * symbol_by_row[row], symbol_by_column[row % len(symbol_by_column)]
        for column in range(y.size):
            gain = gain_by_row[row] + gain_by_column[column]
            of_b = np.float32(1) / (scale + scale * gain * (shift - height * factors[column]))
            of_y = gain * rho * of_b
            y[column] = scaled(b[column], of_b) + scaled(y[column], of_y)
