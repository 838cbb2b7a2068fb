"""Searches for the tolerance or the number of steps at which a contender reaches an error."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

ERROR = 1e-3


class Point(NamedTuple):
    """A run's root-mean-square error, which is infinite if it blew up, and what the run took."""

    error: float
    convolutions: int
    setting: Any


def until_accurate(points: Iterable[Point], goal: float = ERROR) -> list[Point]:
    """Return the points up to the first whose error has reached `goal`."""
    found = []
    for point in points:
        found.append(point)
        if point.error <= goal:
            return found
    raise RuntimeError(f"no setting has reached {goal}")


def refined(run: Callable[[int], Point], steps: int, order: int = 2, goal: float = ERROR) -> list[Point]:
    """Return runs with numbers of steps that lie closely around the one whose error is `goal`."""
    points, too_few, enough = [], 0, math.inf
    while enough > 2 * too_few:
        if len(points) == 20 or steps == 0:
            raise RuntimeError(f"no number of steps gives an error near {goal}")
        points.append(run(steps))
        error = min(points[-1].error, 0.1)
        estimate = steps * (error / goal) ** (1 / order)
        if error > goal:
            too_few, steps = steps, math.ceil(1.05 * estimate)
        else:
            enough, steps = steps, math.floor(0.95 * estimate)
        if not too_few < steps < enough:
            steps = (too_few + int(enough)) // 2
    return sorted((each for each in points if math.isfinite(each.error)), key=lambda each: each.convolutions)


def fewest_steps(error_of: Callable[[int], float], guess: int, goal: float = ERROR) -> int:
    """Return the fewest steps that reach `goal`, to 2 %. By bisection, as the error jumps where stability ends."""
    few, enough = guess // 2, guess
    while error_of(enough) > goal:
        few, enough = enough, 2 * enough
        if enough > 100 * guess:
            raise RuntimeError(f"no number of steps has reached {goal}")
    while 0 < few < guess and error_of(few) <= goal:
        few, enough = few // 2, few
    while enough - few > max(1, 0.02 * enough):
        middle = (few + enough) // 2
        few, enough = (few, middle) if error_of(middle) <= goal else (middle, enough)
    return enough


def first_accurate(points: list[Point], goal: float = ERROR) -> Point:
    """Return the first run that reaches `goal`."""
    return until_accurate(points, goal)[-1]


def convolutions_for_error(points: list[Point], goal: float = ERROR) -> float:
    """Interpolate on logarithmic axes between the first run that reaches `goal` and the one before it."""
    errors, counts = np.log([point[:2] for point in until_accurate(points, goal)[:-3:-1]]).T
    return float(np.exp(np.interp(math.log(goal), errors, counts)))
