"""The second-order schemes: fixed-point sweeps towards the trapezoidal rule."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from pac_mpi.models.allen_cahn import AllenCahn
from pac_mpi.models.base import Model
from pac_mpi.models.state import Field
from pac_mpi.models.statistics import Tally
from pac_mpi.operators import Block
from pac_mpi.schemes import accuracy
from pac_mpi.schemes.base import StepRefusedError
from pac_mpi.schemes.limits import StepLimits, limit_from
from pac_mpi.schemes.sweep import SLOPE, BlockHook, Equation
from pac_mpi.schemes.sweeping import SweepingScheme
from pac_mpi.support.checks import round_down
from pac_mpi.support.parallel import all_reduce
from pac_mpi.support.pointwise import add_scaled, squared_distance

# c_γ·Δt/μ at the default accuracy.
_LAG = 0.15
_TOLERANCE, _MOST_SWEEPS = 1e-12, 100


class Explicit2(SweepingScheme):
    """Two sweeps, from u_0 = u_old, of

    (μ/Δt + ξ/2)u_m + ∂ψ(u_m)/2 ∋ (μ/Δt − ξ/2)u_old + γ*(u_old + u_(m−1))/2 − ψ′(u_old)/2 + f.

    The first is of first order, so that ‖u_2 − u_1‖ estimates the error. But both treat the pointwise terms alike,
    so u_1 is also compared with a solution that takes those at the step's end.
    """

    name = "explicit2"
    solves: ClassVar[type[Model]] = AllenCahn
    error_order = 2
    sweeps = 2

    def limits(self) -> StepLimits:
        model, xi, lowest = self.model, self.model.xi, self.model.plan.lowest
        rate = max(-xi - lowest, xi - lowest + model.potential.max_curvature(self.largest_u))
        return StepLimits(limit_from(model, -xi), limit_from(model, rate))

    def longest_step(self) -> float:
        # However slowly an interface moves, and so however small the error of a step, the convolution lags behind it.
        model, lags = self.model, self.stepping.adaptive_tolerance is None and not self.more_sweeps
        fastest = max(model.plan.largest, model.potential.c_f)
        return min(super().longest_step(), _LAG * model.inertia / fastest if lags else math.inf)

    def extra_fields(self) -> list[Field]:
        return [SLOPE] if self.model.potential.carries_slope else []

    def keeps_trial(self) -> bool:
        return self.compares_sweeps() or self.model.forcing is not None

    def derive(self, field: Field) -> None:
        slope, u = self.state.fields[field.name], self.state.fields["u"]
        slope[...] = 0
        for block in self.workspace.blocks:
            self.model.potential.add_scaled_slope(slope[block.span], 1.0, u[block.span])

    def step(self, time: float, dt: float) -> float | None:
        self.sweeper.attempt(self.equation(time, dt))
        return self.correct(self.equation(time + dt / 2, dt), time, dt)

    def correct(self, corrector: Equation, time: float, dt: float) -> float | None:
        """The rest of a step, after its first sweep."""
        if not self.compares_sweeps():
            self.sweeper.finish(corrector)
            return None
        gaps: list[float] = []
        checks = [self._compare_with_backward_step(time, dt, gaps)] if self.stepping.adaptive else []
        trial = corrector._replace(sources=[*checks, *corrector.sources], on_solution=None)
        change = self.sweeper.attempt(trial, measure=True, likely_last=not self.more_sweeps)
        excess = self._excess(float(np.maximum(change, self.rms(sum(gaps))))) if checks else 0.0
        if excess <= 1:
            self.converge(corrector, change, dt)
            self.sweeper.accept(corrector)
        else:
            self.sweeper.discard()
        return excess

    def add_sources_at_end(self, zeta: np.ndarray, block: Block, time: float) -> None:
        """ζ += the sources at the step's end `time`, as the first sweep predicts them."""
        self.add_forcing(zeta, block, time, self.sweeper.latest[block.span])

    def error_weight(self) -> float:
        """The largest error in any field, in units of u, for each unit of error in u."""
        return 1.0

    def equation(self, forcing_time: float, dt: float) -> Equation:
        """The equation of a sweep, with f at `forcing_time` and half way between u_old and u_(m−1)."""
        inertia, xi, fields = self.model.inertia / dt, self.model.xi, self.state.fields

        def subtract_half_slope(block: Block, zeta: np.ndarray) -> None:
            if SLOPE.name in fields:
                add_scaled(zeta, -0.5, fields[SLOPE.name][block.span])
            else:
                self.model.potential.add_scaled_slope(zeta, -0.5, fields["u"][block.span])

        forcing = self.forcing(forcing_time, lambda span: (fields["u"][span] + self.sweeper.latest[span]) / 2)
        sources = [subtract_half_slope, *forcing]
        return Equation(lam=inertia + xi / 2, weight=0.5, old_factor=inertia - xi / 2, sources=sources)

    def compares_sweeps(self) -> bool:
        """Whether ‖u_2 − u_1‖ is needed before the step can end."""
        return self.more_sweeps or self.stepping.adaptive

    def converge(self, equation: Equation, change: float, dt: float) -> None:
        """Make any sweeps beyond the second, which changed u by `change`."""

    def _compare_with_backward_step(self, time: float, dt: float, gaps: list[float]) -> BlockHook:
        """A first source, which adds nothing, but notes the squared distance of each block of u_1 in `gaps`."""
        model, inertia = self.model, self.model.inertia / dt
        # A negative ξ stays explicit, where it neither spoils λ nor cancels the error of ψ′.
        lam, old_factor = inertia + max(model.xi, 0), inertia - min(model.xi, 0)
        kappa = self.state.numbers["multiplier"] if model.conserve_mass else 0.0

        def compare(block: Block, convolved: np.ndarray) -> None:
            zeta, backward = convolved + kappa, np.empty_like(convolved)
            self.add_sources_at_end(zeta, block, time + dt)
            model.potential.prox_of_sum(zeta, old_factor, old := self.state.fields["u"][block.span], lam, 1.0, backward)
            model.domain.keep_solid(block.span, backward, old)
            gaps.append(squared_distance(backward, self.sweeper.latest[block.span]))

        return compare

    def _excess(self, error: float) -> float:
        model, old, new = self.model, self.state.fields["u"], self.sweeper.latest
        tally, motion = Tally(model.potential, model.domain), np.zeros(2)
        for block in self.workspace.blocks:
            tally.add(new, block.span)
            motion += accuracy.motion(new[block.span], old[block.span])
        squares, reached = (self.error_weight() * error) ** 2 * model.grid.points, tally.over(model.grid)
        excess = accuracy.excess(model, self.stepping, squares, all_reduce(model.grid.comm, motion).tolist(), reached)
        if excess <= 1:
            self.largest_u = self.bound_on(reached)
        return excess


class Implicit2(Explicit2):
    """Sweeps until ‖u_m − u_(m−1)‖ is below the tolerance, or has stopped falling at round-off."""

    name = "implicit2"
    own_settings: ClassVar[Mapping[str, float | None]] = {"tolerance": _TOLERANCE, "max_iterations": _MOST_SWEEPS}
    more_sweeps = True

    def limits(self) -> StepLimits:
        convergence = limit_from(self.model, self.model.plan.largest - self.model.xi)
        return super().limits()._replace(convergence=convergence)

    def converge(self, equation: Equation, change: float, dt: float) -> None:
        grid, given = self.model.grid, self.stepping.tolerance or _TOLERANCE
        tolerance = accuracy.as_rms(self.model, self.stepping, given)
        if given == _TOLERANCE and not 0.01 < grid.volume < 100:
            # The default suits a box like (−1, 1)ⁿ. In other units it asks what it does there.
            tolerance = given / math.sqrt(2**grid.ndim)
        limit = self.stepping.max_iterations or _MOST_SWEEPS
        round_off = grid.round_off
        enough = max(tolerance, round_off / 4)
        first, before, sweeps = change, math.inf, 2
        while change >= enough and not before <= change < 100 * round_off:
            if sweeps == limit:
                self.sweeper.discard()
                raise StepRefusedError(
                    f"implicit2 has not converged after max_iterations = {limit} sweeps of dt = {dt:g}: the last "
                    f"changed u by {change * given / tolerance:.3g}, and the tolerance is {given:g}; use dt = "
                    f"{self._converging_dt(dt, first, max(tolerance, round_off), limit):g} or less, or more sweeps"
                )
            shrinking = change / before or self._contraction(dt)
            following = self.sweeper.attempt(equation, measure=True, likely_last=shrinking * change < enough)
            before, change, sweeps = change, following, sweeps + 1

    def _contraction(self, dt: float) -> float:
        """The factor by which a sweep shrinks the change, at worst."""
        return self.model.plan.largest / (2 * self.model.inertia / dt + self.model.xi)

    def _converging_dt(self, dt: float, first: float, tolerance: float, sweeps: int) -> float:
        """The first difference falls with Δt, at last as Δt²."""
        for _ in range(200):
            dt /= 2
            contraction = self._contraction(dt)
            # The motion may be ten times as fast later in the run.
            first *= 0.5 if contraction > 0.1 else 0.3
            if contraction < 1 and 10 * first * contraction ** (sweeps - 2) < tolerance:
                break
        return round_down(dt)
