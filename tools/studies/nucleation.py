"""PFHub benchmark 8a as the local limit: the solid fraction of nuclei near the critical radius."""

import math
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from pac_mpi.case import load_case
from studies.reporting import groups, panels, save, table
from studies.running import Results, shape

PUBLISHED = {4.95: 1.92e-11, 5.0: 0.009490, 5.05: 0.016472}
"""At t = 100, by radius, from FiPy: github.com/guyer/phasefieldbenchmark-8, benchmark_8/8a/*/stats.txt."""
TIMES = np.linspace(0, 100, 51)
AREA = 100**2
# The side of the box, and the values of δ. A smaller box holds the same nucleus, whose radius stays below 8.
SIZES = {"quick": (32, (1,)), "docs": (32, (1, 0.5, 0.25)), "paper": (100, (1, 0.5, 0.25, 0.125))}


def nonlocal_fractions(radius: float, delta: float, side: float) -> list[float]:
    """The solid area over that of the benchmark's box, at `TIMES`."""
    settings = [
        *shape(round(side * max(3, 1.5 / delta)), 2),
        f"grid.bounds=[{-side / 2}, {side / 2}]",
        f"kernel.delta={delta}",
        f"initial.u=-tanh((hypot(x, y) - {radius}) / sqrt(2))",
        f"time.dt={min(0.1, 0.4 * delta**2)}",
    ]
    simulation, fractions = load_case("pfhub-8a", settings).simulation(), []
    for time in TIMES:
        simulation.run(time)
        fractions.append((1 + simulation.diagnostics()["mean"]) / 2 * side**2 / AREA)
    return fractions


def local_fractions(radius: float, cell: float) -> np.ndarray:
    """The same for the benchmark's own equation, by finite volumes in r. It shares no code with the solver."""
    faces = cell * np.arange(round(25 / cell) + 1)
    r = faces[1:] - cell / 2

    def rate(_: float, phi: np.ndarray) -> np.ndarray:
        flux = faces * np.diff(phi, prepend=phi[0], append=phi[-1]) / cell
        well = phi * (1 - phi)
        return np.diff(flux) / (r * cell) - 2 * well * (1 - 2 * phi) + math.sqrt(2) * well**2

    start = (1 - np.tanh((r - radius) / math.sqrt(2))) / 2
    solution = solve_ivp(rate, (0, 100), start, "LSODA", TIMES, rtol=1e-9, atol=1e-12, lband=1, uband=1)
    return 2 * np.pi * cell * r @ solution.y / AREA


def measure(size: str) -> Results:
    side, deltas = SIZES[size]
    results: Results = {}
    for radius in PUBLISHED:
        for delta in deltas:
            results[f"{radius}/δ = {delta}"] = nonlocal_fractions(radius, delta, side)
        for cell in (0.01, 0.4):
            results[f"{radius}/local, Δr = {cell}"] = local_fractions(radius, cell)
    return results


def report(results: Results, folder: Path) -> list[str]:
    figure, (axes,) = panels(1, 3, (3.7, 3))
    by_radius = groups(results)
    for panel, (radius, runs) in zip(axes, by_radius.items(), strict=True):
        for label, fractions in runs.items():
            panel.plot(TIMES, fractions, "--" if label.startswith("local") else "-", label=label)
        panel.plot(100, PUBLISHED[float(radius)], "ko", label="FiPy, Δx = 0.4")
        panel.set(title=f"r₀ = {radius}", xlabel="t", ylabel="solid fraction")
    axes[2].legend(fontsize="small")
    save(figure, folder / "nucleation.png")
    rows = [[label, *(f"{runs[label][-1]:.5f}" for runs in by_radius.values())] for label in by_radius["5.0"]]
    rows.append(["FiPy, Δx = 0.4", *(f"{fraction:.5f}" for fraction in PUBLISHED.values())])
    return [table(["solid fraction at t = 100", *(f"r₀ = {radius}" for radius in by_radius)], rows)]
