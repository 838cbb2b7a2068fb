"""Short steps while any patch of the field still grows out of the unstable state.

An error in such a patch grows with it, so it matters however small it is beside the errors at the interfaces
elsewhere. The patches are found by *probes*: a few points each, an interface's width apart, at places that depend on
the grid alone.
"""

import math

import numpy as np

from pac_mpi.grid import Grid
from pac_mpi.models.domain import SOLID
from pac_mpi.schemes.base import Scheme
from pac_mpi.schemes.clock import Clock
from pac_mpi.support.parallel import all_reduce

_PROBES = 512
# A probe is flat if its values span less than this share of the way from 0 to a phase.
_FLAT = 0.2
# The growth rate times the step, in the last three e-folds of a patch's growth.
_GROWTH_PER_STEP = 0.085
# A flat patch that decays may be about to grow, so the steps lengthen only by this factor each.
_CAUTIOUS_LENGTHENING = 1.15
# With nothing to drive it, a field that has had no flat patch for so many time scales gets none later.
_CALM_SPAN = 3


class GrowthWatch:
    """Limits the adaptive steps of one simulation. What it remembers is in the state, so a restart has it."""

    def __init__(self, scheme: Scheme) -> None:
        self._model, self._state, self._grid = model, _, _ = scheme.model, scheme.state, scheme.workspace.grid
        self._allowed_growth = _GROWTH_PER_STEP * scheme.growth_step_factor() * max(scheme.accuracy.looseness, 1) ** 0.5
        self._probes = _Probes(self._grid, 0.7 * model.interface_width, model.domain.arrays.get(SOLID))
        self.warning: str | None = None
        """Why the last step has shown that the accuracy cannot hold, if it has."""
        self.forget()

    def forget(self) -> None:
        """Start afresh, for a new u."""
        self._state.numbers |= {"calm_time": 0.0, "at_round_off_since": -1.0}

    def begin_step(self) -> None:
        """Look at u before a step."""
        model, self.warning = self._model, None
        watching = not model.dissipates_energy or self._state.numbers["calm_time"] < _CALM_SPAN * model.time_scale
        self._before = self._probes.own_values(self._state.fields["u"]) if watching else None

    def longest_after(self, clock: Clock, proposed: float) -> float:
        """Return the longest step to follow the one just taken, which was to be `proposed` long. Collective."""
        if self._before is None:
            return math.inf
        model, numbers = self._model, self._state.numbers
        old, new = self._probes.joined(self._before, self._probes.own_values(self._state.fields["u"]))
        pure = model.potential.pure_beyond
        flat = (np.ptp(new, axis=0) < _FLAT * pure) & self._is_unstable(new[0])
        numbers["calm_time"] = 0.0 if flat.any() else numbers["calm_time"] + clock.last_dt
        self._note_round_off(new[:, flat], float(abs(new).max(initial=0)), clock.time)
        rates = self._growth_rates(old[:, flat], new[:, flat], clock.last_dt)
        if not rates:
            return math.inf
        # A patch's error falls as Δt², and counts as the root of its share of what is not yet pure.
        share = np.count_nonzero(flat) / np.count_nonzero(flat | (abs(new[0]) < pure))
        # The errors of all e-folds add up, so the earlier ones get less.
        e_folds_left = np.clip(math.log(_FLAT * pure / max(self._amplitude(new[:, flat]), 1e-30)), 3, 14)
        allowed, fastest = self._allowed_growth / share**0.25 * math.sqrt(3 / e_folds_left), 1 / model.time_scale
        growing = allowed / min(max(rates), fastest) if max(rates) > 0 else math.inf
        return min(growing, max(allowed / fastest, _CAUTIOUS_LENGTHENING * proposed))

    def _is_unstable(self, u: np.ndarray) -> np.ndarray:
        """Return whether each value lies in the spinodal, where ψ″ < c_F."""
        potential, shift = self._model.potential, 1e-3
        inside = (u > potential.bounds[0] + shift) & (u < potential.bounds[1] - shift)
        curvature, u = np.zeros_like(u), np.clip(u, potential.bounds[0] + shift, potential.bounds[1] - shift)
        for side in shift, -shift:
            potential.add_scaled_slope(curvature, 0.5 / side, u + side)
        return np.asarray(inside & (curvature < potential.c_f))

    def _growth_rates(self, old: np.ndarray, new: np.ndarray, dt: float) -> list[float]:
        """Return the mean rates at which the probes' size and spread have grown, but for one that is at rest."""
        sizes, spreads = [abs(each).max(axis=0) for each in (old, new)], [np.ptp(each, axis=0) for each in (old, new)]
        round_off, rates = 1e3 * self._grid.round_off * sizes[1], []
        for before, after in sizes, spreads:
            seen = np.minimum(before, after) > round_off
            if np.any(seen & (before != after)):
                rates.append(float(np.mean(np.log(after[seen]) - np.log(before[seen]))) / dt)
        return rates

    def _amplitude(self, flat: np.ndarray) -> float:
        """Return the typical spread of some probes' values, or the size of those that are uniform."""
        spreads, sizes = np.ptp(flat, axis=0), abs(flat).max(axis=0)
        is_uniform = (spreads < 1e3 * self._grid.round_off * sizes) & (not self._model.conserve_mass)
        return float(np.median(np.where(is_uniform, sizes, spreads)))

    def _note_round_off(self, flat: np.ndarray, largest: float, time: float) -> None:
        """Set `warning` once flat patches have grown to a visible size from one that round-off swamps."""
        model, numbers, visible = self._model, self._state.numbers, 0.03
        since, swamped = numbers["at_round_off_since"], 100 * self._grid.round_off * largest
        if not flat.size:
            numbers["at_round_off_since"] = -1.0
            return
        amplitude = self._amplitude(flat)
        if since < 0 and amplitude < swamped:
            numbers["at_round_off_since"] = time
        elif since >= 0 and amplitude > visible:
            numbers["at_round_off_since"] = -1.0
            # Sooner than it could have grown, it is a front from elsewhere that has arrived.
            if time - since > math.log(visible / swamped) * model.time_scale:
                self.warning = (
                    f"part of u has grown since t = {since:.3g} from no more than the round-off of "
                    f"{self._grid.precision} precision, which may therefore shape it by t = {time:.3g}; start with "
                    f"noise of at least {1e3 * swamped:.1g} there"
                    + ', or use precision = "double"'
                    * (self._grid.precision != "double")
                )


class _Probes:
    """The points of the probes, a column each: a centre, and a pair `radius` away along each of some oblique axes."""

    def __init__(self, grid: Grid, radius: float, solid: np.ndarray | None) -> None:
        random, n = np.random.default_rng(0), grid.ndim
        shape, count = np.array(grid.shape), min(_PROBES, grid.points)
        centres = (random.random((count, n)) * shape).astype(np.int64)
        axes = np.linalg.qr(random.normal(size=(count, n, n)))[0].swapaxes(0, 1)
        offsets = np.rint(axes * np.clip(radius / np.array(grid.spacing), 2, np.maximum(shape / 3, 1))).astype(np.int64)
        points = np.concatenate([centres[None], centres + offsets, centres - offsets])
        points = np.where(grid.walls, points.clip(0, shape - 1), points % shape)
        points -= [part.start for part in grid.local_slices]
        self._comm, self._is_own = grid.comm, np.all((points >= 0) & (points < grid.local_shape), axis=-1)
        self._indices = np.ravel_multi_index(tuple(points[self._is_own].T), grid.local_shape)
        in_solid = np.zeros(self._is_own.shape) if solid is None else self.own_values(solid.reshape(-1))
        self._is_open = all_reduce(grid.comm, in_solid) == 0

    def own_values(self, field: np.ndarray) -> np.ndarray:
        """Return the values of a flat field at this rank's points of the probes, and 0 at the others."""
        values = np.zeros(self._is_own.shape)
        values[self._is_own] = field[self._indices]
        return values

    def joined(self, *own_values: np.ndarray) -> np.ndarray:
        """Return all ranks' values, for the probes whose centre is open. That stands in for any solid. Collective."""
        values = all_reduce(self._comm, own_values)
        return np.where(self._is_open, values, values[:, :1])[..., self._is_open[0]]
