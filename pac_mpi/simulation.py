"""The time loop, its callbacks and its reasons to stop."""

import cmath
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pac_mpi.errors import InputError, PacWarning, RunError, finite
from pac_mpi.memory import require_memory
from pac_mpi.models.initial import UNBOUNDED, FieldLike, fill_field
from pac_mpi.models.model import Model
from pac_mpi.models.statistics import statistics
from pac_mpi.parallel import all_reduce
from pac_mpi.planning import advice, solver_bytes
from pac_mpi.schedules import EverySteps, Schedule
from pac_mpi.schemes import scheme_for
from pac_mpi.schemes.clock import Clock, slack
from pac_mpi.schemes.limits import step_limits
from pac_mpi.schemes.state import State
from pac_mpi.schemes.stepping import DEFAULT_SCHEME, Stepping

Callback = Callable[["Simulation"], object]

_STORED_NUMBERS = ("conserved_mean", "multiplier", "convolutions")


@dataclass
class _Attached:
    callback: Callback
    schedule: Schedule
    at_end: bool
    last_step: int = -1


class Simulation:
    """A model, its fields and the time. By itself it writes and prints nothing. Its methods are collective.

    `u`, and `temperature` for solidification, may each be a number, a formula, a callable of the coordinates,
    an array of the whole grid or of this rank's block, or one of UniformNoise, GaussianField and FileField.
    The other arguments are the keys of a case's [time].
    """

    def __init__(
        self,
        model: Model,
        u: FieldLike,
        *,
        dt: float,
        scheme: str = DEFAULT_SCHEME,
        temperature: FieldLike | None = None,
        tolerance: float | None = None,
        max_iterations: int | None = None,
        adaptive_tolerance: float | None = None,
        steady_tolerance: float | None = None,
    ) -> None:
        self.model, self.grid = model, model.grid
        grid, physics, symbol = model.grid, model.physics, model.convolution.summary
        stepping = Stepping(dt, scheme, tolerance, max_iterations, adaptive_tolerance, steady_tolerance)
        kind = scheme_for(physics, stepping)
        if temperature is not None and physics.thermal is None:
            raise InputError("temperature belongs to solidification; leave it out, or add the thermal parameters")
        require_memory(grid.comm, solver_bytes(grid, grid.process_grid, physics, stepping, symbol))

        self._stepping, self._clock = stepping, Clock(stepping.dt)
        self._state = state = State(grid.zeros().reshape(-1), model.convolution.transform.new_spectrum())
        if kind.carries_slope(physics):
            state.slope = grid.zeros().reshape(-1)
        self._fill_u(u)
        if physics.thermal:
            state.temperature = grid.zeros().reshape(-1)
            self.temperature = 0.0 if temperature is None else temperature
        self._scheme = kind(model, state, stepping)
        for text in advice(grid, physics, stepping, symbol, self._largest_u()):
            if grid.comm.rank == 0:
                warnings.warn(text, PacWarning, stacklevel=2)

        self._attached: list[_Attached] = []
        self._stopping = self._torn = False
        self.steady = False
        """Whether the last step changed u more slowly than `steady_tolerance`."""

    @property
    def time(self) -> float:
        """The model time."""
        return self._clock.time

    @property
    def step(self) -> int:
        """The number of steps taken."""
        return self._clock.step

    @property
    def dt(self) -> float:
        """The size of the last step, or ahead of the first, of that one."""
        return self._clock.last_dt or self._clock.next_dt

    @property
    def convolutions(self) -> int:
        """The number of convolutions done, the measure of cost."""
        return self._state.convolutions

    @property
    def u(self) -> np.ndarray:
        """This rank's block, read-only, and valid until the next step. Assign to `u` to change it."""
        return self._view(self._state.u)

    @u.setter
    def u(self, source: FieldLike) -> None:
        # Checked in a copy, so that a refused field leaves the simulation as it was.
        self._fill_u(self._checked("u", source, self.model.potential.bounds))

    @property
    def temperature(self) -> np.ndarray | None:
        """Like `u`, or None without solidification."""
        return None if self._state.temperature is None else self._view(self._state.temperature)

    @temperature.setter
    def temperature(self, source: FieldLike) -> None:
        if self._state.temperature is None:
            raise InputError("temperature belongs to solidification, and this model is isothermal")
        self._state.temperature[:] = self._checked("temperature", source, UNBOUNDED).reshape(-1)

    def energy(self) -> float:
        """E(u), on every rank."""
        return self.diagnostics()["energy"]

    def diagnostics(self) -> dict[str, float]:
        """The columns of diagnostics.csv, on every rank."""
        grid, state, thermal = self.grid, self._state, self.model.physics.thermal
        u = statistics(grid, state.u, self.model.potential)
        row = {
            "step": self.step,
            "time": self.time,
            "dt": self.dt,
            "energy": self.model.energy(state.spectrum, u.squares, u.psi),
            "mean": u.total / grid.points,
            "min": u.low,
            "max": u.high,
            "mixed_fraction": u.mixed / grid.points,
            "convolutions": self.convolutions,
        }
        if thermal and state.temperature is not None:
            heat = statistics(grid, state.temperature).total
            row["temperature_mean"] = heat / grid.points
            row["enthalpy"] = grid.cell_volume * (heat - thermal.latent_heat * u.total)
        return row

    def attach(self, callback: Callback, schedule: Schedule | None = None, *, at_end: bool = False) -> None:
        """Call `callback(simulation)` on every rank when `schedule` is due, by default at every step.

        With `at_end` it is also called where `run` finishes. Callbacks are called in the order attached, and
        at most once per step.
        """
        if not isinstance(schedule, Schedule | None):
            raise InputError(f"schedule must be Every(interval), AtTimes(times) or EverySteps(n), not {schedule!r}")
        self._attached.append(_Attached(callback, schedule or EverySteps(), at_end))

    def stop(self) -> None:
        """From a callback, on every rank: make `run` return after the callbacks of this step."""
        self._stopping = True

    def has_reached(self, time: float) -> bool:
        """Whether the model time is `time` or later, to round-off. Not collective."""
        return self.time >= time - slack(time, self.dt)

    def run(self, until: float) -> bool:
        """Step to the time `until`, or to a steady state. Returns False if `stop` ended it before that."""
        until = finite("until", until)
        if until < self.time - slack(until, self.dt):
            raise InputError(f"until = {until:g} lies before the present time {self.time:g}; give a later one")
        self._stopping = self.steady = False
        finished = self.has_reached(until)
        self._call_back(-math.inf if self.step == 0 else None, finished)
        while not (finished or self._stopping):
            before = self.time
            self._take_step(until)
            self.steady = self._scheme.sweeper.change / self.dt < (self._stepping.steady_tolerance or 0)
            finished = self.steady or self.time >= until
            self._call_back(before, finished)
        return finished

    def _stored(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The fields and numbers from which `_restore` continues bit for bit. For checkpoints."""
        fields = {name: field.reshape(self.grid.local_shape) for name, field in self._state.fields().items()}
        numbers = {name: getattr(self._state, name) for name in _STORED_NUMBERS}
        return fields, numbers | {
            "clock": asdict(self._clock),
            "stepping": asdict(self._stepping),
            "steady": self.steady,
        }

    def _restore(self, numbers: Mapping[str, Any], fields_read: set[str]) -> None:
        """Continue from stored `numbers`, once `fields_read` have been read into the arrays of `_stored`."""
        state, before, now = self._state, numbers["stepping"], self._stepping
        self._derive_from_u(slope="slope" not in fields_read)
        for name in _STORED_NUMBERS:
            setattr(state, name, numbers[name])
        self._clock, self._torn = Clock(**numbers["clock"]), False
        self._scheme.sweeper.discard()
        if before["dt"] != now.dt or (before["adaptive_tolerance"] and not now.adaptive_tolerance):
            self._clock.change_dt(now.dt)
        self.steady = numbers["steady"] and before["steady_tolerance"] == now.steady_tolerance

    def _take_step(self, until: float) -> None:
        clock, tolerance = self._clock, self._stepping.adaptive_tolerance
        if self._torn:
            raise RunError("an exception has cut the last step short; make a new Simulation, or restore a checkpoint")
        self._torn = True
        if tolerance is None:
            clock.fixed_step(self._scheme, until)
        else:
            target = min([until, *(each.schedule.next_time(clock) for each in self._attached)])
            target = until if target >= until - slack(until, clock.next_dt) else target
            clock.adaptive_step(self._scheme, target, tolerance, self._step_limit)
        self._torn = False
        self._require_finite()

    def _call_back(self, before: float | None, finished: bool) -> None:
        for each in self._attached:
            due = (finished and each.at_end) or (before is not None and each.schedule.due(self._clock, before))
            if due and each.last_step != self.step:
                each.last_step = self.step
                each.callback(self)

    def _fill_u(self, source: FieldLike) -> None:
        grid, state = self.grid, self._state
        fill_field("u", source, grid, state.u.reshape(grid.local_shape), self.model.potential.bounds)
        self._derive_from_u(slope=True)
        if self.model.physics.conserve_mass:
            state.conserved_mean = statistics(grid, state.u).total / grid.points

    def _derive_from_u(self, *, slope: bool) -> None:
        state = self._state
        self.model.convolution.spectrum_of(state.u, state.spectrum)
        if slope and state.slope is not None:
            for block in self.model.convolution.transform.blocks:
                state.slope[block.span] = self.model.potential.slope(state.u[block.span])

    def _checked(self, name: str, source: FieldLike, bounds: tuple[float, float]) -> np.ndarray:
        field = self.grid.zeros()
        fill_field(name, source, self.grid, field, bounds)
        return field

    def _view(self, field: np.ndarray) -> np.ndarray:
        # The spectrum of u is carried from step to step, and a write to u would go past it.
        view = field.reshape(self.grid.local_shape)
        view.flags.writeable = False
        return view

    def _largest_u(self) -> float:
        low, high = self.model.potential.bounds
        if math.isinf(high - low):
            found = statistics(self.grid, self._state.u)
            low, high = found.low, found.high
        return max(1.0, -low, high)

    def _step_limit(self) -> float:
        model = self.model
        return min(step_limits(model.physics, model.convolution.summary, self._stepping.scheme, self._largest_u()))

    def _require_finite(self) -> None:
        # A transform spreads one NaN or infinity to every mode, and on the way back to every point.
        state = self._state
        probe = state.spectrum.item(0) + (0 if state.temperature is None else state.temperature.item(0))
        broken = not cmath.isfinite(probe)
        if all_reduce(self.grid.comm, broken) if self.grid.comm.size > 1 else broken:
            raise RunError(
                f"the field is not finite after step {self.step}, at t = {self.time:g}; "
                "use a smaller dt, and check any forcing"
            )
