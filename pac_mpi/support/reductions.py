"""Sums and maxima over the ranks in a single reduction, since each one makes all ranks wait for the slowest."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI


def sums_and_maxima(
    comm: MPI.Intracomm, sums: Sequence[float] | np.ndarray, maxima: Sequence[float] | np.ndarray
) -> tuple[list[float], list[float]]:
    """Return the sum over all ranks of each of `sums`, and the largest of each of `maxima`. Collective."""
    pairs = np.zeros((max(len(sums), len(maxima)), 2))
    pairs[: len(sums), 0], pairs[: len(maxima), 1] = sums, maxima
    if comm.size > 1:
        # MPI may cut a message between any two items, so a pair travels as one. A warning inside would abort the job.
        with np.errstate(all="ignore"):
            comm.Allreduce(MPI.IN_PLACE, pairs.view(np.complex128), _operation())
    return pairs[: len(sums), 0].tolist(), pairs[: len(maxima), 1].tolist()


@cache
def _operation() -> MPI.Op:
    def combine(source: Any, target: Any, _: MPI.Datatype) -> None:
        theirs, ours = np.frombuffer(source), np.frombuffer(target)
        ours[::2] += theirs[::2]
        np.maximum(ours[1::2], theirs[1::2], out=ours[1::2])

    return MPI.Op.Create(combine, commute=True)
