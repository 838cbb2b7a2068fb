"""Half a disc on a wall, against the whole disc in a periodic box and against motion by curvature."""

from pathlib import Path

import numpy as np

from pac_mpi.case import load_case
from studies.reporting import group, panels, save, show_maps, table
from studies.running import EVERY_DIGIT, Results, picture, whole

EXAMPLE = "half-disc-2d"


def shrink(*settings: str) -> Results:
    """The example, and beside it the whole disc and half a disc on a solid: their R² and fields over time."""
    case = load_case(EXAMPLE, [EVERY_DIGIT, *settings])
    (nx, ny), h = case.box().shape, case.box().spacing[1]
    # Both keep the example's points, which lie half a cell from the wall.
    doubled = {
        "grid.boundary": "periodic",
        "grid.shape": [nx, 2 * ny],
        "grid.bounds": [[-1, 1], [h / 2 - 1, h / 2 + 1]],
    }
    cases = {
        "on a wall": case,
        "whole": case.with_changes(doubled),
        "on a solid": case.with_changes(doubled | {"mask.solid": "y < 0"}),
    }
    times = np.linspace(0, case.time.end, 8)
    results, halves = {"times": times, "law": 2 * case.kernel.epsilon**2}, {}
    for label, each in cases.items():
        simulation, halves[label] = each.simulation(), []
        for time in times:
            simulation.run(time)
            halves[label].append(whole(simulation)[:, -ny:])
            if time == times[len(times) // 2]:
                results[f"u/{label}"], results[f"bounds/{label}"] = picture(simulation), simulation.grid.bounds
        results[f"squares/{label}"] = np.sum(1 + np.array(halves[label]), axis=(1, 2)) * each.box().cell_volume / np.pi
    for label, fields in halves.items():
        results[f"distance/{label}"] = abs(np.subtract(fields, halves["whole"])).max()
    return results


def rate(results: Results, label: str) -> float:
    """−dR²/dt over its local limit 2ε², once the profile has settled."""
    return -np.polyfit(results["times"][1:], results[f"squares/{label}"][1:], 1)[0] / results["law"]


def measure(size: str) -> Results:
    short = ["time.end=14"] if size == "quick" else []
    fixed = group(shrink(*short, "time.scheme=chebyshev", "time.dt=0.25"), "distance")
    return shrink(*short) | {f"fixed/{label}": each for label, each in fixed.items()}


def report(results: Results, folder: Path) -> list[str]:
    figure, ((wall, line), others) = panels(2, 2, (4.4, 2.9))
    times, squares = results["times"], group(results, "squares")
    for panel, marker, (label, u) in zip([wall, *others], "o+x", group(results, "u").items(), strict=True):
        show_maps([panel], {f"{label}, t = {times[len(times) // 2]:g}": u}, results[f"bounds/{label}"])
        line.plot(times, squares[label], marker, label=label, fillstyle="none", ms=8)
    line.plot(times, squares["whole"][0] - results["law"] * times, "k", lw=1, label="R₀² − 2ε²t")
    line.set(xlabel="t", ylabel="R²")
    line.legend(fontsize="small")
    save(figure, folder / "half-disc.png")
    rows = (
        [
            label,
            f"{each[-1]:.6f}",
            f"{rate(results, label):.4f}",
            *(f"{results[f'{steps}/{label}']:.0e}" for steps in ("distance", "fixed")),
        ]
        for label, each in squares.items()
    )
    heads = ["disc", f"R² at t = {times[-1]:g}", "−dR²/dt over 2ε²", "u differs from the whole by", "with Δt = 0.25"]
    return [table(heads, rows)]
