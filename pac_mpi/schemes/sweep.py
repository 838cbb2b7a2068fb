"""A sweep: one convolution and one prox, in one pass over the field. Every scheme is made of sweeps."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pac_mpi.decomposition import length
from pac_mpi.models.model import Model
from pac_mpi.parallel import all_reduce
from pac_mpi.pointwise import squared_distance
from pac_mpi.schemes.mass import find_multiplier
from pac_mpi.schemes.state import State
from pac_mpi.spectral.transform import Block

BlockHook = Callable[[Block, np.ndarray], None]


class Equation(NamedTuple):
    """λu + w·∂ψ(u) ∋ ζ = retained·u_old + γ*(u_old + u_(m−1))/2 + what each of `sources` adds to a block."""

    lam: float
    weight: float
    retained: float
    sources: Sequence[BlockHook]
    watch: BlockHook | None = None
    """Sees each block of the solution while the state still holds the old one."""


class Sweeper:
    """Solves equations for a trial, or for the state's next u. Its calls are collective."""

    def __init__(self, model: Model, state: State, *, keeps_trial: bool, measures_change: bool) -> None:
        self._model, self._state, self._measures_change = model, state, measures_change
        self._blocks = model.convolution.transform.blocks
        self._scratch = model.convolution.transform.new_block()
        self._zeta = model.grid.zeros().reshape(-1) if model.physics.conserve_mass else None
        self._trial_spectrum = model.convolution.transform.new_spectrum()
        self._trial = model.grid.zeros().reshape(-1) if keeps_trial else None
        self._has_trial = False
        self.change = math.inf
        """‖u − u_old‖ of the last step, if asked for."""

    @property
    def latest(self) -> np.ndarray:
        """u_(m−1): the last trial of this step, or else u_old."""
        return self._trial if self._has_trial and self._trial is not None else self._state.u

    def attempt(self, equation: Equation, *, measure: bool = False) -> float:
        """Solve with γ*(u_old + u_(m−1))/2 for the trial u_m. With `measure`, return ‖u_m − u_(m−1)‖."""
        distance = self._sweep(equation, self._trial, self._trial_spectrum, self.latest if measure else None)
        self._has_trial = True
        return distance

    def finish(self, equation: Equation) -> None:
        """Solve likewise, over u_old, which ends the step."""
        state = self._state
        self.change = self._sweep(equation, state.u, state.spectrum, state.u if self._measures_change else None)
        self.discard()

    def accept(self, equation: Equation) -> None:
        """End the step with the last trial. A carried ψ′ takes one more sweep, which saves a trial field for it."""
        state = self._state
        if state.slope is not None or self._trial is None:
            self.finish(equation)
            return
        if self._measures_change:
            self.change = self._norm(squared_distance(self._trial, state.u))
        state.u, self._trial = self._trial, state.u
        state.spectrum, self._trial_spectrum = self._trial_spectrum, state.spectrum
        self.discard()

    def discard(self) -> None:
        """Forget the trials, so that the next sweep starts a step."""
        self._has_trial = False

    def _sweep(
        self, equation: Equation, field: np.ndarray | None, spectrum: np.ndarray, reference: np.ndarray | None
    ) -> float:
        state, convolution, potential = self._state, self._model.convolution, self._model.potential
        lam, weight, retained, sources, watch = equation
        slope = state.slope if field is state.u else None
        in_place = field is state.u and reference is None and watch is None
        squares = 0.0

        def solve(block: Block, zeta: np.ndarray) -> np.ndarray:
            nonlocal squares
            old = state.u[block.span]
            u = old if in_place else self._scratch[: zeta.size]
            potential.prox_of_sum(zeta, retained, old, lam, weight, u)
            if slope is not None:
                slope[block.span] = (zeta - lam * u) / weight
            if reference is not None:
                squares += squared_distance(u, reference[block.span])
            if watch is not None:
                watch(block, u)
            if field is not None and not in_place:
                field[block.span] = u
            return u

        def assemble_and_solve(block: Block, zeta: np.ndarray) -> np.ndarray:
            for add in sources:
                add(block, zeta)
            return solve(block, zeta)

        state.convolutions += 1
        latest = self._trial_spectrum if self._has_trial else state.spectrum
        convolution.begin(state.spectrum, latest)
        if (stored := self._zeta) is None:
            convolution.transform.visit_points(assemble_and_solve, load=True, store=True)
        else:
            kappa = self._conserving_multiplier(equation, stored)
            convolution.transform.visit_points(lambda block, _: solve(block, stored[block.span] + kappa), store=True)
        convolution.end(state.spectrum, spectrum)
        return math.nan if reference is None else self._norm(squares)

    def _conserving_multiplier(self, equation: Equation, stored: np.ndarray) -> float:
        """κ depends on all of ζ, so ζ is stored, and the prox waits for a second pass."""
        grid, state = self._model.grid, self._state

        def store(block: Block, zeta: np.ndarray) -> None:
            for add in equation.sources:
                add(block, zeta)
            stored[block.span] = zeta

        def block_sum(span: slice, kappa: float) -> float:
            u = self._scratch[: length(span)]
            self._model.potential.prox_of_sum(
                stored[span] + kappa, equation.retained, state.u[span], equation.lam, equation.weight, u
            )
            return float(u.sum(dtype=np.float64))

        def excess(kappa: float) -> float:
            total = all_reduce(grid.comm, math.fsum(block_sum(block.span, kappa) for block in self._blocks))
            return float(total) / grid.points - state.conserved_mean

        self._model.convolution.transform.visit_points(store, load=True)
        tolerance = float(np.finfo(grid.dtype).eps) * max(1, abs(state.conserved_mean))
        state.multiplier = find_multiplier(excess, state.multiplier, equation.lam, tolerance)
        return state.multiplier

    def _norm(self, local_squares: float) -> float:
        grid = self._model.grid
        return math.sqrt(grid.cell_volume * float(all_reduce(grid.comm, local_squares)))
