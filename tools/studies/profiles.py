"""Example 2: profiles and energies in 1D, as ξ falls to 0."""

from pathlib import Path

import numpy as np

import pac_mpi as pac
from pac_mpi.case import load_case
from studies.reporting import groups, panels, save, table
from studies.running import Results, potential, whole

TIMES = (10, 20, 250)
DELTAS = [[f"kernel.delta={delta}"] for delta in (0.1, 0.16, 0.1999)]
ROWS = {
    "obstacle": DELTAS,
    "regular": [[*each, *potential("regular")] for each in DELTAS],
    "logarithmic, θ_c = 0.01": [[*each, *potential("logarithmic", 0.01)] for each in DELTAS],
    "logarithmic, θ_c = 0.2": [[*each, *potential("logarithmic", 0.2)] for each in DELTAS],
    "obstacle, δ = 0.2": [["kernel.delta=0.2", f"kernel.epsilon={each}"] for each in (0.2, 0.15, 0.1001)],
}


def evolve(settings: list[str]) -> Results:
    """u at `TIMES`, and the energy over time, under the value of ξ."""
    simulation = load_case("sharp-interface-1d", settings).simulation()
    energies, fields = [], []
    simulation.attach(lambda now: energies.append((now.time, now.energy())), pac.Every(0.1))
    for time in TIMES:
        simulation.run(time)
        fields.append(whole(simulation))
    label = f"ξ = {simulation.model.xi:.4f}".rstrip("0").rstrip(".")
    return {f"{label}/u": np.array(fields), f"{label}/energy": np.array(energies)}


def measure(size: str) -> Results:
    coarser = ["time.dt=0.1"] if size == "quick" else []
    return {
        f"{row}/{key}": value
        for row, runs in ROWS.items()
        for settings in runs
        for key, value in evolve([*settings, *coarser]).items()
    }


def report(results: Results, folder: Path) -> list[str]:
    figure, axes = panels(len(ROWS), 4, (3, 1.9))
    rows = []
    for line, (row, runs) in zip(axes, groups(results).items(), strict=True):
        for label, run in groups(runs).items():
            for panel, u in zip(line, run["u"], strict=False):
                panel.plot(np.linspace(-1, 1, len(u), endpoint=False), u, lw=1.2)
            time, energy = run["energy"].T
            line[3].semilogx(time[1:], energy[1:], label=label)
            last = run["u"][-1]
            jump = abs(last - np.roll(last, 1)).max()
            mixed = np.count_nonzero(abs(last) < 0.99 * abs(last).max())
            rows.append([row, label, mixed, f"{jump:.3f}", f"{np.diff(energy).max():.0e}"])
        line[0].set_ylabel(row, fontsize="small")
        line[3].legend(fontsize="small")
    for panel, title in zip(axes[0], [*(f"u at t = {time}" for time in TIMES), "energy over t"], strict=True):
        panel.set_title(title)
    save(figure, folder / "profiles.png")
    return [table(["t = 250", "ξ", "points below 99 % of the peak", "largest jump", "largest rise of E"], rows)]
