"""Long steps: the Runge-Kutta-Chebyshev method of Sommeijer, Shampine and Verwer, with a prox in every stage."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pac_mpi.errors import InputError
from pac_mpi.grid.decomposition import length
from pac_mpi.models.allen_cahn import AllenCahn
from pac_mpi.models.base import Model
from pac_mpi.models.state import State
from pac_mpi.models.statistics import Statistics, Tally
from pac_mpi.operators import Block, Cost
from pac_mpi.schemes import accuracy
from pac_mpi.schemes.base import ConvolvingScheme, StepRefusedError, adapt
from pac_mpi.schemes.chebyshev_stages import (
    Stage,
    combine,
    covered_by,
    extrapolate,
    project,
    squared_error,
    stages_for,
    stages_of,
)
from pac_mpi.schemes.limits import StepLimits
from pac_mpi.schemes.mass import conserving_multiplier
from pac_mpi.schemes.stepping import Stepping
from pac_mpi.support.checks import round_down
from pac_mpi.support.parallel import all_reduce
from pac_mpi.support.pointwise import dot

# Round-off grows as the square of the stages, and a run stops only between steps.
_MOST_STAGES = {"double": 100, "single": 40}
_MOST_IN_A_FIXED_STEP = {"double": 1000, "single": 100}
# K/c_F at the default tolerance. The estimate hardly sees the error of the prox, which falls as 1/K.
_CURVATURE = 10
# An energy that has risen counts as an error that halves the step.
_ENERGY_EXCESS = 2.4


class _Survey(NamedTuple):
    """What is known of a field once its convolution has been read."""

    u: Statistics
    energy: float


class Chebyshev(ConvolvingScheme):
    """With ψ′ = p + r, F(u) = γ*u − ξu − p(u) + f, R_w the prox of r, and w in units of M·Δt:

        Y_1 = R_w(u + w·F(u)),    F_0 = (Y_1 − u)/w
        Y_j = R_w(u + μ(Y_(j−1) − u) + ν(Y_(j−2) − u) + w·[F(Y_(j−1)) − a·F_0]),    j = 2 … s.

    A step ends by reading γ*Y_s, which gives its error and its energy, and is the first convolution of the next.
    """

    name = "chebyshev"
    solves = AllenCahn
    error_order = 3
    aim = 0.3  # The estimate jumps as points meet an obstacle, and a step that is redone is all lost.
    most_growth = 4
    sweeps = 2
    more_sweeps = True

    def __init__(self, model: Model, stepping: Stepping) -> None:
        super().__init__(model, stepping)
        self._split_for = lru_cache(maxsize=4)(model.potential.split_slope)
        self._nonlocal_stiffness = max(model.xi - model.plan.lowest, 0)
        tightness = accuracy.DEFAULT_TOLERANCE / accuracy.rms_tolerance(model, stepping)
        self._least_curvature = _CURVATURE * model.potential.c_f * min(max(math.sqrt(tightness), 0.5), 100)

    def limits(self) -> StepLimits:
        return StepLimits()

    def longest_step(self) -> float:
        return min(super().longest_step(), self._longest_with(_MOST_STAGES[self.model.grid.precision]))

    def step_warning(self, dt: float) -> str | None:
        self._stages_for(dt, self._stiffness(self.largest_u), InputError)
        return None

    def economical(self, dt: float, remaining: float) -> float:
        # The last stage may be there for only a small part of the step.
        count = stages_for(self._stiffness(self.largest_u) * dt / self.model.inertia)
        shorter = self._longest_with(count - 1)
        return shorter if count > 2 and shorter * count > dt * (count - 1) else dt

    def cost(self) -> Cost:
        own = Cost(3 * self.model.grid.field_bytes)
        return super().cost() + own + self.model.convolution_cost(self.sweeps, keeps_operand=False)

    def start(self, state: State) -> None:
        super().start(state)
        # Between steps the first holds γ*u. Within one it holds F_0, and the others Y_(j−1) and Y_(j−2).
        self._rate, self._newer, self._older = (self.model.grid.zeros().reshape(-1) for _ in range(3))
        self._z, self._terms, self._resolved = (self.new_block() for _ in range(3))
        self._survey: _Survey | None = None
        self._change = math.inf

    def reset(self) -> None:
        self.workspace.load(self.state.fields["u"])
        self._survey = None

    def change_of_u(self) -> float:
        return self._change

    def step(self, time: float, dt: float) -> float | None:
        u, numbers, tau = self.state.fields["u"], self.state.numbers, dt / self.model.inertia
        if self._survey is None:
            self._survey = self._read(u, into=self._rate)
            # A restart reads it again, and must count as a straight run does.
            numbers["convolutions"] = numbers["convolutions"] or 1
        first, *later = self._plan(time, dt)

        self._first_stage(time, first.weight * tau)
        for j, stage in enumerate(later, start=2):
            self._stage(stage, time + stage.time * dt, tau, older=u if j == 2 else self._older)
            self._newer, self._older = self._older, self._newer
        numbers["convolutions"] += len(later) + 1
        survey, excess = self._judge(time + dt, tau, first.weight * tau)
        if self.stepping.adaptive and not excess <= 1:
            self._reject()
            return excess
        if not self.stepping.adaptive and self._has_outgrown(survey, len(later) + 1, tau):
            self._reject()
            return self.step(time, dt)
        self.state.fields["u"], self._rate, self._newer, self._older = self._newer, self._older, u, self._rate
        self._survey, self.largest_u = survey, self.bound_on(survey.u)
        return excess

    def _first_stage(self, time: float, weight: float) -> None:
        u, kappa = self.state.fields["u"], self._multiplier_at(self.state.fields["u"], self._rate, time, weight)

        def update(block: Block, _: np.ndarray) -> np.ndarray:
            new = self._newer[block.span]
            self._projected_rate(block, u[block.span], self._rate[block.span], time, weight, kappa, new)
            return new

        self.workspace.write(adapt(update), self._newer)

    def _stage(self, stage: Stage, time: float, tau: float, older: np.ndarray) -> None:
        """Y_j, in place of Y_(j−2)."""
        u, out, split, weight = self.state.fields["u"], self._older, self._split, stage.weight * tau
        coefficients = self.model.xi, stage.mu, stage.nu, weight, stage.a

        def argument(block: Block, terms: np.ndarray) -> np.ndarray:
            span = block.span
            self._add_local_terms(terms, block, time, newer := self._newer[span])
            combine(terms, u[span], self._rate[span], newer, older[span], *coefficients)
            return terms

        def resolved(block: Block, z: np.ndarray) -> np.ndarray:
            split.resolve(z, weight, new := out[block.span])
            self.model.domain.keep_solid(block.span, new, u[block.span])
            return new

        if not self.model.conserve_mass:
            self.workspace.sweep(adapt(lambda block, terms: resolved(block, argument(block, terms))), out)
            return

        # κ depends on all of the argument, so that is stored, and the prox waits for a second pass.
        def shifted(block: Block, kappa: float) -> np.ndarray:
            return np.add(out[block.span], weight * kappa, out=self._z[: length(block.span)])

        def trial(block: Block, kappa: float) -> np.ndarray:
            split.resolve(shifted(block, kappa), weight, new := self._resolved[: length(block.span)])
            return new

        self.workspace.read(lambda block, terms: np.copyto(out[block.span], argument(block, terms)))
        kappa = conserving_multiplier(self.model, self.state, self.workspace.blocks, trial, 1 / weight)
        self.workspace.write(adapt(lambda block, _: resolved(block, shifted(block, kappa))), out)

    def _add_local_terms(self, terms: np.ndarray, block: Block, time: float, u: np.ndarray) -> None:
        self._split.subtract_explicit(terms, u)
        self.add_forcing(terms, block, time, u)

    def _projected_rate(
        self, block: Block, u: np.ndarray, rate: np.ndarray, time: float, weight: float, kappa: float, new: np.ndarray
    ) -> None:
        """Replace γ*u in `rate` by the F_0 of a step from u, and write its Y_1 to `new`."""
        self._add_local_terms(rate, block, time, u)
        if self._split.all_explicit and not self.model.domain.has_solid:
            extrapolate(rate, u, self.model.xi, kappa, weight, new)
            return
        extrapolate(rate, u, self.model.xi, kappa, weight, z := self._z[: u.size])
        self._split.resolve(z, weight, new)
        self.model.domain.keep_solid(block.span, new, u)
        project(rate, u, z, new, weight)

    def _tried_rate(
        self, block: Block, u: np.ndarray, convolved: np.ndarray, time: float, weight: float, kappa: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those two for a block of whole fields, which stay as they are."""
        rate, new = self._terms[: length(block.span)], self._resolved[: length(block.span)]
        rate[...] = convolved[block.span]
        self._projected_rate(block, u[block.span], rate, time, weight, kappa, new)
        return rate, new

    def _multiplier_at(self, u: np.ndarray, convolved: np.ndarray, time: float, weight: float) -> float:
        """The κ of a first stage from u."""

        def trial(block: Block, kappa: float) -> np.ndarray:
            return self._tried_rate(block, u, convolved, time, weight, kappa)[1]

        if not self.model.conserve_mass:
            return 0.0
        return conserving_multiplier(self.model, self.state, self.workspace.blocks, trial, 1 / weight)

    def _read(self, u: np.ndarray, into: np.ndarray, then: Callable[[Block], None] | None = None) -> _Survey:
        """Store the convolution of u, the operand. `then` gets each block while that is in the cache."""
        model = self.model
        tally = Tally(model.potential if self.stepping.adaptive else None, model.domain)

        def visit(block: Block, convolved: np.ndarray) -> None:
            into[block.span] = convolved
            tally.add(u, block.span)
            if then:
                then(block)

        self.workspace.read(visit)
        found = tally.over(model.grid)
        return _Survey(found, model.energy_of(found.squares, self.workspace.quadratic_form(), found.psi))

    def _judge(self, time: float, tau: float, weight: float) -> tuple[_Survey, float]:
        """Convolve the newer field into the older, and measure the step to it. Also returns its excess."""
        model, u, new, stepping = self.model, self.state.fields["u"], self._newer, self.stepping
        if not (stepping.adaptive or stepping.steady_tolerance):
            return self._read(new, into=self._older), 0.0
        parts = []

        def measure(kappa: float, block: Block) -> None:
            span, (rate, _) = block.span, self._tried_rate(block, new, self._older, time, weight, kappa)
            error = squared_error(u[span], new[span], self._rate[span], rate, tau)
            speed = dot(rate, rate) if stepping.steady_tolerance else 0.0
            parts.append((error, speed, *accuracy.motion(new[span], u[span])))

        survey = self._read(new, into=self._older, then=None if model.conserve_mass else partial(measure, 0.0))
        if model.conserve_mass:
            kappa = self._multiplier_at(new, self._older, time, weight)
            for block in self.workspace.blocks:
                measure(kappa, block)
        squares, squared_rates, *motion = all_reduce(model.grid.comm, np.sum(parts, axis=0)).tolist()
        # Long steps damp slowly, so they change u much less than its rate would.
        self._change = math.sqrt(max(motion[1], tau**2 * squared_rates) / model.grid.points)
        return survey, self._excess(survey, squares, motion, time, tau) if stepping.adaptive else 0.0

    def _excess(self, survey: _Survey, squares: float, motion: list[float], time: float, tau: float) -> float:
        model = self.model
        excess = accuracy.excess(model, self.stepping, squares, motion, survey.u)
        assert self._survey is not None
        if model.dissipates_energy and excess <= 1 and survey.energy > self._survey.energy + model.energy_round_off():
            if tau * (model.plan.largest + model.potential.c_f) < 1e-4:
                self._reject()
                raise StepRefusedError(
                    f"the energy rises after t = {time:g} even in the shortest steps; check that the potential's "
                    "value, slope and prox are those of one ψ"
                )
            return _ENERGY_EXCESS
        return excess

    def _reject(self) -> None:
        self.reset()
        self.state.numbers["convolutions"] += 1

    def _plan(self, time: float, dt: float) -> tuple[Stage, ...]:
        """The stages, and the split that makes as much of ψ′ explicit as they have room for."""
        self._forcing_stiffness = self._stiffness_of_forcing(time)
        count = self._stages_for(dt, self._stiffness(self.largest_u) + self._forcing_stiffness, StepRefusedError)
        room = covered_by(count) * self.model.inertia / dt - self._nonlocal_stiffness - self._forcing_stiffness
        self._split = self._split_for(self.largest_u, room)
        return stages_of(count)

    def _stages_for(self, dt: float, stiffness: float, error: type[Exception]) -> int:
        most = _MOST_IN_A_FIXED_STEP[self.model.grid.precision]
        if not stiffness * dt / self.model.inertia <= covered_by(most):
            longest = round_down(covered_by(most) * self.model.inertia / stiffness)
            raise error(f"dt = {dt:g} would take chebyshev over {most} stages; keep the steps to {longest:g} or less")
        return stages_for(stiffness * dt / self.model.inertia)

    def _has_outgrown(self, survey: _Survey, count: int, tau: float) -> bool:
        """Whether u has grown so much within a fixed step that it needs more stages. If so, expect that growth."""
        largest = self.bound_on(survey.u)
        if not math.isfinite(survey.u.squares) or largest <= self.largest_u:
            return False
        if outgrown := stages_for((self._stiffness(largest) + self._forcing_stiffness) * tau) > count:
            self.largest_u = min(1.01 * largest, 2 * self.largest_u)
        return outgrown

    def _stiffness(self, largest_u: float) -> float:
        """σ, the fastest rate of decay under F, but for the forcing's."""
        return self._nonlocal_stiffness + self._split_for(largest_u, self._least_curvature).curvature

    def _stiffness_of_forcing(self, time: float) -> float:
        """The largest −∂f/∂u, from a secant towards 0, where f is surely defined."""
        if not self.model.forced_by_u:
            return 0.0
        fastest = 0.0
        for block in self.workspace.blocks:
            u = self.state.fields["u"][block.span]
            shift = np.copysign(u.dtype.type(0.01), -u)
            here, there = np.zeros((2, u.size), u.dtype)
            self.add_forcing(here, block, time, u)
            self.add_forcing(there, block, time, u + shift)
            with np.errstate(invalid="ignore"):
                rates = self.model.domain.open_part(block.span, np.nan_to_num((here - there) / shift, posinf=0))
            fastest = float(rates.max(initial=fastest))
        return float(all_reduce(self.model.grid.comm, fastest, MPI.MAX))

    def _longest_with(self, count: int) -> float:
        stiffness = self._stiffness(self.largest_u)
        return covered_by(count) * self.model.inertia / stiffness if stiffness > 0 else math.inf
