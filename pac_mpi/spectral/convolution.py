"""γ*u on the band of γ̂, fused with the pointwise work that uses it."""

from functools import partial

import numpy as np

from pac_mpi.compiled import compiled
from pac_mpi.spectral.symbol import Symbol


class Convolution:
    """Works on spectra cut to the band, so that γ*u never exists at full size.

    A sweep is `begin`, a pass over the points of `transform`, and `end`. All calls are collective.
    """

    def __init__(self, symbol: Symbol) -> None:
        self.transform = symbol.transform
        self.summary = symbol.summary
        self._down, self._across = symbol.down, symbol.across
        self._begun: tuple[np.ndarray, np.ndarray] | None = None

    def begin(self, first: np.ndarray, second: np.ndarray) -> None:
        """Have the transform hold γ*(u₁ + u₂)/2, given the spectra of u₁ and u₂."""
        begun, self._begun = self._begun, None
        if not (begun and begun[0] is first and begun[1] is second):
            self.transform.visit_modes(partial(self._multiply, first, second), store=True)

    def end(self, first: np.ndarray, second: np.ndarray) -> None:
        """Write the spectrum of the field that the transform holds to `second`.

        While its modes are in the cache, this also does the `begin(first, second)` that usually follows.
        """

        def keep_and_multiply(rows: slice, modes: np.ndarray) -> np.ndarray:
            second[rows] = modes
            return self._multiply(first, second, rows, modes)

        self.transform.visit_modes(keep_and_multiply, load=True, store=True)
        self._begun = first, second

    def spectrum_of(self, field: np.ndarray, spectrum: np.ndarray) -> None:
        """Write the band of `field` to `spectrum`, with the same bits that a sweep gives."""
        self.transform.store_field(field)
        self.end(spectrum, spectrum)

    def apply_in_place(self, field: np.ndarray) -> None:
        """Replace `field` by γ*field."""
        self.spectrum_of(field, self.transform.new_spectrum())
        self.transform.load_field(field)
        self._begun = None

    def local_quadratic_form(self, spectrum: np.ndarray) -> float:
        """This rank's share of Σ u·(γ*u), by Parseval's identity. Not collective."""
        return float(_parseval(spectrum, self._down, self._across, self.transform.weights).sum())

    def _multiply(self, first: np.ndarray, second: np.ndarray, rows: slice, modes: np.ndarray) -> np.ndarray:
        _multiply_mean(modes, first, second, self._down, self._across, rows.start)
        return modes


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
