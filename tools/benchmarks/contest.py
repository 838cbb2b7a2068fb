"""Wall time to an error. Earlier runs tell how much work a contender needs, and that work is then timed in turns.

Our time and the release's are those of whole runs, with their set-up. A rival's is that of some steps, without it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from benchmarks.problem import Problem
from benchmarks.search import Point, convolutions_for_error, first_accurate
from benchmarks.timing import Contender, race, report

OURS = "pac_mpi"


class Entry(NamedTuple):
    """A call to time, the convolutions that it stands for, and those that the goal needs. By default it counts once."""

    call: Contender
    convolutions: int = 1
    needed: float = 1


class WholeRun:
    """A run of a package over a problem's span. It keeps its last simulation, to be judged outside the timing."""

    def __init__(self, problem: Problem, package: Any, stepping: dict[str, Any]) -> None:
        self._problem, self._package, self.stepping = problem, package, stepping
        problem.own_start(package)

    def __call__(self) -> None:
        self.sim = self._problem.solved(self._package, **self.stepping)

    def error(self, field: str = "u") -> float:
        """Return the last run's root-mean-square error."""
        return self._problem.error_of(getattr(self.sim, field), self.sim.grid, field)


def whole_run(problem: Problem, package: Any, points: list[Point]) -> Entry:
    """Return the entry of the first of a package's runs that reaches the goal, which may have had a smaller box."""
    accurate = first_accurate(points, problem.goal)
    run = WholeRun(problem, package, accurate.setting)
    return Entry(run, accurate.convolutions, convolutions_for_error(points, problem.goal))


def contest(
    case: str, problem: Problem, entries: Mapping[str, Entry], targets: Mapping[str, str], rounds: int
) -> dict[str, np.ndarray]:
    """Print each entry's time over ours, and return its seconds to the goal in each round. All must be warmed up."""
    times = race({name: entry.call for name, entry in entries.items()}, rounds, warm=True)
    seconds = {name: times[name] / entry.convolutions * entry.needed for name, entry in entries.items()}
    for name, (call, _, needed) in entries.items():
        work = f", for {needed:.0f} convolutions" * (needed > 1)
        if name == OURS:
            report(case, f"our seconds{work}", seconds[OURS])
        else:
            report(case, f"{name}{work} / ours", seconds[name] / seconds[OURS], targets.get(name))
        if isinstance(call, WholeRun):
            steps = ", ".join(
                f"{key} = {value:.2g}" for key, value in call.stepping.items() if isinstance(value, float)
            )
            timed = f"the timed run ({steps or 'default steps'}, {call.sim.convolutions} convolutions)"
            report("", f"error of {timed} / {problem.goal:g}", call.error() / problem.goal, "≤ 1")
    report("", f"uncertainty of the answer / {problem.goal:g}", problem.uncertainty / problem.goal)
    return seconds
