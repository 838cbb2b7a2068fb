"""The step sizes for which the schemes are defined, and proven to lower the energy and to converge."""

import math
from typing import NamedTuple

from pac_mpi.errors import InputError, round_down
from pac_mpi.models.physics import Physics
from pac_mpi.schemes import ISOTHERMAL
from pac_mpi.schemes.stepping import Stepping
from pac_mpi.spectral.symbol import SymbolSummary

SAFETY = 0.9
"""Suggested and adaptive steps stay this far inside a limit."""


class StepLimits(NamedTuple):
    """Upper limits on Δt, infinite where there is none."""

    defined: float
    """λ > 0."""
    energy: float
    convergence: float


def step_limits(physics: Physics, symbol: SymbolSummary, scheme: str, largest_u: float = 1.0) -> StepLimits:
    """For fields with |u| ≤ `largest_u`."""
    xi = symbol.mass - physics.potential.c_f

    def limit(rate: float) -> float:
        # ξ = 0 comes out as ±2e-16.
        return 2 * physics.mu / rate if rate > 1e-12 * symbol.largest else math.inf

    energy = limit(-xi - symbol.lowest)
    if ISOTHERMAL[scheme].order == 1:
        return StepLimits(limit(-2 * xi), energy, math.inf)
    energy = min(energy, limit(xi - symbol.lowest + physics.potential.max_curvature(largest_u)))
    return StepLimits(limit(-xi), energy, limit(symbol.largest - xi) if scheme == "implicit2" else math.inf)


def step_warning(limits: StepLimits, stepping: Stepping) -> str | None:
    """Refuse a fixed step for which the scheme is not defined, and describe one that is beyond a proof."""
    dt, scheme = stepping.dt, stepping.scheme
    if stepping.adaptive_tolerance is not None or dt < min(limits):
        return None
    remedy = f"use dt = {round_down(SAFETY * min(limits)):g} or less"
    if dt >= limits.defined * (1 - 1e-12):
        raise InputError(
            f"dt = {dt:g} is too large for {scheme}: with ξ < 0 it has a solution only for dt < "
            f"{limits.defined:.4g}; {remedy}"
        )
    claim = "lower the energy" if limits.energy <= limits.convergence else "converge"
    return f"dt = {dt:g} is beyond the limit {min(limits):.4g} up to which {scheme} is proven to {claim}; {remedy}"
