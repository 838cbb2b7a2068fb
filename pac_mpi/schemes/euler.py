"""The first-order scheme."""

from typing import ClassVar

import numpy as np

from pac_mpi.models.allen_cahn import AllenCahn
from pac_mpi.models.base import Model
from pac_mpi.schemes.limits import StepLimits, limit_from
from pac_mpi.schemes.sweep import Equation
from pac_mpi.schemes.sweeping import SweepingScheme


class Euler(SweepingScheme):
    """(μ/Δt + ξ)u + ∂ψ(u) ∋ μ·u_old/Δt + γ*u_old + f(t_old, u_old)."""

    name = "euler"
    solves: ClassVar[type[Model]] = AllenCahn
    sweeps = 1

    def limits(self) -> StepLimits:
        model = self.model
        return StepLimits(limit_from(model, -2 * model.xi), limit_from(model, -model.xi - model.plan.lowest))

    def step(self, time: float, dt: float) -> float | None:
        self.sweeper.finish(self.equation(time, dt))
        return None

    def equation(self, time: float, dt: float) -> Equation:
        """The equation of the one sweep."""
        inertia = self.model.inertia / dt
        return Equation(inertia + self.model.xi, 1.0, inertia, self.forcing(time, self._old_u))

    def _old_u(self, span: slice) -> np.ndarray:
        return self.state.fields["u"][span]
