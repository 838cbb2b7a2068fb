"""The pointwise loops of `MixedChebyshev`, one for each pass over a block.

The compiler gives a loop as many lanes as its widest type allows. So each takes a *chunk* at a time, and does what
needs double precision in a short loop of its own, through a `scratch` array.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from pac_mpi.support.compiled import inlined
from pac_mpi.support.vectors import vector_loop

CHUNK = 512
"""So many points of every array stay in the first-level cache. `scratch` has two rows of this length."""

_single = np.float32
_STAGE = "void(real[::1], real[::1], real[::1], float64[::1], real[::1], Well, Coefficients, real[:, ::1])"


class Well(NamedTuple):
    """The local part of F(u) = γ*u − ξu − cubic·u³, the bounds that a stage keeps, and the |u| of a pure point."""

    xi: Annotated[float, "float64"]
    cubic: Annotated[float, "float64"]
    low: Annotated[float, "float32"]
    high: Annotated[float, "float32"]
    pure_beyond: Annotated[float, "float32"]


class Coefficients(NamedTuple):
    """A stage's μ, ν, a and w; the w of the first stage; and the factor that makes the operand d_(j−1)."""

    mu: Annotated[float, "float32"]
    nu: Annotated[float, "float32"]
    a: Annotated[float, "float32"]
    weight: Annotated[float, "float32"]
    first_weight: Annotated[float, "float32"]
    of_operand: Annotated[float, "float32"]


@inlined
def _clip(value: Any, low: Any, high: Any) -> Any:
    """Return `value` within the bounds. A NaN becomes `high`, so a stage that has blown up can still be undone."""
    value = value if value < high else high
    return value if value > low else low


@inlined
def _round(values: Any, out: Any) -> None:
    for i in range(len(values)):
        out[i] = values[i]


@inlined
def _advance(earlier: Any, convolved: Any, latest: Any, u: Any, rate: Any, well: Any, stage: Any) -> None:
    """Replace d_(j−2) in `earlier` by d_j, from γ*d_(j−1), d_(j−1), u and F(u), all in single precision."""
    xi, cubic, low, high = _single(well[0]), _single(well[1]), well[2], well[3]
    mu, nu, a, weight, first_weight, of_operand = stage
    per_weight, thrice_cubic = _single(1) / first_weight, _single(3) * cubic
    for i in range(len(earlier)):
        d, below, above = of_operand * latest[i], low - u[i], high - u[i]
        first_rate = _clip(rate[i], below * per_weight, above * per_weight)
        slope = xi + thrice_cubic * u[i] * (u[i] + d) + cubic * d * d
        force = rate[i] - a * first_rate + (of_operand * convolved[i] - slope * d)
        earlier[i] = _clip(mu * d + nu * earlier[i] + weight * force, below, above)


@vector_loop("void(real[::1], float64[::1], real[::1], Well, float32, real[:, ::1])")
def first_stage(out: np.ndarray, u: np.ndarray, rate: np.ndarray, well: Well, weight: float, scratch: Any) -> None:
    """Write d_1 to `out`."""
    low, high, rounded = well[2], well[3], scratch[0]
    for start in range(0, out.size, CHUNK):
        chunk = slice(start, start + CHUNK)
        _round(u[chunk], rounded)
        d, force = out[chunk], rate[chunk]
        for i in range(len(d)):
            d[i] = _clip(weight * force[i], low - rounded[i], high - rounded[i])


@vector_loop(_STAGE)
def stage(
    earlier: np.ndarray,
    convolved: np.ndarray,
    latest: np.ndarray,
    u: np.ndarray,
    rate: np.ndarray,
    well: Well,
    now: Coefficients,
    scratch: np.ndarray,
) -> None:
    """Replace d_(j−2) in `earlier` by d_j. With ν = 0, `earlier` need only be finite."""
    for start in range(0, earlier.size, CHUNK):
        chunk = slice(start, start + CHUNK)
        _round(u[chunk], scratch[0])
        _advance(earlier[chunk], convolved[chunk], latest[chunk], scratch[0], rate[chunk], well, now)


@vector_loop(_STAGE)
def last_stage(
    earlier: np.ndarray,
    convolved: np.ndarray,
    latest: np.ndarray,
    u: np.ndarray,
    rate: np.ndarray,
    well: Well,
    now: Coefficients,
    scratch: np.ndarray,
) -> None:
    """Replace d_(j−2) in `earlier` by d_s, and add that to u."""
    low, high, rounded, bound = well[2], well[3], scratch[0], scratch[1]
    for start in range(0, earlier.size, CHUNK):
        chunk = slice(start, start + CHUNK)
        values, d = u[chunk], earlier[chunk]
        _round(values, rounded)
        _advance(d, convolved[chunk], latest[chunk], rounded, rate[chunk], well, now)
        # The room to a bound has been rounded, and a point that takes all of it must land on the bound itself.
        # Taking that back would swamp a faint value, so such a point stops just short, until the next step.
        for i in range(len(d)):
            touched = high if d[i] >= high - rounded[i] else low if d[i] <= low - rounded[i] else _single(0)
            is_faint = abs(rounded[i]) < _single(0.01)
            bound[i] = _single(0) if is_faint else touched
            d[i] *= _single(1 - 2**-22) if is_faint & (touched != 0) else _single(1)
        for i in range(len(d)):
            reached = np.float64(bound[i])
            values[i] = reached if reached else _clip(values[i] + d[i], np.float64(low), np.float64(high))


@vector_loop("void(real[::1], float64[::1], Well)")
def take_back(changes: np.ndarray, u: np.ndarray, well: Well) -> None:
    """Undo `last_stage` in u, to the round-off of the `changes`."""
    for i in range(u.size):
        u[i] = _clip(u[i] - changes[i], np.float64(well[2]), np.float64(well[3]))


@vector_loop(
    "UniTuple(float32, 7)(real[::1], float32[::1], float64[::1], float32[::1], Well, float32, float32, float32, "
    "float32[:, ::1])",
    fastmath={"reassoc", "contract"},
)
def survey(
    convolved: np.ndarray,
    rate: np.ndarray,
    u: np.ndarray,
    changes: np.ndarray,
    well: Well,
    first_weight: float,
    tau: float,
    scale: float,
    scratch: np.ndarray,
) -> tuple[Any, ...]:
    """Replace the old u's F in `rate` by that of u, given γ*u, and measure the step d = `changes` between them.

    Returns:
        Σe², Σ|d|, Σd², Σ(τF_0)² and ∫F·du along the step, with d, e and τF_0 times `scale`; then the number of mixed
        points, and the largest |u|.
    """
    xi, cubic, low, high, pure_beyond = well
    per_weight, of_rates, rounded, new_rate = _single(1) / first_weight, scale * tau, scratch[0], scratch[1]
    errors = motion = squared_motion = moves = work = _single(0)
    mixed = largest = np.int32(0)
    for start in range(0, rate.size, CHUNK):
        chunk = slice(start, start + CHUNK)
        values, pulls, rates, d = u[chunk], convolved[chunk], rate[chunk], changes[chunk]
        for i in range(len(d)):
            rounded[i], new_rate[i] = values[i], pulls[i] - values[i] * (xi + cubic * values[i] * values[i])
        for i in range(len(d)):
            before, after, change, new = rates[i], new_rate[i], d[i], rounded[i]
            below, above, moved = (low - new) * per_weight, (high - new) * per_weight, scale * change
            first_rate = _clip(before, below + change * per_weight, above + change * per_weight)
            move = of_rates * _clip(after, below, above)
            error = _single(0.4) * (of_rates * first_rate + move) - _single(0.8) * moved
            rates[i] = after
            errors += error * error
            motion += abs(moved)
            squared_motion += moved * moved
            moves += move * move
            # Twice the trapezoidal rule and its correction, which together are exact for a cubic F.
            work += moved * (before + after + _single(cubic) * change * change * (new - _single(0.5) * change))
        mixed_here = largest_here = np.int32(0)
        for i in range(len(d)):
            size = _single(abs(rounded[i]))
            mixed_here = np.int32(mixed_here + np.int32(size < pure_beyond))
            # Sizes are ordered as their bits are, and only a search among integers is vectorised.
            largest_here = max(largest_here, size.view(np.int32))
        mixed, largest = np.int32(mixed + mixed_here), max(largest, largest_here)
    return errors, motion, squared_motion, moves, work / _single(2), _single(mixed), np.int32(largest).view(np.float32)
