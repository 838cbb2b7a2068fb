"""Interleaved timing, since a shared machine's speed drifts by more than the differences of interest."""

import math
import time
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from benchmarks.table import row

WORLD = MPI.COMM_WORLD
Contender = Callable[[], object]

_SECONDS_PER_TURN = 0.25


def race(contenders: dict[str, Contender], rounds: int) -> dict[str, np.ndarray]:
    """Seconds per call of each contender in each round. Collective."""
    warming_up = {name: _seconds(call, 1) for name, call in contenders.items()}
    repeats = {
        name: 1 if warming_up[name] > 1 else math.ceil(_SECONDS_PER_TURN / _seconds(call, 1))
        for name, call in contenders.items()
    }
    turns = [[_seconds(call, repeats[name]) for name, call in contenders.items()] for _ in range(rounds)]
    return dict(zip(contenders, np.transpose(turns), strict=True))


def _seconds(call: Contender, repeats: int) -> float:
    WORLD.Barrier()
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    elapsed = time.perf_counter() - start
    # A rank with nothing to do sleeps, where a plain barrier would spin on its core.
    barrier = WORLD.Ibarrier()
    while not barrier.Test():
        time.sleep(0.002)
    return float(WORLD.allreduce(elapsed, MPI.MAX)) / repeats


def report(case: str, measure: str, ratios: np.ndarray, target: str = "") -> None:
    """Print a row of the table, once."""
    if WORLD.rank == 0:
        print(row(case, measure, ratios, target), flush=True)
