"""Loops over a block that NumPy would do in two passes, with a temporary array."""

import numpy as np

from pac_mpi.support.compiled import compiled


@compiled("void(real[::1], real, real[::1])")
def add_scaled(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    """Add factor·values to `total`."""
    for i in range(total.size):
        total[i] += factor * values[i]


@compiled("float64(real[::1], real[::1])", fastmath={"reassoc", "contract"})
def squared_distance(first: np.ndarray, second: np.ndarray) -> float:
    """Return Σ(first − second)², summed in double precision."""
    total = 0.0
    for i in range(first.size):
        difference = np.float64(first[i] - second[i])
        total += difference * difference
    return total


@compiled("float64(real[::1], real[::1])", fastmath={"reassoc", "contract"})
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Return Σ first·second, summed in double precision."""
    total = 0.0
    for i in range(first.size):
        total += np.float64(first[i]) * second[i]
    return total


@compiled("void(real[::1], real[::1], real[::1])")
def mean_of(first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    """Set out = (first + second)/2."""
    for i in range(out.size):
        out[i] = (first[i] + second[i]) * np.float32(0.5)
