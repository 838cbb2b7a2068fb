"""The obstacle potential."""

from typing import Any

import numpy as np

from pac_mpi.models.potentials.base import Potential
from pac_mpi.support.compiled import compiled, inlined


class Obstacle(Potential):
    """ψ = 0 on [−1, 1] and ∞ outside, so that the prox is a clip.

    Args:
        c_f: c_F, the depth of the wells.
    """

    bounds = (-1.0, 1.0)
    pure_beyond = 1.0

    def value(self, u: np.ndarray) -> float:
        return 0.0

    def slope(self, u: np.ndarray) -> None:
        return None

    def prox(self, zeta: np.ndarray, lam: float, weight: float, out: np.ndarray) -> None:
        _clip_scaled(zeta, 1 / lam, out)

    def prox_of_sum(
        self, zeta: np.ndarray, factor: float, old: np.ndarray, lam: float, weight: float, out: np.ndarray
    ) -> None:
        if self.carries_slope:
            super().prox_of_sum(zeta, factor, old, lam, weight, out)
        elif np.may_share_memory(out, old):
            _clip_sum_in_place(zeta, factor, 1 / lam, out)
        else:
            _clip_sum(zeta, factor, old, 1 / lam, out)

    def add_scaled_slope(self, zeta: np.ndarray, factor: float, u: np.ndarray) -> None:
        pass

    def cubic(self) -> float:
        return 0.0

    def summed_value(self, u: np.ndarray) -> float:
        return 0.0


@inlined
def _clip(u: Any) -> Any:
    # Comparisons, unlike min and max, let a NaN through to be noticed.
    one = np.float32(1)
    u = one if u > one else u
    return -one if u < -one else u


@compiled("void(real[::1], real, real[::1])")
def _clip_scaled(zeta: np.ndarray, scale: float, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = _clip(zeta[i] * scale)


@compiled("void(real[::1], real, real[::1], real, real[::1])")
def _clip_sum(zeta: np.ndarray, factor: float, old: np.ndarray, scale: float, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = _clip((zeta[i] + factor * old[i]) * scale)


@compiled("void(real[::1], real, real, real[::1])")
def _clip_sum_in_place(zeta: np.ndarray, factor: float, scale: float, u: np.ndarray) -> None:
    """Do what `_clip_sum` does with `out` as `old`, for which the compiler would not vectorise that."""
    for i in range(u.size):
        u[i] = _clip((zeta[i] + factor * u[i]) * scale)
