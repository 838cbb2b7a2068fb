"""The paper's first-order scheme."""

from typing import ClassVar

from pac_mpi.models.allen_cahn import AllenCahn
from pac_mpi.models.base import Model
from pac_mpi.schemes.base import UNJUDGED, Step, Trial
from pac_mpi.schemes.limits import StepLimits, limit_from
from pac_mpi.schemes.sweep import Equation, SweepingScheme


class Euler(SweepingScheme):
    """(μ/Δt + ξ)u + ∂ψ(u) ∋ μ·u_old/Δt + γ*u_old + f(t_old, u_old)."""

    name = "euler"
    solves: ClassVar[type[Model]] = AllenCahn
    sweeps = 1

    def limits(self) -> StepLimits:
        model = self.model
        return StepLimits(limit_from(model, -2 * model.xi), limit_from(model, -model.xi - model.plan.lowest))

    def try_step(self, step: Step) -> Trial:
        self.sweeper.finish(self.equation(step))
        return UNJUDGED

    def equation(self, step: Step) -> Equation:
        """Return the equation of the step's one sweep."""
        inertia, sources = self.model.inertia / step.dt, self.sources_at(step.time, self.state.fields["u"].__getitem__)
        return Equation(inertia + self.model.xi, 1.0, inertia, sources)
