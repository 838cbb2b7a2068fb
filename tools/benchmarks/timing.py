"""Interleaved timing, since a shared machine's speed drifts by more than the differences of interest."""

import math
import os
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from benchmarks.table import row

WORLD = MPI.COMM_WORLD
Contender = Callable[[], object]
Name = TypeVar("Name")

_SECONDS_PER_TURN = 0.2
_OWN_CORES = os.sched_getaffinity(0)
_ALL_CORES = set().union(*WORLD.allgather(_OWN_CORES))


def race(contenders: Mapping[Name, Contender], rounds: int, *, warm: bool = False) -> dict[Name, np.ndarray]:
    """Return the seconds per call of each contender in each round. Unless `warm`, a first call is not timed."""
    if not warm:
        for call in contenders.values():
            seconds_of(call)
    repeats, turns = dict.fromkeys(contenders, 1), {name: [] for name in contenders}
    for _ in range(rounds):
        for name, call in contenders.items():
            seconds = seconds_of(call, repeats[name])
            if not turns[name] and seconds < _SECONDS_PER_TURN:
                repeats[name] = math.ceil(_SECONDS_PER_TURN / seconds)
                seconds = seconds_of(call, repeats[name])
            turns[name].append(seconds)
    return {name: np.array(each) for name, each in turns.items()}


def seconds_of(call: Contender, repeats: int = 1) -> float:
    """Return the seconds per call on the slowest rank. Collective."""
    WORLD.Barrier()
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    elapsed = time.perf_counter() - start
    sleeping_barrier()
    return float(WORLD.allreduce(elapsed, MPI.MAX)) / repeats


def sleeping_barrier() -> None:
    """Wait for all ranks asleep, where a plain barrier would spin on a core."""
    barrier = WORLD.Ibarrier()
    while not barrier.Test():
        time.sleep(0.002)


def on_all_cores(call: Callable[[], Any]) -> Any:
    """Return what `call` does on the first rank, freed from the core that mpirun bound it to. Others return None."""
    if WORLD.rank:
        return None
    os.sched_setaffinity(0, _ALL_CORES)
    try:
        return call()
    finally:
        os.sched_setaffinity(0, _OWN_CORES)


def shared(call: Callable[[], Any]) -> Any:
    """Return the result of `on_all_cores(call)` on every rank. The others sleep meanwhile."""
    result = on_all_cores(call)
    sleeping_barrier()
    return WORLD.bcast(result)


def report(case: str, measure: str, values: ArrayLike, target: str | None = None) -> None:
    """Print a row of the table, once."""
    if WORLD.rank == 0:
        print(row(case, measure, values, target or ""), flush=True)
