"""What the time loop asks of a scheme."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from pac_mpi.errors import RunError
from pac_mpi.grid.decomposition import extent, length
from pac_mpi.models.base import Model
from pac_mpi.models.state import Field, State
from pac_mpi.models.statistics import Statistics
from pac_mpi.operators import Block, Cost
from pac_mpi.schemes.limits import SAFETY, StepLimits, step_warning
from pac_mpi.schemes.stepping import Stepping
from pac_mpi.support.arrays import aligned_zeros
from pac_mpi.support.parallel import all_reduce
from pac_mpi.support.pointwise import squared_distance

# In units of the model's time scale. No estimate can see a pulse that falls between two looks at the forcing.
_LONGEST_FORCED_STEP = 0.2


class StepRefusedError(RunError):
    """A step that was given up before it had changed the state."""


class Scheme(ABC):
    """Advances a state by the equations of `model`.

    Until `start` it holds no arrays and only declares what it needs, so it also serves to forecast a run.
    """

    name: ClassVar[str]
    solves: ClassVar[type[Model]]
    own_settings: ClassVar[Mapping[str, float | None]] = {}
    """The settings that not every scheme takes, with their defaults."""
    error_order: ClassVar[int | None] = None
    """The power of Δt in its estimate of a step's error, if it has one."""
    aim: ClassVar[float] = 0.81
    """The error for which it chooses a step, as a share of the one allowed."""
    most_growth: ClassVar[float] = 2
    """From one adaptive step to the next."""
    sweeps: ClassVar[int]
    """The fewest convolutions in a step."""
    more_sweeps: ClassVar[bool] = False
    """Whether a step may take more."""
    blocks: Sequence[Block]
    """From `start` on, the parts in which it visits a field."""

    def __init__(self, model: Model, stepping: Stepping) -> None:
        self.model, self.stepping = model, stepping
        self.largest_u = 1.0
        """A bound on |u|, of at least 1, which its limits take into account."""
        looks_back = stepping.adaptive or stepping.steady_tolerance is not None
        self._remembered = model.fields[1:] if looks_back else ()

    @abstractmethod
    def limits(self) -> StepLimits:
        """On any step."""

    def longest_step(self) -> float:
        """Of the adaptive ones."""
        unseen = _LONGEST_FORCED_STEP * self.model.time_scale if self.model.forced_in_time else math.inf
        return min(SAFETY * min(self.limits()), self.stepping.max_dt or unseen)

    def step_warning(self, dt: float) -> str | None:
        """What is doubtful about a fixed step. Raises InputError for one that cannot work."""
        return step_warning(self.limits(), self.name, dt)

    def economical(self, dt: float, remaining: float) -> float:
        """`dt`, or a somewhat shorter step that costs less, with so much `remaining` until the next landing."""
        return dt

    def extra_fields(self) -> list[Field]:
        """What it carries from step to step beside the model's fields. See `derive`."""
        return []

    def cost(self) -> Cost:
        """Of its work arrays and a step of the fewest sweeps, without the state."""
        return Cost(sum(map(self.model.bytes_of, self._remembered)))

    def start(self, state: State) -> None:
        """Allocate its work arrays. Collective."""
        self.state = state
        self.before = {field.name: np.empty_like(state.fields[field.name]) for field in self._remembered}
        """The model's fields other than u at the start of the step, if the step may be redone or must be measured."""

    def new_block(self) -> np.ndarray:
        """Room for the largest of its blocks."""
        return aligned_zeros([max(length(block.span) for block in self.blocks)], self.model.grid.dtype)

    def bound_on(self, u: Statistics) -> float:
        """What `largest_u` is for a field."""
        low, high = self.model.potential.bounds
        return max(1.0, -low, high) if high - low < math.inf else max(1.0, -u.low, u.high)

    def derive(self, field: Field) -> None:
        """Fill one of the `extra_fields` from the model's fields. Collective."""
        raise NotImplementedError

    @abstractmethod
    def reset(self) -> None:
        """Take up the state's u, as it is at the start or has been replaced. Collective."""

    def advance(self, time: float, dt: float) -> float:
        """`step`, with the model's other fields put back if it is rejected. Collective."""
        if not self.before:
            return self.step(time, dt) or 0.0
        for name, field in self.before.items():
            field[...] = self.state.fields[name]
        excess = self.step(time, dt) or 0.0
        for name, field in () if excess <= 1 else self.before.items():
            self.state.fields[name][...] = field
        return excess

    @abstractmethod
    def step(self, time: float, dt: float) -> float | None:
        """Go from `time` to `time + dt`. Collective.

        With adaptive steps, return the error over the one allowed, and keep u as it was unless that is at most 1.
        """

    @abstractmethod
    def change_of_u(self) -> float:
        """Its root mean square in the last step, if there is a `steady_tolerance`."""

    def change(self) -> float:
        """The largest of that over the model's fields, in units of u. Collective."""
        changes = [self.change_of_u()]
        for field in self._remembered:
            squares = squared_distance(self.state.fields[field.name], self.before[field.name])
            changes.append(self.model.weight_of(field) * self.rms(squares))
        return max(changes)

    def rms(self, local_squares: float) -> float:
        """From each rank's sum of squares. Collective."""
        grid = self.model.grid
        return math.sqrt(float(all_reduce(grid.comm, local_squares)) / grid.points)

    @abstractmethod
    def interaction(self) -> float:
        """Σu(γ*u). Collective."""

    @abstractmethod
    def is_finite(self) -> bool:
        """False on some rank if a field is not. Not collective."""


def adapt(update):
    def call(block, values, out):
        out[...] = update(block, values)

    return call


class ConvolvingScheme(Scheme):
    """A scheme that works with γ*u in a `workspace`, whose operand is u between steps."""

    def start(self, state: State) -> None:
        super().start(state)
        self.workspace = self.model.domain.convolver()
        self.blocks = self.workspace.blocks

    def interaction(self) -> float:
        return self.workspace.quadratic_form()

    def is_finite(self) -> bool:
        finite = self.workspace.is_finite()
        for field in self.model.fields[1:]:
            finite &= math.isfinite(self.state.fields[field.name].sum())
        return finite

    def add_forcing(self, total: np.ndarray, block: Block, time: float, u: np.ndarray) -> None:
        """total += f(x, t, u) on a block, if the model has a forcing."""
        if callable(forcing := self.model.forcing):
            shape = extent(block.piece)
            u = u.reshape(shape).copy()  # which the user's code is free to change
            total.reshape(shape)[...] += forcing(*self.model.grid.coordinates(block.piece), time, u)
