"""Loops over a block that NumPy would do in two passes, with a temporary array."""

import numpy as np

from pac_mpi.compiled import compiled


@compiled("void(real[::1], real, real[::1])")
def add_scaled(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    """total += factor·values."""
    for i in range(total.size):
        total[i] += factor * values[i]


@compiled("float64(real[::1], real[::1])", fastmath={"reassoc", "contract"})
def squared_distance(first: np.ndarray, second: np.ndarray) -> float:
    """Σ(first − second)²."""
    total = 0.0
    for i in range(first.size):
        difference = np.float64(first[i] - second[i])
        total += difference * difference
    return total


@compiled("void(complex[:, ::1], real[:, ::1])")
def scale_modes(modes: np.ndarray, factors: np.ndarray) -> None:
    """modes *= factors, which NumPy would first make complex."""
    for i in range(len(modes)):
        for j in range(modes.shape[1]):
            modes[i, j] = complex(factors[i, j] * modes[i, j].real, factors[i, j] * modes[i, j].imag)


@compiled("void(complex[:, ::1], real[:, ::1], complex[:, ::1])")
def add_scaled_modes(total: np.ndarray, factors: np.ndarray, modes: np.ndarray) -> None:
    """total += factors·modes."""
    for i in range(len(modes)):
        for j in range(modes.shape[1]):
            total[i, j] += complex(factors[i, j] * modes[i, j].real, factors[i, j] * modes[i, j].imag)


@compiled("void(complex[:, ::1], float64[::1], float64[::1])")
def divide_modes(modes: np.ndarray, down: np.ndarray, across: np.ndarray) -> None:
    """modes[i, j] /= down[i] + across[j], in double precision."""
    for i in range(len(modes)):
        for j in range(modes.shape[1]):
            divisor = down[i] + across[j]
            modes[i, j] = complex(modes[i, j].real / divisor, modes[i, j].imag / divisor)
