"""Weak scaling on a cluster, with 256³ points on each rank. No cluster is measured.

For the stencil, SimGrid replays the calls of a default step, with the work between them as timed here. For the FFT, the
messages are counted from the layout, and the times are those by which `auto` chooses.
"""

import math
import sys

import numpy as np
from mpi4py import MPI

import pac_mpi as pac
from benchmarks.cluster import steps
from benchmarks.cluster.calls import Message, Reduction, Sweep, calls_of, calls_of_all
from benchmarks.cluster.recording import Recorder, Recording, StandIn
from benchmarks.cluster.replay import Cluster, replayed_seconds, require_simgrid
from pac_mpi.grid import Partition
from pac_mpi.operators import make_plan
from pac_mpi.operators.spectral.estimate import spectral_estimate

SIDE = 256
LAYOUTS = (8, 4, 4), (8, 8, 8), (16, 16, 16)


def timed(rounds: int) -> tuple[float, Recording, tuple[int, ...]]:
    """Return the seconds of a step on a grid of one rank, its recording in the largest job, and the radii.

    The two take turns, and the round with the median ratio counts.
    """
    grid, period, stand_in = steps.partition(LAYOUTS[-1], SIDE), steps.separated(), StandIn(MPI.COMM_SELF)
    stand_in.play(grid, rank := grid.rank_at((1, 1, 1)))
    alone, in_job = steps.simulation((SIDE,) * 3, Recorder(MPI.COMM_SELF)), steps.simulation(grid.shape, stand_in)
    turns = [(sum(steps.recorded(alone, period).seconds), steps.recorded(in_job, period)) for _ in range(rounds)]
    turns.sort(key=lambda turn: sum(turn[1].seconds) / turn[0])
    seconds, recording = turns[len(turns) // 2]
    if alone.convolutions != in_job.convolutions or not np.allclose(alone.u, in_job.u, rtol=0, atol=1e-5):
        raise RuntimeError("the rank of the imagined job has not taken the steps of the grid of one rank")
    if recording.calls != calls_of(recording.outline, grid, rank, radii := steps.radii_of(in_job)):
        raise RuntimeError("the rank of the imagined job has made other calls than the replay gives it")

    sends = [call.bytes for call in recording.calls if isinstance(call, Message) and call.is_send]
    single, double = (recording.outline.count(Sweep(precision)) for precision in ("single", "double"))
    ratios = np.percentile([sum(each.seconds) / one for one, each in turns], [50, 25, 75])
    print(
        f"The step has {single} sweeps in single precision and {double} in double, "
        f"{sum(isinstance(call, Reduction) for call in recording.calls)} reductions, and {len(sends)} messages of "
        f"{sum(sends) / 2**20:.0f} MiB in all from each rank.\nOne rank alone takes {1e3 * seconds:.0f} ms. "
        "With halos to pack and copy, its work takes {:.3f} ({:.3f}–{:.3f}) times as long.".format(*ratios)
    )
    return seconds, recording, radii


def replay_stencil(alone: float, recording: Recording, radii: tuple[int, ...]) -> None:
    print("\n| ranks | process grid | simulated step | over one node's | efficiency, against one rank alone |")
    print("|---" * 5 + "|", flush=True)
    times = []
    for ranks_along in LAYOUTS:
        calls = calls_of_all(recording.outline, steps.partition(ranks_along, SIDE), radii)
        times.append(seconds := replayed_seconds(calls, recording.seconds, Cluster()))
        print(
            f"| {math.prod(ranks_along)} | {_times(ranks_along)} | {1e3 * seconds:.0f} ms | "
            f"{seconds / times[0]:.3f} | {100 * alone / seconds:.1f} % |",
            flush=True,
        )


def estimate_fft() -> None:
    print("\n| `fft`, δ/h | grid | process grid | transposes | arithmetic | network |\n" + "|---" * 6 + "|")
    for cells in 3, 12.8:
        for size in 1024, 2048, 4096, 8192:
            grid = Partition([size] * 3, (0, size), ranks=(size // SIDE) ** 3, convolution="fft")
            plan = make_plan(pac.GaussianKernel(cells, cells), grid)
            arithmetic, network = spectral_estimate(grid, plan.band)
            print(
                f"| {cells} | {size}³ | {_times(grid.process_grid)} | {plan.describe()['transposes']} | "
                f"{arithmetic / 1e6:.0f} ms | {network / 1e6:.0f} ms |"
            )


def _times(sizes: tuple[int, ...]) -> str:
    return " × ".join(map(str, sizes))


if __name__ == "__main__":
    require_simgrid()
    replay_stencil(*timed(int(sys.argv[1])))
    estimate_fft()
