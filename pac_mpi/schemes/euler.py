"""The first-order scheme."""

import numpy as np

from pac_mpi.schemes.base import Scheme
from pac_mpi.schemes.pointwise import add_scaled
from pac_mpi.schemes.sweep import Equation
from pac_mpi.spectral.transform import Block


class Euler(Scheme):
    """(μ/Δt + ξ)u + ∂ψ(u) ∋ μ·u_old/Δt + γ*u_old + f(t_old, u_old)."""

    order = 1

    def step(self, time: float, dt: float) -> None:
        self.sweeper.finish(self.equation(time, dt))

    def equation(self, time: float, dt: float) -> Equation:
        """The equation of the one sweep."""
        inertia = self.model.physics.mu / dt

        def add_local_terms(block: Block, zeta: np.ndarray) -> None:
            u_old = self.state.u[block.span]
            add_scaled(zeta, inertia, u_old)
            if self.model.forcing is not None:
                self.add_forcing(block, zeta, time, u_old)

        return Equation(inertia + self.model.xi, 1.0, add_local_terms)
