"""A sweep: one convolution and one prox, in one pass over the field."""

import math
from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pac_mpi.grid.decomposition import length
from pac_mpi.models.state import Field
from pac_mpi.operators import Block
from pac_mpi.schemes.base import ConvolvingScheme, adapt
from pac_mpi.schemes.mass import conserving_multiplier
from pac_mpi.support.parallel import all_reduce
from pac_mpi.support.pointwise import mean_of, squared_distance

BlockHook = Callable[[Block, np.ndarray], None]

SLOPE = Field("slope", shown=False)
"""ψ′(u) as the last prox gave it. The sweep that ends a step keeps it up to date, if the state has it."""

# λ/c_F.
_SHORT_STEP = 300


class Equation(NamedTuple):
    """λu + w·∂ψ(u) ∋ ζ = old_factor·u_old + γ*(u_old + u_(m−1))/2 + what each of `sources` adds to a block."""

    lam: float
    weight: float
    old_factor: float
    sources: Sequence[BlockHook]
    on_solution: BlockHook | None = None
    """Sees each block of the solution while the state still holds the old one."""


class _Operand(Enum):
    U = auto()
    TRIAL = auto()
    MIDPOINT = auto()


class Sweeper:
    """Solves equations for a trial u_m, or for the state's next u. Its calls are collective, and its norms rms.

    Between steps, the operand of the workspace is u.
    """

    def __init__(self, scheme: ConvolvingScheme, *, keeps_trial: bool) -> None:
        self._model, self._state, self._workspace = model, _, _ = scheme.model, scheme.state, scheme.workspace
        self._measures_change = scheme.stepping.steady_tolerance is not None
        self._scratch = scheme.new_block()
        self._zeta = model.grid.zeros().reshape(-1) if model.conserve_mass else None
        self._trial = model.grid.zeros().reshape(-1) if keeps_trial else None
        self._operand = _Operand.U
        self.change = math.inf
        """‖u − u_old‖ of the last step, if asked for."""

    @property
    def latest(self) -> np.ndarray:
        """u_(m−1): the last trial of this step, or else u_old."""
        return self._state.fields["u"] if self._operand is _Operand.U or self._trial is None else self._trial

    def attempt(self, equation: Equation, *, measure: bool = False, likely_last: bool = False) -> float:
        """Solve for the trial u_m. With `measure`, return ‖u_m − u_(m−1)‖.

        `likely_last` prepares for `accept` and not for another sweep. A wrong guess costs half a sweep.
        """
        operand = _Operand.TRIAL if likely_last and SLOPE.name not in self._state.fields else _Operand.MIDPOINT
        return self._sweep(equation, self._trial, self.latest if measure else None, operand)

    def finish(self, equation: Equation) -> None:
        """Solve over u_old, which ends the step."""
        u = self._state.fields["u"]
        self.change = self._sweep(equation, u, u if self._measures_change else None, _Operand.U)

    def accept(self, equation: Equation) -> None:
        """End the step with the last trial. A carried ψ′ takes one more sweep, which saves a trial field for it."""
        fields = self._state.fields
        if SLOPE.name in fields or self._trial is None:
            self.finish(equation)
            return
        if self._measures_change:
            self.change = self._norm(squared_distance(self._trial, fields["u"]))
        if equation.on_solution is not None:
            for block in self._workspace.blocks:
                equation.on_solution(block, self._trial[block.span])
        fields["u"], self._trial = self._trial, fields["u"]
        if self._operand is not _Operand.TRIAL:
            self._workspace.load(fields["u"])
        self._operand = _Operand.U

    def discard(self) -> None:
        """Forget any trials, and start from the state's u."""
        self._workspace.load(self._state.fields["u"])
        self._operand = _Operand.U

    def _sweep(
        self, equation: Equation, field: np.ndarray | None, reference: np.ndarray | None, operand: _Operand
    ) -> float:
        """Solve into `field`, leave `operand` for the next sweep, and return the distance from `reference`."""
        state, potential, domain = self._state, self._model.potential, self._model.domain
        u_old = state.fields["u"]
        lam, weight, old_factor, sources, on_solution = equation
        slope = state.fields.get(SLOPE.name) if field is u_old else None
        short = slope is not None and lam > _SHORT_STEP * potential.c_f
        in_place = field is u_old and reference is None and on_solution is None and not short
        kept_in = None if operand is _Operand.MIDPOINT else field
        squares = 0.0

        def solve(block: Block, zeta: np.ndarray) -> np.ndarray:
            nonlocal squares
            old = u_old[block.span]
            u = old if in_place and not domain.has_solid else self._scratch[: zeta.size]
            potential.prox_of_sum(zeta, old_factor, old, lam, weight, u)
            if not in_place:
                domain.keep_solid(block.span, u, old)
            elif u is not old:
                domain.update_open(block.span, old, u)
                u = old
            if slope is not None:
                found = (zeta - lam * u) / weight
                slope[block.span] = self._steadied(found, lam / weight, slope[block.span], old, u) if short else found
            if reference is not None:
                squares += squared_distance(u, reference[block.span])
            if on_solution is not None:
                on_solution(block, u)
            if field is not None and not in_place:
                field[block.span] = u
            if kept_in is not None:
                return u
            mean_of(old, u, zeta)
            return zeta

        def assemble_and_solve(block: Block, zeta: np.ndarray) -> np.ndarray:
            for add in sources:
                add(block, zeta)
            return solve(block, zeta)

        if self._operand is _Operand.TRIAL:
            self._workspace.write(adapt(self._midpoint), None)
        state.numbers["convolutions"] += 1
        if (stored := self._zeta) is None:
            self._workspace.sweep(adapt(assemble_and_solve if sources else solve), kept_in)
        else:
            kappa = self._conserving_multiplier(equation, stored)
            self._workspace.write(
                adapt(lambda block, zeta: solve(block, np.add(stored[block.span], kappa, out=zeta))), kept_in
            )
        self._operand = operand
        return math.nan if reference is None else self._norm(squares)

    def _steadied(
        self, found: np.ndarray, gain: float, slope: np.ndarray, old: np.ndarray, u: np.ndarray
    ) -> np.ndarray:
        """ψ′(u) after a short step, in which `found` has lost digits by the factor `gain`. A longer step would show it.

        Within that round-off, it is the `slope` that belonged to the `old` u, and its change.
        """
        change, round_off = np.zeros_like(slope), 4 * float(np.finfo(u.dtype).eps) * gain
        self._model.potential.add_scaled_slope(change, 1.0, u)
        self._model.potential.add_scaled_slope(change, -1.0, old)
        return np.clip(slope + change, found - round_off, found + round_off)

    def _midpoint(self, block: Block, out: np.ndarray) -> np.ndarray:
        mean_of(self._state.fields["u"][block.span], self.latest[block.span], out)
        return out

    def _conserving_multiplier(self, equation: Equation, stored: np.ndarray) -> float:
        """κ depends on all of ζ, so ζ is stored, and the prox waits for a second pass."""
        lam, weight, old_factor, sources, _ = equation

        def store(block: Block, zeta: np.ndarray) -> None:
            for add in sources:
                add(block, zeta)
            stored[block.span] = zeta

        def solution(block: Block, kappa: float) -> np.ndarray:
            span = block.span
            u, old = self._scratch[: length(span)], self._state.fields["u"][span]
            self._model.potential.prox_of_sum(stored[span] + kappa, old_factor, old, lam, weight, u)
            return u

        self._workspace.read(store)
        return conserving_multiplier(self._model, self._state, self._workspace.blocks, solution, lam)

    def _norm(self, local_squares: float) -> float:
        grid = self._model.grid
        return math.sqrt(float(all_reduce(grid.comm, local_squares)) / grid.points)
