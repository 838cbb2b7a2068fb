"""Wall time against error on coarsening in 3D: `mpirun -n 2 python -m benchmarks.solution_time ROUNDS STUDY…`.

Shifts are chosen on the same box at half the resolution, where the slower rivals' convolutions are counted too.
"""

import sys
from collections.abc import Callable

import numpy as np

import pac_mpi as pac
from benchmarks.coarsening import REGULAR, Coarsening, gaussian
from benchmarks.contest import OURS, Entry, contest, whole_run
from benchmarks.exponential_rivals import BEST_ETDRK4, Method, curve, entry
from benchmarks.release import RELEASE, ROOT, released
from benchmarks.search import ERROR, Point, convolutions_for_error
from benchmarks.textbook import Textbook
from benchmarks.timing import WORLD

FIGURE = ROOT / "build" / "time-to-solution.png"
# By δ/h.
TARGETS = {3: {RELEASE: "≥ 2.5", BEST_ETDRK4: "≥ 4"}, 6.4: {RELEASE: "≥ 2.3", BEST_ETDRK4: "≥ 6"}}
ETDRK4 = Method("etdrk4", 4, (0.5, 0.75, 1, 1.25, 1.5), 18)
SLOWER = {"ETDRK4": Method("etdrk4", 4, (0,), 28), "ETDRK2, best shift": Method("etdrk2", 2, (0, 0.5, 1, 1.5), 64)}

Curves = dict[str, list[Point]]


def problems(size: int, resolution: float) -> tuple[Coarsening, Coarsening]:
    """Return the problem on size³ points, and on the same box at half the resolution."""
    fine, coarse = (Coarsening((size // each,) * 3, gaussian(resolution / each), REGULAR) for each in (1, 2))
    return fine, coarse


def leading_entries(problem: Coarsening, coarse: Coarsening, timed: Coarsening) -> tuple[Curves, dict[str, Entry]]:
    """Return the runs on `problem` of pac_mpi, the release and the best ETDRK4, and their entries on `timed`."""
    packages = {OURS: pac, RELEASE: released()}
    curves = {name: problem.adaptive(package) for name, package in packages.items()}
    entries = {name: whole_run(timed, package, curves[name]) for name, package in packages.items()}
    curves[BEST_ETDRK4] = curve(problem, ETDRK4, coarse)
    return curves, entries | {BEST_ETDRK4: entry(timed, ETDRK4, curves[BEST_ETDRK4])}


def checked_textbook(problem: Coarsening) -> Textbook:
    """Return the textbook's `explicit2`, once it has given the same field as ours, and so has the same errors."""
    ours = pac.Simulation(problem.model(), problem.own_start(), scheme="explicit2", dt=0.01)
    rival = Textbook(ours, "explicit2", 0.01, *problem.kernel[1:])
    ours.run(0.01)
    rival.step()
    if not (difference := abs(ours.u - rival.u).max()) < 1e-12:
        raise RuntimeError(f"our step and the textbook's differ by {difference:.3g}")
    return rival


def compare(size: int, resolution: float, rounds: int) -> tuple[Curves, dict[str, float]]:
    """Return each contender's runs, and its seconds for a convolution."""
    problem, coarse = problems(size, resolution)
    curves, entries = leading_entries(problem, coarse, problem)
    for name, method in SLOWER.items():
        curves[name] = curve(coarse, method)
        entries[name] = entry(problem, method, curves[name])
    textbook = checked_textbook(problem)
    for name, points in ("textbook explicit2", coarse.explicit2()), ("textbook implicit2", coarse.implicit2()):
        curves[name], entries[name] = points, Entry(textbook.step, 2, convolutions_for_error(points))
    seconds = contest(f"{problem.size}, δ/h = {resolution:g}", problem, entries, TARGETS[resolution], rounds)
    return curves, {name: float(np.median(seconds[name])) / each.needed for name, each in entries.items()}


def time_to_solution(rounds: int, size: int = 128) -> None:
    results = {resolution: compare(size, resolution, rounds) for resolution in TARGETS}
    if WORLD.rank == 0:
        draw(size, results)


def on_a_large_box(rounds: int, size: int = 256) -> None:
    """Time the leading contenders on eight periods of the problem of half the side, which has the same errors."""
    for resolution, targets in TARGETS.items():
        problem, coarse = problems(size // 2, resolution)
        large = problem.tiled(2)
        contest(
            f"{large.size}, δ/h = {resolution:g}", large, leading_entries(problem, coarse, large)[1], targets, rounds
        )


def draw(size: int, results: dict[float, tuple[Curves, dict[str, float]]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.2), layout="constrained")
    panels = figure.subplots(1, len(results), sharex=True, sharey=True)
    for axes, (resolution, (curves, seconds)) in zip(panels, results.items(), strict=True):
        for (name, points), marker in zip(curves.items(), "oPs^vDx", strict=True):
            errors, counts = np.transpose([point[:2] for point in points])
            axes.loglog(counts * seconds[name], errors, marker=marker, label=name, linewidth=2.5 if name == OURS else 1)
        axes.axhline(ERROR, color="grey", linestyle=":")
        axes.set(title=f"{size}³, δ/h = {resolution:g}", xlabel=f"wall time on {WORLD.size} ranks (s)")
    panels[0].set_ylabel("root-mean-square error")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=110)
    print(f"the figure is {FIGURE}", file=sys.stderr)


STUDIES: dict[str, Callable[[int], None]] = {
    "time-to-solution": time_to_solution,
    "time-to-solution-256": on_a_large_box,
}

if __name__ == "__main__":
    for study in sys.argv[2:]:
        STUDIES[study](int(sys.argv[1]))
