"""Solidification beside the release: `mpirun -n 2 python -m benchmarks.freezing ROUNDS STUDY…`."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import pac_mpi as pac
from benchmarks.contest import OURS, Entry, WholeRun, contest, whole_run
from benchmarks.problem import Problem
from benchmarks.release import RELEASE, released
from benchmarks.search import refined
from benchmarks.timing import report, seconds_of

# The example, its shape and spacing, the seed's radius, and the end.
CRYSTALS = ("crystal-2d", (256,) * 2, 0.0125, 0.12, 0.04), ("cubic-crystal-3d", (64,) * 3, 0.017, 0.2, 0.012)
# With the examples' δ = 0.034 and c_F = 0.25, c_γ = 4ε²/δ² is 4c_F.
_CRYSTAL_EPSILON = 0.017
# A step of `explicit2` whose error on the crystals is near the goal.
_CRYSTAL_DT = 2.5e-5
# The example, its shape, and the end. The paper goes on to t = 0.2.
PAPER = {"Example 6": ("solidification-2d", (512,) * 2, 0.08), "Example 7": ("solidification-3d", (100,) * 3, 0.02)}


class Freezing(Problem):
    """A bundled example that starts at θ = 0, with changed `settings`. The answer's finest step is `dt`."""

    fields = "u", "temperature"

    def __init__(self, example: str, shape: tuple[int, ...], end: float, dt: float, settings: dict[str, Any]) -> None:
        self._example, self._dt, self._settings = example, dt, {"grid.shape": shape, **settings}
        super().__init__(shape, end, (example, dt, settings))

    def make_model(self, package: Any) -> Any:
        return package.load_case(self._example, self._settings).simulation().model

    def make_start(self) -> Any:
        return released().load_case(self._example, self._settings).simulation()

    def make_answers(self) -> tuple[np.ndarray, np.ndarray]:
        return self.extrapolated("explicit2", self._dt)


def growing_crystal(example: str, shape: tuple[int, ...], spacing: float, radius: float, end: float) -> Freezing:
    """Return an example's crystal with c_γ = 4c_F, on a smaller box and in double precision."""
    squares = " + ".join(f"{axis}**2" for axis in "xyz"[: len(shape)])
    settings = {
        "grid.bounds": [-spacing * shape[0] / 2, spacing * shape[0] / 2],
        "grid.precision": "double",
        "kernel.epsilon": _CRYSTAL_EPSILON,
        "initial.u": f"where({squares} < {radius}**2, 1, -1)",
    }
    problem = Freezing(example, shape, end, _CRYSTAL_DT / 2, settings)
    if not problem.answer["u"].mean() > problem.start.mean():
        raise RuntimeError(f"the seed of {example} does not grow")
    return problem


def best_of_release(problem: Freezing) -> Entry:
    """Return the release's entry with fixed or with adaptive steps, whichever reach the goal sooner."""
    release = released()
    fixed = refined(
        lambda steps: problem.point(release, scheme="explicit2", dt=problem.span / steps),
        round(problem.span / _CRYSTAL_DT),
    )
    entries = [whole_run(problem, release, points) for points in (fixed, problem.adaptive(release, 5e-4))]
    return min(entries, key=lambda entry: seconds_of(entry.call) / entry.convolutions * entry.needed)


def crystal(rounds: int, crystals: tuple[tuple[Any, ...], ...] = CRYSTALS) -> None:
    for each in crystals:
        problem = growing_crystal(*each)
        entries = {OURS: whole_run(problem, pac, problem.adaptive(pac, 4e-3)), RELEASE: best_of_release(problem)}
        contest(f"a crystal, {problem.size}, to t = {problem.span}", problem, entries, {RELEASE: "≥ 5"}, rounds)


def solidification(rounds: int, examples: dict[str, tuple[str, tuple[int, ...], float]] = PAPER) -> None:
    """Time the default steps as they are, whatever their errors."""
    for title, (example, shape, end) in examples.items():
        problem = Freezing(example, shape, end, 1e-4, {})
        runs = {OURS: WholeRun(problem, pac, {}), RELEASE: WholeRun(problem, released(), {})}
        for package in pac, released():
            problem.solved(package, share=0.05)
        entries = {name: Entry(run) for name, run in runs.items()}
        contest(f"{title}, {problem.size}, to t = {end}", problem, entries, {RELEASE: "≥ 2"}, rounds)
        for name, run in runs.items():
            report("", f"error of θ by {name} / {problem.goal:g}", run.error("temperature") / problem.goal)


STUDIES: dict[str, Callable[[int], None]] = {"crystal": crystal, "solidification": solidification}

if __name__ == "__main__":
    for study in sys.argv[2:]:
        STUDIES[study](int(sys.argv[1]))
