"""The second-order schemes: fixed-point sweeps towards the trapezoidal rule."""

import math

import numpy as np

from pac_mpi.errors import RunError, round_down
from pac_mpi.models.physics import Physics
from pac_mpi.pointwise import add_scaled
from pac_mpi.schemes.base import Scheme
from pac_mpi.schemes.stepping import DEFAULT_MAX_ITERATIONS, DEFAULT_TOLERANCE, Stepping
from pac_mpi.schemes.sweep import Equation
from pac_mpi.spectral.transform import Block


class Explicit2(Scheme):
    """Two sweeps, from u_0 = u_old, of

    (μ/Δt + ξ/2)u_m + ∂ψ(u_m)/2 ∋ (μ/Δt − ξ/2)u_old + γ*(u_old + u_(m−1))/2 − ψ′(u_old)/2 + f.

    The first is of first order, so that ‖u_2 − u_1‖ estimates the error.
    """

    order = 2
    estimates_error = True

    @classmethod
    def keeps_trial(cls, physics: Physics, stepping: Stepping) -> bool:
        return stepping.adaptive_tolerance is not None or physics.forcing is not None

    def step(self, time: float, dt: float) -> float | None:
        self.sweeper.attempt(self.equation(time, dt))
        corrector = self.equation(time + dt / 2, dt)
        if not self.compares_sweeps():
            self.sweeper.finish(corrector)
            return None
        error = self.sweeper.attempt(corrector, measure=True)
        if error > (self.stepping.adaptive_tolerance or math.inf):
            self.sweeper.discard()
        else:
            self.converge(corrector, error, dt)
            self.sweeper.accept(corrector)
        return error

    def equation(self, forcing_time: float, dt: float) -> Equation:
        """The equation of a sweep, with f at `forcing_time` and half way between u_old and u_(m−1)."""
        inertia, xi, state = self.model.physics.mu / dt, self.model.xi, self.state

        def subtract_half_slope(block: Block, zeta: np.ndarray) -> None:
            carried = state.slope
            slope = self.model.potential.slope(state.u[block.span]) if carried is None else carried[block.span]
            if slope is not None:
                add_scaled(zeta, -0.5, np.asarray(slope, zeta.dtype))

        forcing = self.forcing(forcing_time, lambda span: (state.u[span] + self.sweeper.latest[span]) / 2)
        return Equation(
            lam=inertia + xi / 2,
            weight=0.5,
            retained=inertia - xi / 2,
            sources=[subtract_half_slope, *forcing],
        )

    def compares_sweeps(self) -> bool:
        """Whether ‖u_2 − u_1‖ is needed before the step can end."""
        return self.stepping.adaptive_tolerance is not None

    def converge(self, equation: Equation, change: float, dt: float) -> None:
        """Make any sweeps beyond the second, which changed u by `change`."""


class Implicit2(Explicit2):
    """Sweeps until ‖u_m − u_(m−1)‖ is below the tolerance, or has stopped falling at round-off."""

    @classmethod
    def keeps_trial(cls, physics: Physics, stepping: Stepping) -> bool:
        return True

    def compares_sweeps(self) -> bool:
        return True

    def converge(self, equation: Equation, change: float, dt: float) -> None:
        grid = self.model.grid
        tolerance = self.stepping.tolerance or DEFAULT_TOLERANCE
        limit = self.stepping.max_iterations or DEFAULT_MAX_ITERATIONS
        round_off = float(np.finfo(grid.dtype).eps) * math.sqrt(math.prod(grid.lengths))
        first, before, sweeps = change, math.inf, 2
        while change >= max(tolerance, round_off / 4) and not before <= change < 100 * round_off:
            if sweeps == limit:
                raise RunError(
                    f"implicit2 has not converged after max_iterations = {limit} sweeps of dt = {dt:g}: the last "
                    f"changed u by {change:.3g}, and the tolerance is {tolerance:g}; use dt = "
                    f"{self._converging_dt(dt, first, max(tolerance, round_off), limit):g} or less, or more sweeps"
                )
            before, change, sweeps = change, self.sweeper.attempt(equation, measure=True), sweeps + 1

    def _converging_dt(self, dt: float, first: float, tolerance: float, sweeps: int) -> float:
        """A sweep contracts by max|γ̂|/(2λ), and the first difference falls with Δt, at last as Δt²."""
        largest, xi = self.model.convolution.summary.largest, self.model.xi
        for _ in range(200):
            dt /= 2
            contraction = largest / (2 / dt + xi)
            # The motion may be ten times as fast later in the run.
            first *= 0.5 if contraction > 0.1 else 0.3
            if contraction < 1 and 10 * first * contraction ** (sweeps - 2) < tolerance:
                break
        return round_down(dt)
