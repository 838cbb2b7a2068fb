"""γ*u on the band of γ̂, fused with the pointwise work that uses it."""

import numpy as np

from pac_mpi.compiled import compiled
from pac_mpi.spectral.symbol import Symbol


class Convolution:
    """Works on spectra cut to the band, so that γ*u never exists at full size. All calls are collective."""

    def __init__(self, symbol: Symbol) -> None:
        self.transform = symbol.transform
        self.summary = symbol.summary
        self._down, self._across = symbol.down, symbol.across

    def spectrum_of(self, field: np.ndarray, spectrum: np.ndarray) -> None:
        """Write the band of `field` to `spectrum`, with the same bits that a fused pass gives."""
        self.transform.store_field(field)
        self.transform.load_spectrum(spectrum)

    def begin(self, first: np.ndarray, second: np.ndarray) -> None:
        """Give the transform γ*(u₁ + u₂)/2 to hold, from the spectra of u₁ and u₂, for a pass over its points."""

        def multiply(rows: slice, modes: np.ndarray) -> np.ndarray:
            _multiply_mean(modes, first, second, self._down, self._across, rows.start)
            return modes

        self.transform.visit_modes(multiply, store=True)

    def apply_in_place(self, field: np.ndarray) -> None:
        """Replace `field` by γ*field."""

        def multiply(rows: slice, modes: np.ndarray) -> np.ndarray:
            across = self._across if len(self._across) == 1 else self._across[rows]
            return np.multiply(modes, self._down[rows, None] * across, out=modes)

        self.transform.filter(field, multiply)

    def local_quadratic_form(self, spectrum: np.ndarray) -> float:
        """This rank's share of Σ u·(γ*u), by Parseval's identity. Not collective."""
        return float(_parseval(spectrum, self._down, self._across, self.transform.weights).sum())


@compiled("void(complex[:, ::1], complex[:, ::1], complex[:, ::1], real[::1], real[:, ::1], intp)")
def _multiply_mean(
    out: np.ndarray, first: np.ndarray, second: np.ndarray, down: np.ndarray, across: np.ndarray, start: int
) -> None:
    for line in range(len(out)):
        row = start + line
        half, factors = down[row] * np.float32(0.5), across[row % len(across)]
        one, other, product = first[row], second[row], out[line]
        for column in range(product.size):
            total, factor = one[column] + other[column], half * factors[column]
            product[column] = complex(factor * total.real, factor * total.imag)


@compiled("float64[::1](complex[:, ::1], real[::1], real[:, ::1], float64[:, ::1])", fastmath={"reassoc"})
def _parseval(spectrum: np.ndarray, down: np.ndarray, across: np.ndarray, weights: np.ndarray) -> np.ndarray:
    totals = np.empty(len(spectrum))
    for row in range(len(spectrum)):
        modes, factors = spectrum[row], across[row % len(across)]
        per_column = weights.shape[1] > 1
        total = 0.0
        for column in range(modes.size):
            power = np.float64(modes[column].real) ** 2 + np.float64(modes[column].imag) ** 2
            total += weights[row, column if per_column else 0] * factors[column] * power
        totals[row] = down[row] * total
    return totals
