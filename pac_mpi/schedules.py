"""When a callback is due. Schedules in model time keep no state, so a restart changes nothing about them."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterable
from numbers import Real

from pac_mpi.errors import InputError
from pac_mpi.schemes.clock import Clock
from pac_mpi.support.checks import finite, positive, whole
from pac_mpi.support.summaries import as_call


class Schedule(ABC):
    """When a callback is due. It is asked before the first step and after each, and answers alike on every rank."""

    def __repr__(self) -> str:
        return as_call(self)

    @abstractmethod
    def due(self, clock: Clock, before: float) -> bool:
        """Whether the callback is due after a step that began at `before`, which is −∞ ahead of the first step."""

    def next_time(self, clock: Clock) -> float:
        """Return the next time on which adaptive steps should land."""
        return math.inf

    def times_within(self, span: float) -> float:
        """Return about how many landings an endless schedule asks for in a `span` of time; 0 for other schedules."""
        return 0


class Every(Schedule):
    """A schedule that is due at the first step at or after 0, `interval`, 2·`interval`, … in model time.

    Args:
        interval: The model time between calls.
    """

    def __init__(self, interval: float) -> None:
        self.interval = positive("interval", interval)

    def due(self, clock: Clock, before: float) -> bool:
        return before == -math.inf or self._times_passed(clock.time) > self._times_passed(before)

    def next_time(self, clock: Clock) -> float:
        return (self._times_passed(clock.time) + 1) * self.interval

    def times_within(self, span: float) -> float:
        return span / self.interval

    def _times_passed(self, time: float) -> int:
        return math.floor((time + _tolerance(time)) / self.interval)


class AtTimes(Schedule):
    """A schedule that is due at the first step at or after each of the given times.

    Args:
        times: Model times, in any order.
    """

    def __init__(self, times: Iterable[float]) -> None:
        if isinstance(times, Real | str):
            raise InputError(f"times must be a list of numbers, such as [0, 0.5], not {times!r:.40}")
        self.times = sorted(finite("each time", time) for time in times)
        if self.times and self.times[0] < 0:
            raise InputError(f"times must be 0 or more, not {self.times[0]:g}")

    def due(self, clock: Clock, before: float) -> bool:
        return self._times_passed(clock.time) > (0 if before == -math.inf else self._times_passed(before))

    def next_time(self, clock: Clock) -> float:
        passed = self._times_passed(clock.time)
        return self.times[passed] if passed < len(self.times) else math.inf

    def _times_passed(self, time: float) -> int:
        return bisect_right(self.times, time + _tolerance(time))


class EverySteps(Schedule):
    """A schedule that is due at the steps 0, `steps`, 2·`steps`, …

    Args:
        steps: The number of steps between calls.
    """

    def __init__(self, steps: int = 1) -> None:
        self.steps = whole("steps", steps)

    def due(self, clock: Clock, before: float) -> bool:
        return clock.step % self.steps == 0


def _tolerance(time: float) -> float:
    # The tolerance depends on the time alone, so that an output time is passed once whatever the steps around it.
    return 1e-10 * time
