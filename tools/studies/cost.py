"""Example 4: the error against the number of convolutions."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from studies import check_values
from studies.reporting import group, groups, panels, save, table
from studies.running import POTENTIALS, SCHEMES, Results, finished, potential, shape, whole
from studies.time_errors import CONVOLUTIONS, DT, ERROR, MARKERS, errors, stepping

# By dimension: points along an axis, the last k of Δt = 0.5/2^k, and k of the reference.
SIZES = {
    "quick": {1: (None, 7, 10), 2: (48, 6, 8), 3: (24, 6, 8)},
    "docs": {1: (None, 13, 15), 2: (None, 10, 12), 3: (None, 9, 11)},
    "paper": dict.fromkeys((1, 2, 3), (None, 13, 15)),
}
BUDGET = 250
"""The number of convolutions at which the schemes are compared."""


def measure(size: str) -> Results:
    results: Results = {}
    for ndim, (points, last, reference) in SIZES[size].items():
        for name in POTENTIALS if ndim == 2 else ["obstacle"]:
            case = [f"cost-{ndim}d", *shape(points, ndim), *potential(name, 0.5)]
            steps = [0.5 / 2**k for k in range(last + 1)]
            results |= errors(f"errors/{ndim}D, {name}", case, steps, 0.5 / 2**reference)
    for scheme, rows in group(results, "errors/1D, obstacle").items():
        # The run whose cost is nearest to that of the cheapest by implicit2.
        cost = results["errors/1D, obstacle/implicit2"][0, CONVOLUTIONS]
        row = rows[np.argmin(abs(np.log(rows[:, CONVOLUTIONS] / cost)))]
        simulation = finished("cost-1d", *stepping(scheme, float(row[DT])))
        results[f"profiles/{scheme}: {simulation.convolutions} convolutions"] = whole(simulation)
    for name, scheme in check_values.EXAMPLE_4:
        results[f"checks/{name}, {scheme}"] = check_values.example_4(name, scheme)
    return results


def error_at(convolutions: ArrayLike, rows: np.ndarray) -> np.ndarray:
    """Interpolated between the runs, or NaN outside them."""
    cost, error = np.log(rows[np.argsort(rows[:, CONVOLUTIONS])][:, [CONVOLUTIONS, ERROR]].T)
    return np.exp(np.interp(np.log(convolutions), cost, error, left=np.nan, right=np.nan))


def break_even(by_scheme: Results) -> str:
    """The number of convolutions, to two digits, from which implicit2 is more accurate than explicit2."""
    costs = np.geomspace(10, 1e6, 5000)
    ahead = costs[error_at(costs, by_scheme["implicit2"]) < error_at(costs, by_scheme["explicit2"])]
    return f"{float(f'{ahead[0]:.2g}'):.0f}" if ahead.size else "–"


def report(results: Results, folder: Path) -> list[str]:
    cases = groups(group(results, "errors"))
    figure, axes = panels(2, 3, (3.6, 2.8))
    for panel, (label, by_scheme) in zip(axes.flat, cases.items(), strict=False):
        for scheme, rows in by_scheme.items():
            panel.loglog(rows[:, CONVOLUTIONS], rows[:, ERROR], marker=MARKERS[scheme], ms=4, label=scheme)
        panel.set(title=label, xlabel="convolutions", ylabel="L² error")
    for label, u in group(results, "profiles").items():
        axes[1, 2].plot(np.linspace(-1, 1, len(u), endpoint=False), u, label=label.removesuffix(" convolutions"))
    axes[1, 2].set(title="1D, obstacle, t = 2", xlabel="x", ylabel="u")
    axes[1, 2].legend(title="convolutions", fontsize="small", title_fontsize="small", loc="upper left")
    axes[0, 0].legend()
    save(figure, folder / "cost.png")

    at_budget = (
        [label, *(f"{error_at(BUDGET, rows):.1e}" for rows in each.values()), break_even(each)]
        for label, each in cases.items()
    )
    at_step = ([label, *(f"{rows[4, ERROR]:.1e}" for rows in each.values())] for label, each in cases.items())
    checks = (
        [name, scheme, *check_values.cells(results[f"checks/{name}, {scheme}"], expected)]
        for (name, scheme), expected in check_values.EXAMPLE_4.items()
    )
    return [
        table([f"error for {BUDGET} convolutions", *SCHEMES, "implicit2 leads from"], at_budget),
        table(["error at Δt = 1/32", *SCHEMES], at_step),
        table(["potential", "scheme", "energy", "‖u‖", "largest difference"], checks),
    ]
