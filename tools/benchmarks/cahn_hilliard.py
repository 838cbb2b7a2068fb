"""Cahn-Hilliard beside its rivals: `mpirun -n 2 python -m benchmarks.cahn_hilliard ROUNDS STUDY…`.

As in `solution_time`, runs to the end give errors and sweeps, and the time of a sweep is then measured in turns.
"""

import math
import sys
from collections.abc import Callable
from functools import partial

import numpy as np

import pac_mpi as pac
from benchmarks.coarsening import Point, Problem, convolutions_for_error, refined, until_accurate
from benchmarks.exponential import Exponential
from benchmarks.features import PHASES
from benchmarks.speed import bare_pair
from benchmarks.timing import WORLD, race, report
from pac_mpi.models.state import State
from pac_mpi.models.statistics import statistics
from pac_mpi.schemes.projection import Projector
from pac_mpi.schemes.splitting import Splitting

ERROR = 1e-2
# ε = δ = 2h, so c_γ = 4c_F. The times are in units of the model's time scale.
DELTA, START, END = 2, 16, 64
# In units of c_F. 2 is the least for which the semi-implicit step is sure to lower the energy.
STABILISING, ETD_SHIFTS = 2, (1, 1.5, 2)


class Ripening(Problem):
    """Noise separates until START. The answer is the field at END."""

    def __init__(self, shape: tuple[int, ...], potential: pac.Potential) -> None:
        self.grid = pac.Grid(shape, [(0, size) for size in shape], process_grid=(WORLD.size, 1)[: len(shape) - 1])
        self.model = pac.CahnHilliard(self.grid, pac.GaussianKernel(DELTA, DELTA), potential)
        self.span = (END - START) * self.model.time_scale
        sim = pac.Simulation(self.model, pac.UniformNoise(seed=1), adaptive_tolerance=1e-2, norm="rms")
        sim.run(START * self.model.time_scale)
        self.start = sim.u.copy()
        self.answer = self.solved(adaptive_tolerance=1e-5, norm="rms").u

    def ours(self) -> list[Point]:
        """At ever smaller tolerances."""
        return until_accurate((self.point(adaptive_tolerance=6.4e-2 / 2**k, norm="rms") for k in range(10)), ERROR)


def ripening(rounds: int, size: int = 128) -> None:
    problem = Ripening((size,) * 3, pac.Regular(1))
    rival = Exponential(problem.model, DELTA, DELTA)

    def point(step: Callable[[], None], pairs: int, shift: float, steps: int) -> Point:
        rival.start(problem.start, problem.span / steps, shift)
        for _ in range(steps):
            step()
        return Point(problem.error_of(rival.u), pairs * steps, shift)

    trials = [point(rival.etdrk4, 4, shift, 50) for shift in ETD_SHIFTS]
    shift = min(trials, key=lambda each: np.nan_to_num(each.error, nan=math.inf)).setting
    curves = {
        "ours": problem.ours(),
        "semi-implicit": refined(partial(point, rival.semi_implicit, 1, STABILISING), 1000, 1, ERROR),
        "ETDRK4, best shift": refined(partial(point, rival.etdrk4, 4, shift), 50, 2, ERROR),
    }
    accurate = curves["ours"][-1]
    rival.start(problem.start, 1, shift)
    calls = partial(problem.solved, **accurate.setting), rival.semi_implicit, rival.etdrk4
    times, pairs = race(dict(zip(curves, calls, strict=True)), min(rounds, 3)), (accurate.convolutions, 1, 4)
    counts = {name: convolutions_for_error(points, ERROR) for name, points in curves.items()}
    seconds = {name: times[name] / each * counts[name] for name, each in zip(curves, pairs, strict=True)}
    case = f"Cahn-Hilliard, {size}³, error 1e-2"
    report(case, f"our seconds, for {counts['ours']:.0f} sweeps", seconds["ours"])
    for name in list(curves)[1:]:
        report(case, f"{name}, {counts[name]:.0f} pairs / ours", seconds[name] / seconds["ours"])


def obstacle_sweeps(rounds: int) -> None:
    for shape in (256, 256), (48, 48, 48):
        case = f"Cahn-Hilliard, {' × '.join(map(str, shape))}, error 1e-2"
        regular, obstacle = (
            convolutions_for_error(Ripening(shape, well).ours(), ERROR) for well in (pac.Regular(1), pac.Obstacle(1))
        )
        report(case, f"obstacle / regular sweeps, {obstacle:.0f} / {regular:.0f}", np.array(obstacle / regular))


def sweep(rounds: int, size: int = 256) -> None:
    """The sweeps of one solve, which go on for as long as they are asked to."""
    grid, delta, bare = pac.Grid((size,) * 3), 2 * DELTA / size, bare_pair(size)
    for well in pac.Regular(1), pac.Obstacle(1):
        model = pac.CahnHilliard(grid, pac.GaussianKernel(delta, delta), well)
        state = State(grid, {"u": grid.dtype})
        u = state.fields["u"]
        u[...] = pac.Simulation(model, PHASES).u.ravel()
        transport = model.domain.operator.transport()
        sweeps = Splitting(model, state, transport, Projector(model, state, transport)).sweeps(
            model.time_scale, u.__getitem__, u.__getitem__, statistics(grid, u, well)
        )
        times = race({"ours": partial(next, sweeps), "bare": bare}, rounds)
        case = f"Cahn-Hilliard, {size}³, {type(well).__name__.lower()}"
        report(case, "a sweep / the bare transform pair", times["ours"] / times["bare"], "≤ 1")


def pfhub_1b(rounds: int) -> None:
    case = pac.load_case("pfhub-1b")
    sim = case.simulation()
    sim.run(case.time.end)
    report("PFHub 1b to t = 1000", "sweeps", np.array(sim.convolutions), "≤ 1500")


STUDIES: dict[str, Callable[[int], None]] = {
    "pfhub-1b": pfhub_1b,
    "sweep": sweep,
    "ripening": ripening,
    "obstacle-sweeps": obstacle_sweeps,
}

if __name__ == "__main__":
    for study in sys.argv[2:]:
        STUDIES[study](int(sys.argv[1]))
