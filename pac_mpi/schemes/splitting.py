"""Douglas-Rachford splitting for one implicit step of Cahn-Hilliard, u − b ∈ τMΔ(ξu − γ*u + ∂ψ(u)).

A sweep on one field z:   v = the prox of ρz with λ = ρ − σ;   u = the linear solve with ξ + σ and y = 2v − z;
z += 1.6(u − v).   At the solution u = v, and ρ(z − v) + σv is ψ′(v), or the obstacle's force.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pac_mpi.models.cahn_hilliard import CahnHilliard
from pac_mpi.models.state import State
from pac_mpi.models.statistics import Statistics
from pac_mpi.operators import Block, Transport
from pac_mpi.schemes.projection import Projector, Prox
from pac_mpi.support.compiled import compiled
from pac_mpi.support.parallel import all_reduce

# The relaxation of z. The cautious one serves once a residual has grown, as in a long step that is not convex.
_BOLD, _CAUTIOUS = 1.6, 1.0
# ρ/c_F for a mild potential: between the least and the largest ψ″.
_MILD = 2
_AGAINST_PURE_PHASES = 5
# The mean of u − v is relaxed up to so many times more strongly, in the first so many sweeps. Later, that may cycle.
_MOST_BOOST, _BOOSTED_SWEEPS = 50, 200


class Weights(NamedTuple):
    """The weights ρ and σ of the splitting, which fix the u and the force that a z stands for."""

    rho: float
    sigma: float = 0.0
    """How much of the double well's concave part the prox takes over, so that a long step's linear half is convex."""


class Progress(NamedTuple):
    """How far the sweeps of a step have come."""

    residual: float
    """The root mean square of u − v."""
    change: float
    """The root mean square of v less the field at the step's start."""
    size: float
    """The root mean square of z."""


class Splitting:
    """Solves implicit steps by sweeps on `z`. Between steps, every z has the weights of a mild potential.

    A potential is *mild* while ψ″ is within a small multiple of c_F. `sweeps` and `finish` are collective.
    """

    def __init__(self, model: CahnHilliard, state: State, transport: Transport, projector: Projector) -> None:
        self._model, self._state, self._transport, self._projector = model, state, transport, projector
        self.z = transport.new_field()
        self._mild = self._now = Weights(_MILD * model.potential.c_f)
        self._v, self._next_v = transport.new_block(), transport.new_block()

    def u_of(self, z: np.ndarray) -> np.ndarray:
        """Return the u of a block of z, in an array that the next call overwrites."""
        return self._prox(z, self._mild, self._v)

    def z_of(self, u: np.ndarray, out: np.ndarray) -> None:
        """Write to `out` the z of a block of u, as if no obstacle pushed on it."""
        out[...] = u
        self._model.potential.add_scaled_slope(out, 1 / self._mild.rho, u)

    def for_this_solve(self, z: np.ndarray) -> np.ndarray:
        """Return a block of z with the weights of the present sweeps."""
        return self._reweighted(z, self._mild, self._now)

    def is_mild(self, u: Statistics) -> bool:
        """Return whether the potential is mild over the range of a field."""
        return self._curvature(u) < 5 * self._mild.rho

    def sweeps(
        self, tau: float, b: Callable[[slice], np.ndarray], guess: Callable[[slice], np.ndarray], u: Statistics
    ) -> Iterator[Progress]:
        """Sweep for as long as the caller goes on. `b` and `guess` give blocks of b and z; `u` describes the start."""
        model, old, rate = self._model, self._state.fields["u"], tau / self._model.inertia
        grid = self._transport.grid
        sigma = model.potential.c_f * max(0.0, 1 - math.sqrt(model.time_scale / tau))
        self._now = now = Weights(self._rho_for(rate, u), sigma)
        parts: list[tuple[float, ...]] = []
        relaxation, shift, last = _BOLD, 0.0, math.inf

        def start(block: Block, out: np.ndarray) -> np.ndarray:
            z = self.z[block.span]
            z[...] = guess(block.span)
            _reflect(out, z, v := self._prox(z, now, self._v), v, old[block.span])
            return out

        def update(block: Block, solved: np.ndarray) -> np.ndarray:
            z = self.z[block.span]
            residual = _relax(z, solved, v := self._prox(z, now, self._v), relaxation, shift)
            parts.append((residual, *_reflect(solved, z, self._prox(z, now, self._next_v), v, old[block.span])))
            return solved

        self._transport.begin(lambda block, _: b(block.span), start, rate, model.xi + sigma, now.rho)
        for sweep in itertools.count():
            parts.clear()
            self._transport.sweep(update, self.z)
            self._state.numbers["convolutions"] += 1
            *squares, gain, free = (all_reduce(grid.comm, np.sum(parts, axis=0)) / grid.points).tolist()
            relaxation, last = relaxation if squares[0] < last else _CAUTIOUS, squares[0]
            # Only the share of points that are free of the obstacle can give back what the mean of v has gained.
            boost = 1 / max(free, 1 / _MOST_BOOST) if sweep < _BOOSTED_SWEEPS else 0.0
            shift = -gain * max(0.0, boost - relaxation)
            yield Progress(*map(math.sqrt, squares))

    def finish(self) -> None:
        """Shift `z` so that its u has the conserved mean exactly, as well as the potential's bounds."""
        if self._now != self._mild:
            for block in self._transport.blocks:
                self.z[block.span] = self._reweighted(self.z[block.span], self._now, self._mild)
        self._state.numbers["multiplier"] = 0.0
        prox = Prox(lambda block, z, out: self._prox(z, self._mild, out), lam=1.0)
        self.z += self._projector.multiplier(prox, lambda block: self.z[block.span])

    def _prox(self, z: np.ndarray, weights: Weights, room: np.ndarray) -> np.ndarray:
        self._model.potential.prox(z, 1 - weights.sigma / weights.rho, 1 / weights.rho, v := room[: z.size])
        return v

    def _reweighted(self, z: np.ndarray, old: Weights, new: Weights) -> np.ndarray:
        """Return the z that stands for the same v and ψ′ under the `new` weights."""
        if old == new:
            return z
        v, result = self._prox(z, old, self._v), np.empty_like(z)
        _reweight(result, z, v, old.rho / new.rho, (old.sigma - new.sigma) / new.rho)
        return result

    def _rho_for(self, rate: float, u: Statistics) -> float:
        """Return the ρ with which sweeps converge fastest, where `rate` is τM.

        In a pure phase a stiff potential leaves only Laplace's equation for w, whose modes weigh as 1/(rate·|k|²).
        ρ is then the geometric mean of those weights, over the waves that fit in the phase.
        """
        model, grid = self._model, self._model.grid
        breadth = min(
            model.interface_width * (grid.points - u.mixed) / max(u.mixed, 1),
            max(grid.along_varying_axes(grid.lengths)),
        )
        shortest = math.sqrt(sum(h**-2 for h in grid.along_varying_axes(grid.spacing)))
        wanted = self._mild.rho + _AGAINST_PURE_PHASES * breadth / (rate * math.pi**2 * shortest)
        return self._mild.rho if self.is_mild(u) else min(wanted, self._curvature(u))

    def _curvature(self, u: Statistics) -> float:
        """Return ψ″ at the ends of the range of u, which is infinite at a bound."""
        low, high = self._model.potential.bounds
        if not (room := min(u.low - low, high - u.high, 1.0)) > max(1e-9, 10 * self._model.grid.round_off):
            return math.inf
        ends, slopes = np.add.outer([u.low, u.high], [-room / 100, room / 100]).ravel(), np.zeros(4)
        self._model.potential.add_scaled_slope(slopes, 50 / room, ends)
        return float((slopes[1::2] - slopes[::2]).max())


@compiled("void(real[::1], real[::1], real[::1], real, real)")
def _reweight(out: np.ndarray, z: np.ndarray, v: np.ndarray, of_force: float, of_v: float) -> None:
    for i in range(z.size):
        out[i] = v[i] + (of_force * (z[i] - v[i]) + of_v * v[i])


@compiled("float64(real[::1], real[::1], real[::1], real, real)", fastmath={"reassoc", "contract"})
def _relax(z: np.ndarray, u: np.ndarray, v: np.ndarray, relaxation: float, shift: float) -> float:
    """z += relaxation·(u − v) + shift. Return Σ(u − v)²."""
    squares = 0.0
    for i in range(z.size):
        gap = u[i] - v[i]
        z[i] += relaxation * gap + shift
        squares += np.float64(gap) * gap
    return squares


@compiled(
    "UniTuple(float64, 4)(real[::1], real[::1], real[::1], real[::1], real[::1])", fastmath={"reassoc", "contract"}
)
def _reflect(y: np.ndarray, z: np.ndarray, v: np.ndarray, last_v: np.ndarray, old: np.ndarray) -> tuple[float, ...]:
    """y = 2v − z. Returns Σ(v − old)², Σz², Σ(v − old), and at how many points v has moved."""
    changes = sizes = gain = moved = 0.0
    for i in range(y.size):
        y[i] = v[i] + v[i] - z[i]
        change = np.float64(v[i] - old[i])
        changes += change * change
        sizes += np.float64(z[i]) * z[i]
        gain += change
        moved += v[i] != last_v[i]
    return changes, sizes, gain, moved
