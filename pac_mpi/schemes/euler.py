"""The first-order scheme."""

from pac_mpi.schemes.base import Scheme
from pac_mpi.schemes.sweep import Equation


class Euler(Scheme):
    """(μ/Δt + ξ)u + ∂ψ(u) ∋ μ·u_old/Δt + γ*u_old + f(t_old, u_old)."""

    order = 1

    def step(self, time: float, dt: float) -> None:
        self.sweeper.finish(self.equation(time, dt))

    def equation(self, time: float, dt: float) -> Equation:
        """The equation of the one sweep."""
        inertia = self.model.physics.mu / dt
        sources = self.forcing(time, lambda span: self.state.u[span])
        return Equation(lam=inertia + self.model.xi, weight=1.0, retained=inertia, sources=sources)
