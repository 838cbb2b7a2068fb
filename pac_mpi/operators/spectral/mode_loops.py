"""Compiled loops that serve complex modes and real ones alike. Modes are real if every axis has walls."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from pac_mpi.support.compiled import OPTIONS, Loop, compiled


def scaled(mode: Any, factor: Any) -> Any:
    """Return mode·factor, without making the real `factor` complex."""
    return mode * factor


def divided(mode: Any, divisor: Any) -> Any:
    """Return mode/divisor, without making the real `divisor` complex."""
    return mode / divisor


@overload(scaled, jit_options=OPTIONS)
def _scaled(mode: Any, factor: Any) -> Loop:
    def by_parts(mode: Any, factor: Any) -> Any:
        return complex(mode.real * factor, mode.imag * factor)

    return by_parts if isinstance(mode, types.Complex) else scaled


@overload(divided, jit_options=OPTIONS)
def _divided(mode: Any, divisor: Any) -> Loop:
    def by_parts(mode: Any, divisor: Any) -> Any:
        return complex(mode.real / divisor, mode.imag / divisor)

    return by_parts if isinstance(mode, types.Complex) else divided


@compiled("float64(mode[:, ::1], real[::1], real[:, ::1], float64[:, ::1], intp)", fastmath={"reassoc", "contract"})
def multiply_by_symbol(
    modes: np.ndarray, by_row: np.ndarray, by_column: np.ndarray, weights: np.ndarray, start: int
) -> float:
    """Multiply `modes`, the rows of a spectrum from `start` on, by γ̂/N = by_row[row]·by_column[row or 0, column].

    Return Σ weight·γ̂/N·|mode|², which costs little while the modes are in the cache.
    """
    per_column, total = weights.shape[1] > 1, 0.0
    for line in range(len(modes)):
        row = start + line
        values, scale, factors, part = modes[line], by_row[row], by_column[row % len(by_column)], 0.0
        for column in range(values.size):
            value, factor = values[column], scale * factors[column]
            power = np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
            part += weights[row, column if per_column else 0] * factor * power
            values[column] = scaled(value, factor)
        total += part
    return total
