"""The equations on a grid."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pac_mpi.formula import AXES, Formula
from pac_mpi.grid import Grid
from pac_mpi.models.discrete_kernel import make_symbol
from pac_mpi.models.kernels import Kernel
from pac_mpi.models.physics import Forcing, Physics, Thermal
from pac_mpi.models.potentials import Potential
from pac_mpi.parallel import all_reduce
from pac_mpi.spectral.convolution import Convolution


def forcing_formula(forcing: Forcing | None, ndim: int) -> Callable[..., Any] | None:
    """f as a callable of the coordinates, t and u."""
    if forcing is None or callable(forcing):
        return forcing
    return Formula(str(forcing), [*AXES[:ndim], "t", "u"])


class Model:
    """`physics` on `grid`. c_γ = γ*1 and ξ = c_γ − c_F come from the discrete kernel. Making one is collective."""

    def __init__(self, grid: Grid, physics: Physics) -> None:
        self.grid, self.physics = grid, physics
        self.kernel, self.potential = physics.kernel, physics.potential
        self.forcing = forcing_formula(physics.forcing, grid.ndim)
        self.convolution = Convolution(make_symbol(self.kernel, grid))
        self.c_gamma = self.convolution.summary.mass
        self.xi = self.c_gamma - self.potential.c_f

    def energy(self, spectrum: np.ndarray, sum_of_squares: float, sum_of_psi: float) -> float:
        """E = h₁…hₙ Σ [ξu²/2 − u(γ*u)/2 + c_F/2 + ψ(u)], given two of its sums over the grid. Collective."""
        interaction = float(all_reduce(self.grid.comm, self.convolution.local_quadratic_form(spectrum)))
        total = (self.xi * sum_of_squares - interaction + self.potential.c_f * self.grid.points) / 2 + sum_of_psi
        return self.grid.cell_volume * total


class AllenCahn(Model):
    """∂u/∂t + ξu − γ*u + ∂ψ(u) ∋ f + κ.

    `forcing` is f: a formula in x, y, z, t and u, or a callable of the grid's coordinates, t and u.
    With `conserve_mass`, κ(t) is the number that keeps the mean of u.
    """

    def __init__(
        self,
        grid: Grid,
        kernel: Kernel,
        potential: Potential,
        *,
        conserve_mass: bool = False,
        forcing: Forcing | None = None,
    ) -> None:
        super().__init__(grid, Physics(kernel, potential, conserve_mass=conserve_mass, forcing=forcing))


class Solidification(Model):
    """μ·∂u/∂t + ξu − γ*u + ∂ψ(u) ∋ c_F·(α/π)·arctan(ρ(θ_e − θ)), with ∂θ/∂t = DΔθ + L·∂u/∂t."""

    def __init__(
        self,
        grid: Grid,
        kernel: Kernel,
        potential: Potential,
        mu: float,
        diffusivity: float,
        latent_heat: float,
        alpha: float,
        rho: float,
        theta_e: float,
    ) -> None:
        thermal = Thermal(mu, diffusivity, latent_heat, alpha, rho, theta_e)
        super().__init__(grid, Physics(kernel, potential, thermal))
