"""The classical equation beside the release and pystencils: `mpirun -n 2 python -m benchmarks.classical ROUNDS`.

Settings are found on a box of half the side, eight periods of which are timed. pystencils runs on the first rank, with
a thread for each rank, while the others sleep.
"""

import math
import sys
from functools import partial

import numpy as np

import pac_mpi as pac
from benchmarks.coarsening import OBSTACLE, REGULAR, Coarsening
from benchmarks.contest import OURS, Entry, contest, whole_run
from benchmarks.generated import Generated
from benchmarks.problem import kept
from benchmarks.release import RELEASE, released
from benchmarks.search import fewest_steps
from benchmarks.timing import WORLD, on_all_cores, race, report, shared, sleeping_barrier

EPSILON, SPAN = math.sqrt(2), 40
# Both orders are stable while Δt times the fastest rate of decay, 12ε²/h² + 2c_F, is below 2.
_STABLE_STEPS = round(SPAN * (12 * EPSILON**2 + 2) / 2)


def repeated(problem: Coarsening, field: np.ndarray) -> np.ndarray:
    """Return one period of a field, repeated over the problem's box."""
    return np.tile(field, np.floor_divide(problem.shape, field.shape))


def started(problem: Coarsening, order: int, steps: int) -> Generated:
    """Return pystencils at the problem's start."""
    u, obstacle = repeated(problem, problem.start), problem.potential == OBSTACLE
    return Generated(u, problem.span / steps, order, EPSILON, obstacle, WORLD.size)


def error_after(problem: Coarsening, order: int, steps: int) -> float:
    """Return the root-mean-square error of a run of pystencils, which is infinite if that was unstable."""
    rival = started(problem, order, steps)
    for _ in range(steps):
        rival.step()
    with np.errstate(all="ignore"):
        error = np.sqrt(np.mean(np.square(rival.u - repeated(problem, problem.answer["u"]))))
    return float(np.nan_to_num(error, nan=math.inf, posinf=math.inf))


def step_counts(problem: Coarsening) -> list[tuple[int, int]]:
    """Return each order with its fewest steps. The first is left out if it needs too many to be the faster."""
    second = fewest_steps(partial(error_after, problem, 2), _STABLE_STEPS)
    if error_after(problem, 1, 4 * second) > problem.goal:
        return [(2, second)]
    return [(1, fewest_steps(partial(error_after, problem, 1), _STABLE_STEPS)), (2, second)]


def faster_rival(period: Coarsening, problem: Coarsening, rounds: int) -> tuple[str, Entry]:
    """Return the name and the entry of the order that reaches the goal sooner on `problem`."""

    found = kept((period.key, "pystencils' steps"), lambda: {"steps": np.array(shared(partial(step_counts, period)))})
    steps = dict(found["steps"].tolist())
    rivals = {order: on_all_cores(partial(started, problem, order, count)) for order, count in steps.items()}
    sleeping_barrier()
    calls = {order: partial(on_all_cores, rival and rival.step) for order, rival in rivals.items()}
    seconds = {order: each * steps[order] for order, each in race(calls, rounds).items()}
    case = f"pystencils, {problem.size}, {problem.potential[0].lower()}"
    for order, each in seconds.items():
        report(case, f"seconds for {steps[order]} steps of order {order}", each)
    order = min(seconds, key=lambda order: np.median(seconds[order]))
    error = shared(partial(error_after, problem, order, steps[order]))
    report("", f"error of the faster / {problem.goal:g}", error / problem.goal, "≤ 1")
    return f"pystencils, order {order}", Entry(calls[order], order, order * steps[order])


def classical(rounds: int, size: int = 192) -> None:
    for potential in REGULAR, OBSTACLE:
        period = Coarsening((size // 2,) * 3, ("LocalKernel", EPSILON), potential, SPAN)
        problem, packages = period.tiled(2), {OURS: pac, RELEASE: released()}
        entries = {name: whole_run(problem, package, period.adaptive(package)) for name, package in packages.items()}
        rival, entries[rival] = faster_rival(period, problem, rounds)
        case = f"`local`, {problem.size}, {potential[0].lower()}"
        contest(case, problem, entries, {RELEASE: "≥ 2.2", rival: "≥ 3"}, rounds)


if __name__ == "__main__":
    classical(int(sys.argv[1]))
