"""Cahn-Hilliard by the backward differences of second order, with steps of any length."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar

import numpy as np
from mpi4py import MPI

from pac_mpi.models.cahn_hilliard import CahnHilliard
from pac_mpi.models.state import Field, State
from pac_mpi.models.statistics import Statistics, Tally, statistics
from pac_mpi.operators import Block, Cost
from pac_mpi.schemes import accuracy
from pac_mpi.schemes.base import Scheme
from pac_mpi.schemes.history import ITERATES, History
from pac_mpi.schemes.limits import StepLimits
from pac_mpi.schemes.splitting import Progress, Splitting
from pac_mpi.schemes.sweep_control import MOST_SWEEPS, SweepControl
from pac_mpi.support.parallel import all_reduce
from pac_mpi.support.pointwise import add_scaled, squared_distance


class Bdf2(Scheme):
    """u − b ∈ τMΔ(ξu − γ*u + ∂ψ(u)), where with ω = Δt/Δt_old

        τ = Δt·(1 + ω)/(1 + 2ω),    b = u_n + (u_n − u_(n−1))·ω²/(1 + 2ω).

    The first step has ω = 0. The error is (u − the parabola through the last three)·τ/(t_(n+1) − t_(n−2)).
    The history holds the z of `Splitting`, which gives both an old u and a guess for the next solve.
    """

    name = "bdf2"
    solves = CahnHilliard
    own_settings: ClassVar[Mapping[str, float | None]] = {"tolerance": None, "max_iterations": MOST_SWEEPS}
    error_order = 3
    aim = 0.5
    sweeps = 1
    more_sweeps = True
    model: CahnHilliard

    def limits(self) -> StepLimits:
        return StepLimits()

    def economical(self, dt: float, remaining: float) -> float:
        # Even steps up to a landing, since a sliver would cost the history.
        return remaining / math.ceil(remaining / dt) if remaining < 4 * dt else dt

    def extra_fields(self) -> list[Field]:
        return ITERATES

    def cost(self) -> Cost:
        grid = self.model.grid
        return super().cost() + Cost(grid.field_bytes) + self.model.plan.transport_cost(self.sweeps)

    def start(self, state: State) -> None:
        super().start(state)
        self._splitting, self._history = Splitting(self.model, state), History(state)
        self.blocks = self._splitting.transport.blocks
        self._combined = self.new_block()
        self._control, self._change = SweepControl(self.model, self.stepping), math.inf

    def derive(self, field: Field) -> None:
        self._history.forget()
        for block in self.blocks:
            self._splitting.z_of(self.state.fields["u"][block.span], self.state.fields[field.name][block.span])

    def reset(self) -> None:
        self._u: Statistics | None = None
        self._interaction: float | None = None

    def interaction(self) -> float:
        if self._interaction is None:
            u = self.state.fields["u"]
            self._interaction = self._splitting.transport.quadratic_form(lambda block, _: u[block.span])
        return self._interaction

    def is_finite(self) -> bool:
        # Sweeps that meet a NaN do not converge, so no such step is kept.
        return True

    def change_of_u(self) -> float:
        return self._change

    def step(self, time: float, dt: float) -> float | None:
        before = self._u = self._u or self._take_up()
        self._history.prepare_for(dt)
        ages = self._history.ages
        omega = dt / ages[1] if len(ages) > 1 else 0.0
        tau = dt * (1 + omega) / (1 + 2 * omega)
        sweeps = self._sweeps(dt, tau, omega**2 / (1 + 2 * omega), before)
        if not self._control.converges(sweeps, time, dt, before, guessed=omega > 0):
            return self._control.after_no_convergence(time, dt)
        self._splitting.finish()
        excess, interaction = self._judge(dt, tau, before) if self.stepping.adaptive else (0.0, None)
        if excess is None:
            return self._control.after_a_rise(time)
        if excess <= 1:
            self._accept(dt)
            self._interaction = interaction
            self._control.begin_step()
        return excess

    def _take_up(self) -> Statistics:
        """A history that was stored under another potential is of no use."""
        u, grid = self.state.fields["u"], self.model.grid
        gaps = (abs(self._old_u(0, block.span) - u[block.span]).max() for block in self.blocks)
        if not all_reduce(grid.comm, max(gaps), MPI.MAX) < 1e3 * grid.round_off:
            self.derive(ITERATES[0])
        return statistics(grid, u, self.model.potential)

    def _sweeps(self, dt: float, tau: float, lead: float, before: Statistics) -> Iterator[Progress]:
        """For b = u_n + lead·(u_n − u_(n−1))."""
        # An obstacle's force has kinks in time, and a parabola through it would magnify the error of the sweeps.
        order = 3 if self._splitting.is_mild(before) else 2
        # Sweeps hardly correct a guess along the slowest modes, which may therefore coast uphill. This stops them.
        guess = self._history.weights(dt, most=1 if self._control.rises else order)
        return self._splitting.sweeps(
            tau,
            lambda span: self._combination([1 + lead, -lead] if lead else [1], self._u_at, span),
            lambda span: self._combination(guess, self._z_at, span),
            before,
        )

    def _judge(self, dt: float, tau: float, before: Statistics) -> tuple[float | None, float]:
        """The step's excess, or None if it raises the energy; and Σu(γ*u) after it."""
        model, history, old = self.model, self._history, self.state.fields["u"]
        energy = model.energy_of(before.squares, self.interaction(), before.psi)
        weights, tally, parts = history.weights(dt), Tally(model.potential), []

        def measure(block: Block, new: np.ndarray) -> np.ndarray:
            new[...] = self._splitting.u_of(self._splitting.z[block.span])
            tally.add(new, slice(None))
            gap = squared_distance(new, self._combination(weights, self._u_at, block.span))
            parts.append((gap, *accuracy.motion(new, old[block.span])))
            return new

        interaction, after = self._splitting.transport.quadratic_form(measure), tally.over(model.grid)
        gap, *motion = all_reduce(model.grid.comm, np.sum(parts, axis=0)).tolist()
        excess = accuracy.excess(model, self.stepping, gap * (tau / (dt + history.ages[-1])) ** 2, motion, after)
        rises = model.energy_of(after.squares, interaction, after.psi) > energy + model.energy_round_off()
        return None if rises and excess <= 1 else excess, interaction

    def _accept(self, dt: float) -> None:
        u, splitting = self.state.fields["u"], self._splitting
        tally, squares = Tally(self.model.potential), 0.0
        for block in self.blocks:
            new = splitting.u_of(splitting.z[block.span])
            squares += squared_distance(new, u[block.span])
            u[block.span] = new
            tally.add(u, block.span)
        self._u, self._change = tally.over(self.model.grid), self.rms(squares)
        splitting.z = self._history.add(splitting.z, dt)

    def _u_at(self, index: int, span: slice) -> np.ndarray:
        return self._old_u(index, span) if index else self.state.fields["u"][span]

    def _z_at(self, index: int, span: slice) -> np.ndarray:
        return self._splitting.for_this_solve(self._history[index][span])

    def _old_u(self, index: int, span: slice) -> np.ndarray:
        return self._splitting.u_of(self._history[index][span])

    def _combination(self, weights: list[float], values: Callable[[int, slice], np.ndarray], span: slice) -> np.ndarray:
        """Σ weight·values(index), for weights that add up to 1. Built from differences, it keeps what is at rest."""
        newest = values(0, span)
        total = self._combined[: newest.size]
        total[...] = newest
        for index, weight in enumerate(weights[1:], start=1):
            add_scaled(total, weight, values(index, span) - newest)
        return total
