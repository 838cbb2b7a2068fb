"""Example 1: the error against Δt, for all schemes, potentials and values of ξ."""

from pathlib import Path

from studies.reporting import groups, panels, save, table
from studies.running import POTENTIALS, SCHEMES, Results, potential, shape
from studies.time_errors import DT, ERROR, MARKERS, errors, order

# Points along an axis in 2D and in 3D, the number of steps Δt = 0.005/2^k, and k of the reference.
SIZES = {"quick": (48, 32, 3, 5), "docs": (None, 80, 6, 7), "paper": (None, None, 6, 10)}


def measure(size: str) -> Results:
    points_2d, points_3d, count, reference = SIZES[size]
    flat, solid = ["convergence-2d", *shape(points_2d, 2)], ["convergence-3d", *shape(points_3d, 3)]
    cases = {}
    for xi, kernel in {3: [], 0: ["kernel.epsilon=0.05"]}.items():
        for name in POTENTIALS:
            cases[f"2D, {name}, ξ = {xi}"] = [*flat, *kernel, *potential(name, 0.2)]
    cases["3D, obstacle, ξ = 1.56"] = solid
    cases["3D, obstacle, ξ = 8"] = [*solid, "kernel.epsilon=0.18", "kernel.delta=0.12"]
    results: Results = {}
    for label, case in cases.items():
        results |= errors(label, case, [0.005 / 2**k for k in range(count)], 0.005 / 2**reference)
    return results


def report(results: Results, folder: Path) -> list[str]:
    cases = groups(results)
    figure, axes = panels(2, 4, (3, 2.8))
    for panel, (label, by_scheme) in zip([*axes[:, :3].flat, *axes[:, 3]], cases.items(), strict=True):
        for scheme, rows in by_scheme.items():
            name = f"{scheme}: {order(rows):.2f}"
            panel.loglog(rows[:, DT], rows[:, ERROR], marker=MARKERS[scheme], ms=4, label=name)
        panel.set(title=label, xlabel="Δt", ylabel="L² error", ylim=(1e-14, 1e-2))
        panel.set_xticks(rows[::2, DT], [f"{dt:.2g}" for dt in rows[::2, DT]])
        panel.tick_params(which="minor", labelbottom=False)
        panel.legend(fontsize="small", loc="lower right")
    save(figure, folder / "convergence.png")
    orders = ([label, *(f"{order(rows):.2f}" for rows in each.values())] for label, each in cases.items())
    return [table(["order", *SCHEMES], orders)]
