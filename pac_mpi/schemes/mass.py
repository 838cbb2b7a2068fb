"""The search for the scalar multiplier κ that keeps the mean of u."""

import math
from collections.abc import Callable

from pac_mpi.errors import RunError

_MOST_TRIALS = 200


def find_multiplier(gain: Callable[[float], float], start: float, lam: float, tolerance: float) -> float:
    """Return the κ at which `gain(κ)`, the mean of prox(ζ + κ) less its target, vanishes.

    The gain rises with κ, at a rate of at most 1/λ, and is flat where every point sits on a bound. So secant
    steps are kept inside a bracket once there is one, and grow by a bounded factor until then.
    """
    below, above = -math.inf, math.inf
    kappa, error = start, gain(start)
    step = -lam * error
    for _ in range(_MOST_TRIALS):
        if not abs(error) > tolerance:
            return kappa
        below, above = (kappa, above) if error < 0 else (below, kappa)
        # Across so narrow a bracket, only round-off can change the gain by more than the tolerance.
        if above - below <= max(lam * tolerance, 2 * math.ulp(kappa)):
            return kappa
        trial = kappa + step
        if math.isfinite(above - below) and not below < trial < above:
            trial = (below + above) / 2
        trial_error = gain(trial)
        moved, rise = trial - kappa or step, trial_error - error
        secant = -trial_error * moved / rise if rise * moved > 0 else math.inf
        step = math.copysign(min(abs(secant), 100 * abs(moved)), -trial_error)
        kappa, error = trial, trial_error
    raise RunError(f"no multiplier keeps the mean of u, which is off by {error:.3g}; use a smaller dt")
