"""An equation's parameters, apart from any grid, so that a run can be planned without allocating one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pac_mpi.errors import InputError, finite, positive
from pac_mpi.models.kernels import Kernel
from pac_mpi.models.potentials import Potential

Forcing = str | Callable[..., Any]


@dataclass
class Thermal:
    """The heat equation ∂θ/∂t = DΔθ + L·∂u/∂t, and how θ drives u."""

    mu: float
    diffusivity: float
    latent_heat: float
    alpha: float
    rho: float
    theta_e: float

    def __post_init__(self) -> None:
        for name in ("mu", "diffusivity", "alpha", "rho"):
            setattr(self, name, positive(name, getattr(self, name)))
        self.latent_heat, self.theta_e = (
            finite("latent_heat", self.latent_heat),
            finite("theta_e", self.theta_e),
        )
        if self.latent_heat < 0:
            raise InputError(f"latent_heat must be 0 or more, not {self.latent_heat}")
        if self.alpha >= 1:
            raise InputError(f"alpha must be below 1, which keeps both phases stable, not {self.alpha}")

    def drive(self, temperature: np.ndarray) -> np.ndarray:
        """m(θ) = (α/π)·arctan(ρ(θ_e − θ))."""
        return self.alpha / math.pi * np.arctan(self.rho * (self.theta_e - temperature))


@dataclass(frozen=True)
class Physics:
    """μ·∂u/∂t + ξu − γ*u + ∂ψ(u) ∋ c_F·m(θ) + f(x, t, u) + κ(t), of which a model has some terms."""

    kernel: Kernel
    potential: Potential
    thermal: Thermal | None = None
    conserve_mass: bool = False
    forcing: Forcing | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.kernel, Kernel):
            raise InputError(f"kernel must be a Kernel, such as FormulaKernel(function), not {self.kernel!r}")
        if not isinstance(self.potential, Potential):
            raise InputError(f"potential must be a Potential, such as Obstacle(c_f), not {self.potential!r}")
        if self.thermal and (self.conserve_mass or self.forcing is not None):
            name = "conserve_mass" if self.conserve_mass else "forcing"
            raise InputError(f"{name} is not supported with solidification ([thermal]); leave one of them out")

    @property
    def mu(self) -> float:
        """The relaxation time."""
        return self.thermal.mu if self.thermal else 1.0

    @property
    def dissipates_energy(self) -> bool:
        """Whether nothing does work on u."""
        return self.thermal is None and self.forcing is None
