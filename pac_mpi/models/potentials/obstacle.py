"""The obstacle potential."""

import numpy as np

from pac_mpi.compiled import compiled
from pac_mpi.models.potentials.base import Potential


class Obstacle(Potential):
    """ψ = 0 on [−1, 1] and ∞ outside, so that the prox is a clip."""

    bounds = (-1.0, 1.0)
    pure_beyond = 1.0

    def value(self, u: np.ndarray) -> float:
        return 0.0

    def slope(self, u: np.ndarray) -> None:
        return None

    def prox(self, zeta: np.ndarray, lam: float, weight: float, out: np.ndarray) -> None:
        _scale_and_clip(zeta, 1 / lam, out)


@compiled("void(real[::1], real, real[::1])")
def _scale_and_clip(zeta: np.ndarray, scale: float, out: np.ndarray) -> None:
    one = np.float32(1)
    for i in range(out.size):
        u = zeta[i] * scale
        # Comparisons, unlike min and max, let a NaN through to be noticed.
        u = one if u > one else u
        out[i] = -one if u < -one else u
