"""Adaptive steps on Example 2, against its fixed step."""

from itertools import product
from pathlib import Path

import numpy as np

from pac_mpi.case import load_case
from studies.reporting import groups, panels, save, table
from studies.running import Results, norm, potential

TIMES = (10, 20, 250)


def compare(settings: list[str]) -> Results:
    """The convolutions of both runs, their L² and largest distances at `TIMES`, and the adaptive steps."""
    fixed, adaptive = (load_case(name, settings).simulation() for name in ("sharp-interface-1d", "adaptive-1d"))
    steps, distances = [], []
    adaptive.attach(lambda now: steps.append((now.time, now.dt)))
    for time in TIMES:
        fixed.run(time)
        adaptive.run(time)
        difference = adaptive.u - fixed.u
        distances.append((norm(fixed.grid, difference), fixed.grid.comm.allreduce(abs(difference).max(), max)))
    return {"convolutions": (fixed.convolutions, adaptive.convolutions), "distances": distances, "steps": steps}


def measure(size: str) -> Results:
    return {
        f"{name}, δ = {delta}/{key}": value
        for name, delta in product(("obstacle", "regular"), (0.16,) if size == "quick" else (0.1, 0.16, 0.1999))
        for key, value in compare([*potential(name), f"kernel.delta={delta}"]).items()
    }


def report(results: Results, folder: Path) -> list[str]:
    figure, ((obstacle, regular),) = panels(1, 2, (4.5, 2.8))
    rows = []
    for label, run in groups(results).items():
        panel = obstacle if label.startswith("obstacle") else regular
        panel.loglog(*run["steps"][1:].T, label=label, lw=1.2)
        panel.set(xlabel="t", ylabel="Δt")
        panel.legend(fontsize="small")
        norms, largest = run["distances"].T
        rows.append([label, *run["convolutions"], *(f"{each:.1e}" for each in [*norms, np.max(largest)])])
    save(figure, folder / "adaptive.png")
    return [table(["case", "fixed", "adaptive", *(f"L² at t = {t}" for t in TIMES), "largest at a point"], rows)]
