"""The step sizes for which a scheme is defined, and proven to lower the energy and to converge."""

import math
from typing import NamedTuple

from pac_mpi.errors import InputError
from pac_mpi.models.base import Model
from pac_mpi.support.checks import round_down

SAFETY = 0.9
"""Suggested and adaptive steps stay this far inside a limit."""


class StepLimits(NamedTuple):
    """Upper limits on Δt, infinite where there is none."""

    defined: float = math.inf
    """Up to this step λ > 0, so that the prox has a solution."""
    energy: float = math.inf
    """Up to this step the energy is proven to fall."""
    convergence: float = math.inf
    """Up to this step the sweeps are proven to converge."""


def limit_from(model: Model, rate: float) -> float:
    """Return the limit 2μ/rate, or infinity unless the rate is positive."""
    # ξ = 0 comes out as ±2e-16.
    return 2 * model.inertia / rate if rate > 1e-12 * model.plan.largest else math.inf


def step_warning(limits: StepLimits, scheme: str, dt: float) -> str | None:
    """Refuse a fixed step for which the scheme is not defined, and describe one that is beyond a proof."""
    if dt < min(limits):
        return None
    remedy = f"use dt = {round_down(SAFETY * min(limits)):g} or less"
    if dt >= limits.defined * (1 - 1e-12):
        raise InputError(
            f"dt = {dt:g} is too large for {scheme}: with ξ < 0 it has a solution only for dt < "
            f"{limits.defined:.4g}; {remedy}"
        )
    claim = "lower the energy" if limits.energy <= limits.convergence else "converge"
    return f"dt = {dt:g} is beyond the limit {min(limits):.4g} up to which {scheme} is proven to {claim}; {remedy}"
