"""Grain growth beside OpenPhase: `mpirun -n 2 python -m benchmarks.grains ROUNDS`.

Both solve the same equation from the same labels on the same grid. OpenPhase runs once, on a thread for each rank, and
pauses for a whole run of ours in each round.
"""

import math
import sys
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

import pac_mpi as pac
from benchmarks import openphase
from benchmarks.problem import kept
from benchmarks.resident import added_bytes
from benchmarks.timing import WORLD, on_all_cores, report, seconds_of, shared

# In cells: the width of a boundary, as in OpenPhase's own example, and that of a grain.
WIDTH, GRAIN = 5, 24
EPSILON = WIDTH / math.pi
# The growth rate is taken between these times, once the sharp start has relaxed.
RELAXED, END = 4, 24
# OpenPhase's default Laplacian is stable for ε²Δt/h² up to about this, which is twice the limit that it reports.
_OPENPHASE_STEP = 0.32


def mean_size(volumes: np.ndarray) -> float:
    """Return the Sauter mean diameter of balls of these volumes, which does not jump when a grain vanishes."""
    diameters = np.cbrt(6 / math.pi * volumes)
    return float(np.sum(diameters**3) / np.sum(diameters**2))


def growth_rate(first: float, last: float) -> float:
    """Return the rate at which the square of the mean size grows, given its values at RELAXED and at END."""
    return (last**2 - first**2) / (END - RELAXED)


def started(labels: np.ndarray, finer: int = 1, **stepping: Any) -> pac.Simulation:
    """Return a simulation from a cube of labels, each of whose cells is cut into `finer` along each axis."""
    grid = pac.Grid((finer * len(labels),) * 3, (0, len(labels)), precision="single")
    model = pac.GrainGrowth(grid, pac.LocalKernel(EPSILON), pac.Obstacle(1))
    cells = (np.arange(size)[own] // finer for size, own in zip(grid.shape, grid.local_slices, strict=True))
    return pac.Simulation(model, labels[np.ix_(*cells)], **stepping)


def sizes_at(sim: pac.Simulation, *times: float) -> list[float]:
    """Run through some times, and return the mean size at each."""
    sizes = []
    for time in times:
        sim.run(time)
        sizes.append(mean_size(sim.grains()["volume"]))
    return sizes


def true_rate(labels: np.ndarray) -> tuple[float, float]:
    """Return the growth rate for h → 0 at the same ε, from grids 2 and 3 times as fine, and its uncertainty."""

    def rates() -> dict[str, np.ndarray]:
        runs = (started(labels, finer, adaptive_tolerance=1e-3, norm="rms") for finer in (2, 3))
        return {"rates": np.array([growth_rate(*sizes_at(sim, RELAXED, END)) for sim in runs])}

    twice, thrice = kept(("grains", labels.tobytes(), WIDTH, RELAXED, END), rates)["rates"]
    correction = (thrice - twice) / (1.5**2 - 1)
    return thrice + correction, abs(correction)


def voronoi(size: int) -> np.ndarray:
    """Return the labels of a periodic cube, on every rank."""
    grid = pac.Grid((size,) * 3, (0, size))
    model = pac.GrainGrowth(grid, pac.LocalKernel(EPSILON), pac.Obstacle(1))
    sim = pac.Simulation(model, pac.Voronoi((size // GRAIN) ** 3, seed=1))
    return WORLD.bcast(grid.gather(sim.field("grain"))).astype(np.int32)


def grains(rounds: int, size: int = 96) -> None:
    labels = voronoi(size)
    started(labels[:16, :16, :16]).run(1)  # which loads the loops
    case, memory = f"{labels.max() + 1} grains, {size}³", WORLD.allreduce(added_bytes(lambda: started(labels).run(END)))
    truth, uncertainty = true_rate(labels)
    times = [RELAXED, END, 1.25 * END]
    sizes = sizes_at(started(labels), *times)
    report(case, "our error in the growth rate, %", 100 * (growth_rate(*sizes[:2]) / truth - 1))
    report("", "uncertainty of that rate, %", 100 * uncertainty / truth)
    report("", "our bytes a point", memory / labels.size)
    if not openphase.driver():
        report("", "our seconds; set OPENPHASE_DRIVER to compare", seconds_of(lambda: started(labels).run(END)))
        return

    first_steps = math.ceil(RELAXED * EPSILON**2 / _OPENPHASE_STEP)
    steps = first_steps * END // RELAXED
    make = partial(openphase.OpenPhase, width=WIDTH, dt=END / steps, threads=WORLD.size)
    with ExitStack() as stack:
        empty, rival = (on_all_cores(partial(stack.enter_context, make(each))) for each in (labels[:2, :2, :2], labels))
        theirs, ours, their_sizes = 0.0, [], []
        for count in [first_steps, *map(len, np.array_split(range(first_steps, steps), rounds))]:
            theirs += seconds_of(partial(on_all_cores, partial(openphase.OpenPhase.advance, rival, count)))
            their_sizes.append(shared(lambda: mean_size(rival.volumes)))
            ours.append(seconds_of(lambda: started(labels).run(END)))
        their_memory = shared(lambda: rival.peak_bytes - empty.peak_bytes)

    # Our runs end a little short of OpenPhase's last size, or beyond it.
    needed = np.array(ours) * np.interp(their_sizes[-1], sizes, times, right=math.inf) / END
    report("", f"our seconds from a mean size of {sizes[0]:.2f} to OpenPhase's last, {their_sizes[-1]:.2f}", needed)
    report(case, f"OpenPhase, for {steps} steps / ours", theirs / needed, "≥ 30")
    report("", "OpenPhase's memory / ours", their_memory / memory, "≥ 10")
    their_error = growth_rate(their_sizes[0], their_sizes[-1]) / truth - 1
    report("", "OpenPhase's error in the growth rate, %", 100 * their_error, "no smaller than ours")


if __name__ == "__main__":
    grains(int(sys.argv[1]))
