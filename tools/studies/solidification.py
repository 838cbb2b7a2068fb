"""Examples 6 and 7: solidification from the walls, and from a random field."""

from pathlib import Path

from studies import check_values
from studies.reporting import group, groups, panels, save, show_field, table
from studies.running import Results, picture, shape, snapshots

EXAMPLES = ("solidification-2d", "solidification-3d", "solidification-random-3d")
SIZES = {
    "quick": (shape(96, 2), [*shape(32, 3), "time.dt=0.0002"], shape(32, 3)),
    "docs": ([], shape(60, 3), []),
    "paper": ([], [], []),
}


def measure(size: str) -> Results:
    results: Results = {"full size": size != "quick"}
    for example, coarser in zip(EXAMPLES, SIZES[size], strict=True):
        for simulation in snapshots(example, *coarser):
            enthalpy, name = simulation.diagnostics()["enthalpy"], f"{example}/{simulation.time:g}"
            if simulation.step == 0:
                at_start = enthalpy
                continue
            for field in ("u", "temperature"):
                values = picture(simulation, field)
                results[f"{name}/{field}"] = values if values.ndim == 2 else values[:, :, len(values) // 2]
            results[f"{name}/values"] = check_values.example_6(simulation)
            results[f"{name}/drift"] = enthalpy - at_start
    return results


def report(results: Results, folder: Path) -> list[str]:
    figure, axes = panels(4, 4, (2.3, 2.2))
    rows = []
    for line, example in zip([axes[0], *axes[2:]], EXAMPLES, strict=True):
        flat = example.endswith("2d")
        expected = check_values.EXAMPLE_6 if flat and results["full size"] else {}
        for column, (time, state) in enumerate(groups(group(results, example)).items()):
            show_field(line[column], state["u"], f"u, t = {time}")
            if flat:
                show_field(axes[1, column], state["temperature"], f"θ, t = {time}", cmap="inferno", vmin=0)
            values = check_values.cells(state["values"], expected.get(float(time)))
            rows.append([example, time, *values, f"{abs(state['drift']):.0e}"])
        line[0].set_ylabel(example)
    save(figure, folder / "solidification.png")
    heads = ["example", "t", "mean u", "mean θ", "max θ", "largest difference", "drift of ∫(θ − Lu)"]
    return [table(heads, rows)]
