"""Normal grain growth in 3D: the √t law, the distribution of sizes, and the mean number of faces.

The run is kept in runs/normal-growth-SIZE and resumed from there, so `pac-mpi run` and `resume` can do it in pieces.
"""

from pathlib import Path

import numpy as np
from mpi4py import MPI

import pac_mpi as pac
from pac_mpi.support.parallel import on_root
from studies.reporting import panels, save, show_grains, table
from studies.ripening import exponent, misfit
from studies.running import Results, shape

QUICK = [*shape(112, 3), "grid.bounds=[0, 112]", "initial.grain.count=200", "time.end=150"]
LARGE = [*shape(560, 3), "grid.bounds=[0, 560]", "initial.grain.count=25000", "output.snapshot_stride=4"]
# By then over a quarter of the grains of the Voronoi start have gone.
TRANSIENT = 70


def measure(size: str) -> Results:
    case = pac.load_case("grains-3d", {"quick": QUICK, "docs": [], "paper": LARGE}[size])
    folder = f"runs/normal-growth-{size}"
    pac.run_case(case, folder, resume=True)

    def read() -> Results:
        run = pac.open_run(folder)
        history = {f"history/{key}": run.diagnostics[key] for key in ("time", "mean_radius")}
        grains = {key: run.grains[key] for key in ("time", "radius", "neighbours")}
        return history | grains | {"map": run.field("grain")[:, :, 0], "epsilon": case.kernel.epsilon}

    return on_root(MPI.COMM_WORLD, read)


def hillert(sizes: np.ndarray) -> np.ndarray:
    """The density of R over its mean in Hillert's mean-field theory, in which that mean is 8/9 of the critical R."""
    u = np.minimum(sizes * 8 / 9, 2 - 1e-9)
    return 8 / 9 * 3 * u * (2 * np.e) ** 3 / (2 - u) ** 5 * np.exp(-6 / (2 - u))


def report(results: Results, folder: Path) -> list[str]:
    times, radii = results["history/time"], results["history/mean_radius"]
    late, stored = times >= TRANSIENT, np.unique(results["time"])
    figure, [[section, law, sizes, faces]] = panels(1, 4)
    show_grains(section, results["map"], f"a section at t = {stored[-1]:g}")
    line = np.polyfit(times[late], radii[late] ** 2, 1)
    law.plot(times, radii**2, label="measured")
    law.plot(times, np.polyval(line, times), "k--", linewidth=1, label="a straight line")
    law.set(xlabel="t", ylabel="mean radius²")
    edges, rows = np.arange(0, 2.6, 0.1), []
    for time in stored:
        # A grain that has just collapsed leaves a trace that is nowhere the largest phase, and so has no neighbours.
        listed = results["time"] == time
        radius, neighbours = (results[key][listed & (results["neighbours"] > 0)] for key in ("radius", "neighbours"))
        relative = radius / radius.mean()
        spread = f"{relative.std():.3f}", f"{np.percentile(relative, 99):.2f}"
        rows.append(
            [
                f"{time:g}",
                len(radius),
                listed.sum() - len(radius),
                f"{radius.mean():.2f}",
                *spread,
                f"{neighbours.mean():.2f}",
            ]
        )
        if time in stored[[0, -3, -1]]:
            sizes.stairs(np.histogram(relative, edges, density=True)[0], edges, label=f"t = {time:g}")
            faces.plot(np.bincount(neighbours.astype(int)) / len(radius), ".-", label=f"t = {time:g}")
    sizes.plot(fine := np.linspace(0, 2.5, 200), hillert(fine), "k--", linewidth=1, label="Hillert")
    sizes.set(xlabel="R over its mean", ylabel="density")
    faces.set(xlabel="faces", ylabel="share of the grains", xlim=(0, 40))
    for axes in law, sizes, faces:
        axes.legend(frameon=False, fontsize="small")
    save(figure, folder / "normal-growth.png")
    fit = times[late], radii[late]
    return [
        table(["t", "grains", "traces", "mean R", "spread of R over its mean", "99th percentile", "mean faces"], rows),
        f"From t = {TRANSIENT}, the best exponent is {exponent(*fit):.3f}, and the radius is off the square root of a "
        f"line by {100 * misfit(*fit, 1 / 2):.2f} %. That line's slope is {line[0] / results['epsilon'] ** 2:.3f}·Mε².",
    ]
