"""What a scheme advances."""

from dataclasses import dataclass

import numpy as np


@dataclass
class State:
    """Fields are flat. All but `spectrum`, which follows from `u`, must be stored for a restart."""

    u: np.ndarray
    spectrum: np.ndarray
    temperature: np.ndarray | None = None
    slope: np.ndarray | None = None
    """ψ′(u) as the last prox gave it, for a potential that carries it."""
    conserved_mean: float = 0.0
    multiplier: float = 0.0
    """The last κ that kept the mean, from which the next search starts."""
    convolutions: int = 0

    def fields(self) -> dict[str, np.ndarray]:
        """The fields that this state has, by name."""
        named = {"u": self.u, "temperature": self.temperature, "slope": self.slope}
        return {name: field for name, field in named.items() if field is not None}
