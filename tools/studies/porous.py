"""Two phases that separate in a porous solid, which is neutral or which one of them wets."""

import math
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_dilation, gaussian_filter

import pac_mpi as pac
from pac_mpi.case import load_case
from studies.reporting import groups, panels, save, show_maps, table
from studies.running import EVERY_DIGIT, Results, announce, picture, shape, whole

EXAMPLE = "porous-3d"
SOLIDS = {"no flux": None, "mask.value = 0.4": 0.4}
QUICK = [*shape(24, 3), "grid.bounds=[-0.375, 0.375]", "mask.solid.length=0.1", "output.snapshot_times=[0, 4, 8, 16]"]


def energy_by_pairs(simulation: pac.Simulation, value: float | None) -> float:
    """The obstacle's energy from its definition, with SciPy's filter for the sums over pairs."""
    u, solid, model = whole(simulation), whole(simulation, "solid"), simulation.model
    epsilon, delta, pore = model.kernel.epsilon, np.mean(model.kernel.delta), 1.0 * ~solid

    def spread(field: np.ndarray) -> np.ndarray:
        widths = delta / math.sqrt(2) / np.array(simulation.grid.spacing)
        return 4 * epsilon**2 / delta**2 * gaussian_filter(field, widths, mode="wrap", truncate=8)

    density = model.potential.c_f * (1 - u**2) / 2 + (u**2 * spread(pore) - u * spread(pore * u)) / 2
    if value is not None:
        density += (u - value) ** 2 * spread(1 - pore) / 2
    return simulation.grid.cell_volume * float(np.sum(pore * density))


def wetted(simulation: pac.Simulation) -> float:
    """The share of u > 0 among the open points that touch the solid."""
    solid = whole(simulation, "solid")
    touching = binary_dilation(np.pad(solid, 1, "wrap"))[1:-1, 1:-1, 1:-1] & ~solid
    return float(np.mean(whole(simulation)[touching] > 0))


def separate(value: float | None, *settings: str) -> Results:
    """The example's history, its middle planes, and how its end compares with plain sums."""
    case = load_case(EXAMPLE, [EVERY_DIGIT, *settings, *([] if value is None else [f"mask.value={value}"])])
    simulation, history, results = case.simulation(), [], {}
    pore = ~whole(simulation, "solid")
    mean = whole(simulation)[pore].mean()
    simulation.attach(lambda now: history.append((now.time, now.energy())))
    for time in case.output.snapshot_times[1:]:
        simulation.run(time)
        announce(f"  {EXAMPLE} is at t = {time:g}")
        results[f"u/t = {time:g}"] = picture(simulation)[..., pore.shape[2] // 2]
    return results | {
        "bounds": simulation.grid.bounds,
        "history": np.array(history),
        "porosity": pore.mean(),
        "drift": abs(whole(simulation)[pore].mean() - mean),
        "mismatch": abs(simulation.energy() / energy_by_pairs(simulation, value) - 1),
        "wetted": wetted(simulation),
    }


def measure(size: str) -> Results:
    return {
        f"{label}/{key}": each
        for label, value in SOLIDS.items()
        for key, each in separate(value, *(QUICK if size == "quick" else [])).items()
    }


def report(results: Results, folder: Path) -> list[str]:
    figure, axes = panels(2, 3, (3.4, 3))
    rows = []
    for row, (label, run) in zip(axes, groups(results).items(), strict=True):
        show_maps(row, {f"{label}, {time}": u for time, u in groups(run)["u"].items()}, run["bounds"])
        energy = run["history"][:, 1]
        falling = f"{np.count_nonzero(np.diff(energy) < 0)} of {len(energy) - 1}"
        checks = f"{run['mismatch']:.0e}", f"{run['drift']:.0e}", f"{run['wetted']:.2f}"
        rows.append([label, f"{run['porosity']:.2f}", f"{energy[0]:.4f} to {energy[-1]:.4f}", falling, *checks])
    save(figure, folder / "porous.png")
    heads = ["solid", "open", "energy", "steps that lower it", "against plain sums", "drift of mean u", "wetted"]
    return [table(heads, rows)]
