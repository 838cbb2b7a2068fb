"""A job's limits on the wall clock."""

import math
from dataclasses import dataclass
from typing import Self

from pac_mpi.errors import InputError
from pac_mpi.support.checks import positive
from pac_mpi.support.durations import parse_duration

STALL_TIMEOUT = "5m"
"""The default for the longest wait, which is also how long Slurm by default waits for a silent node."""


@dataclass(frozen=True)
class TimeLimits:
    """When a job has started and must have stopped, by `time.monotonic`, and how long any one wait may take."""

    started: float
    deadline: float
    stall_seconds: float

    @classmethod
    def parse(cls, started: float, wall_time: str | float | None, stall_timeout: str = STALL_TIMEOUT) -> Self:
        """Return the limits for durations as a user gives them, or refuse those."""
        wall_seconds = math.inf if wall_time is None else _seconds("wall_time", wall_time)
        return cls(started, started + wall_seconds, _seconds("stall_timeout", stall_timeout))


def _seconds(name: str, duration: str | float) -> float:
    if not isinstance(duration, str):
        return positive(name, duration)
    try:
        return parse_duration(duration)
    except InputError as error:
        raise InputError(f"the {name.replace('_', ' ')}: {error}") from None
