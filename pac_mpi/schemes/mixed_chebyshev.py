"""Chebyshev steps whose stages are differences from u in single precision."""

import math
from functools import partial

import numpy as np

from pac_mpi.models.base import Model
from pac_mpi.models.state import State
from pac_mpi.models.statistics import Statistics
from pac_mpi.operators import Block, ChangeLink, Cost, Link, Operator, Plan
from pac_mpi.schemes import mixed_loops
from pac_mpi.schemes.base import Scheme, Step, Trial
from pac_mpi.schemes.chebyshev import Chebyshev, ChebyshevOnBricks, ChebyshevSteps
from pac_mpi.schemes.chebyshev_stages import Stage, stages_of
from pac_mpi.schemes.mixed_loops import Coefficients, Well
from pac_mpi.schemes.on_bricks import OnBricks
from pac_mpi.schemes.stepping import Stepping
from pac_mpi.support.arrays import aligned_zeros
from pac_mpi.support.compiled import Loop
from pac_mpi.support.reductions import sums_and_maxima

# Rates beyond these, or their squares, would leave the range of single precision.
_RATES = 1e-15, 1e15
# A stage is clipped at this many times the largest |u|.
_FAR_OUT = 4
# The round-off of γ*u in single precision, as a share of c_γ; and the share of a step's change that it may cause.
_ROUGH_RATE, _MOST_NOISE = 2.5e-7, 3e-4


class MixedChebyshev(ChebyshevSteps):
    """The steps of `Chebyshev`, for ψ′ = c·u³ between bounds, with d_j = Y_j − u and F(u) kept in single precision:

        F(Y_j) = F(u) + γ*d_j − ξd_j − c[(u + d_j)³ − u³].

    A *survey* of u gives F(u) once a step: in double precision, or *roughly*, in single, while u moves so fast that
    the difference is lost in its change. So errors are relative to the step's change, and vanish at rest.
    The last stage overwrites u, so `reject` takes d_s off again, which errs by no more than a stage does.
    """

    _differences: tuple[np.ndarray, np.ndarray]
    """The fields of the stages. After a step, the first holds its d_s."""
    _well: Well
    _rate_is_rough: bool
    _motion: float
    """The root mean square change in the step that was last surveyed."""
    _reached: Statistics
    """The size and the mixed points of the u that was last surveyed."""

    @classmethod
    def for_model(cls, model: Model, stepping: Stepping) -> Scheme:
        grid, rates = model.grid, (model.plan.largest, model.potential.c_f)
        is_plain = not (model.terms or model.mask or model.conserve_mass) and model.potential.cubic() is not None
        may_round = stepping.adaptive and stepping.convolution_error != 0 and grid.convolution != "pfft"
        fits = grid.precision == "double" and _RATES[0] < min(rates) and max(rates) < _RATES[1]
        mixed, plain = (MixedOnBricks, ChebyshevOnBricks) if model.is_sparse else (cls, Chebyshev)
        return (mixed if is_plain and may_round and fits else plain)(model, stepping)

    def __init__(self, model: Model, stepping: Stepping) -> None:
        super().__init__(model, stepping)
        self._stage_plan = model.plan_within(self.accuracy.convolution_error, "single")
        self._has_bounds = any(map(math.isfinite, model.potential.bounds))

    def try_step(self, step: Step) -> Trial:
        if self.state.numbers["rate_is_rough"] != self._rate_is_rough:
            self._survey([], step.dt, 1.0, roughly=True)  # as the run that was restored had done
        first, *later = stages_of(self._stiffness.stages(step.dt, self.largest_u))
        tau, (spare, other) = step.dt / self.model.inertia, self._differences
        first_weight = first.weight * tau
        links: list[Link]
        if self._has_bounds:
            latest, links = other, [ChangeLink(partial(self._first_stage, first_weight), other, convolves=False)]
        else:
            # d_1 is w·F(u), so F(u) itself serves as the first operand.
            latest, links = self._rate, []
            self._stages.load(latest)
        for j, stage in enumerate(later, start=2):
            loop = mixed_loops.last_stage if stage is later[-1] else mixed_loops.stage
            update = partial(self._stage, loop, self._coefficients(j, stage, tau, first_weight), latest)
            links.append(ChangeLink(update, spare))
            latest, spare, other = spare, other, spare
        # The first step also counts the convolution that gave F(u), which a restart does not.
        self.state.numbers["convolutions"] = (self.state.numbers["convolutions"] or 1) + len(later) + 1
        self._differences = latest, spare
        return self._survey(links, step.dt, first_weight, roughly=self._may_survey_roughly())

    def accept(self, step: Step) -> None:
        self._take_up_survey()
        noise = _ROUGH_RATE * self._size * self.model.plan.largest * step.dt / self.model.inertia
        self.state.numbers["moves_fast"] = float(noise < _MOST_NOISE * self._motion)

    def _may_survey_roughly(self) -> bool:
        """Return whether single precision will do for γ*u: if u moves fast, and no faint patch of it may grow."""
        numbers = self.state.numbers
        return bool(numbers["moves_fast"] and numbers["calm_time"]) and self.accuracy.convolution_error > _ROUGH_RATE

    def _take_up_survey(self) -> None:
        """Size the next step's stages and sums by the u that was last surveyed."""
        self.state.numbers |= {"rate_is_rough": float(self._rate_is_rough), "moves_fast": 0.0}
        self.largest_u = self.bound_on(self._reached)
        self._size, potential = self._reached.high, self.model.potential
        # Even without bounds a stage stays finite. One that gets so far out raises the energy, and is redone.
        low, high = np.clip(potential.bounds, -_FAR_OUT * self.largest_u, _FAR_OUT * self.largest_u).tolist()
        self._well = Well(self.model.xi, potential.cubic() or 0.0, low, high, potential.pure_beyond)

    def reject(self) -> None:
        mixed_loops.take_back(self._differences[0], self.state.fields["u"], self._well)
        self.reset()
        self.state.numbers["convolutions"] += 1

    def reset(self) -> None:
        self._survey_afresh(roughly=False)

    def _survey_afresh(self, roughly: bool) -> None:
        self._size, self._well = 1.0, Well(self.model.xi, self.model.potential.cubic() or 0.0, 0.0, 0.0, 0.0)
        self._survey([], self.model.time_scale, 1.0, roughly)
        self._take_up_survey()

    def start(self, state: State) -> None:
        super().start(state)
        assert isinstance(self._stage_plan, Operator)
        self._stages = state.domain.convolver(self._stage_plan)
        self._stages.is_eager = False
        self._rate = self._stages.new_field()
        """F(u), between steps and within one."""
        self._scratch = aligned_zeros((2, mixed_loops.CHUNK), self._rate.dtype)
        self._differences = self._stages.new_field(), self._stages.new_field()

    def interaction(self) -> float:
        if self._rate_is_rough:
            self.workspace.load(self.state.fields["u"])
        return super().interaction()

    def is_known_finite(self) -> bool:
        # Every stage is clipped.
        return True

    def cost(self) -> Cost:
        stages = self._stage_plan
        own = Cost(3 * stages.grid.field_bytes) + stages.cost(self.sweeps - 1, keeps_operand=False)
        return own + self.convolution_cost(1, keeps_operand=False)

    def describe(self) -> dict[str, str]:
        return super().describe() | {"stages": f"in single precision, by {self._stage_plan.describe()['convolution']}"}

    def _first_stage(self, weight: float, block: Block, _: np.ndarray, out: np.ndarray) -> None:
        u, rate = self.state.fields["u"][block.span], self._rate[block.span]
        mixed_loops.first_stage(out, u, rate, self._well, weight, self._scratch)

    def _stage(
        self, loop: Loop, now: Coefficients, latest: np.ndarray, block: Block, convolved: np.ndarray, out: np.ndarray
    ) -> None:
        u, rate = self.state.fields["u"][block.span], self._rate[block.span]
        loop(out, convolved, latest[block.span], u, rate, self._well, now, self._scratch)

    def _coefficients(self, j: int, stage: Stage, tau: float, first_weight: float) -> Coefficients:
        """Return the coefficients of stage j, for which d_0 = 0, and without bounds d_1, are in no field."""
        found = Coefficients(stage.mu, stage.nu, stage.a, stage.weight * tau, first_weight, of_operand=1.0)
        if j == 2:
            return found._replace(nu=0.0, of_operand=1.0 if self._has_bounds else first_weight)
        if j == 3 and not self._has_bounds:
            return found._replace(nu=0.0, a=stage.a - stage.nu * first_weight / found.weight)
        return found

    def _survey(self, stages: list[Link], dt: float, first_weight: float, roughly: bool) -> Trial:
        """Take any `stages`, replace F by that of the u which they give, and measure the step to it. Collective."""
        model, u, grid = self.model, self.state.fields["u"], self.workspace.grid
        # Of any tiles that sleep, only the size counts.
        parts = [(0.0,) * 6 + (float(any(self.state.domain.sleeping_points)),)]
        changes, spare = self._differences
        # In units of the field's size, the squares of a faint one stay within single precision.
        tau, size = dt / model.inertia, max(self._size, 1e-30)
        numbers = self._well, first_weight, tau, 1 / size, self._scratch

        def round_u(block: Block, _: np.ndarray, out: np.ndarray) -> None:
            out[...] = u[block.span]

        def measure(block: Block, convolved: np.ndarray, rate: np.ndarray) -> None:
            parts.append(mixed_loops.survey(convolved, rate, u[block.span], changes[block.span], *numbers))

        self._rate_is_rough = roughly
        if roughly:
            self._stages.chain([*stages, Link(round_u, spare, convolves=False), Link(measure, self._rate)])
        else:
            if stages:
                self._stages.chain(stages)
            self.workspace.load(u)
            self.workspace.read(lambda block, convolved: measure(block, convolved, self._rate[block.span]))
        *sums, sizes = np.array(parts, np.float64).T
        with np.errstate(invalid="ignore"):
            own = np.sum(sums, axis=1), [np.nan_to_num(sizes, nan=math.inf).max()]
        (errors, motion, squared_motion, moves, work, mixed), [largest] = sums_and_maxima(grid.comm, *own)
        self._motion = size * math.sqrt(squared_motion / grid.points)
        self._reached = Statistics(math.nan, math.nan, mixed, math.nan, -largest, largest)
        # Long steps damp slowly, so they change u much less than its rate would.
        self._change = size * math.sqrt(max(squared_motion, moves) / grid.points)
        ratio = self.accuracy.ratio_of(errors * size**2, motion * size, squared_motion * size**2, self._reached, dt)
        return Trial(ratio, energy_rise=-work * size * grid.cell_volume)


class MixedOnBricks(OnBricks, MixedChebyshev):
    """`MixedChebyshev` on the sparse engine."""

    def times_of(self, step: Step) -> list[float]:
        return []

    def tried_u(self) -> np.ndarray:
        return self.state.fields["u"]

    def plans(self) -> list[Plan]:
        return [self.plan, self._stage_plan]

    def resume(self) -> None:
        numbers = self.state.numbers
        moves_fast = numbers["moves_fast"]
        self._survey_afresh(roughly=bool(numbers["rate_is_rough"]))
        numbers["moves_fast"] = moves_fast
