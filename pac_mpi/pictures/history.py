"""Pictures of a run's tables: the diagnostics over time, and the structure factor."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from pac_mpi.pictures.canvas import even_columns, picture

Table = Mapping[str, np.ndarray]

_WITHOUT_OWN_PANEL = ("step", "time", "dt", "mean", "min", "max", "mixed_fraction", "positive_fraction", "convolutions")


class _PlainLogFormatter(LogFormatter):
    """Labels the ticks that Matplotlib would, but writes 0.3 for 3×10⁻¹."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:g}"


def draw_history(columns: Table, adaptive: bool, has_solid: bool, size: int) -> Figure:
    """Draw the energy, the share of points in each phase, and whichever other columns the run has."""
    positive = columns.get("positive_fraction", np.full(len(columns["time"]), np.nan))
    phases = {"phase +1, u > 0": positive, "phase −1": 1 - positive} if np.isfinite(positive).any() else {}
    panels = {
        "energy": {"": columns["energy"]},
        f"fraction of the {'open points' if has_solid else 'box'}": phases
        | {"mixed points": columns["mixed_fraction"]},
    }
    if np.isnan(positive).any() and "mean" in columns:
        # Rows from older releases lack the share, and the mean gives it only where the phases are ±1.
        panels["mean u"] = {"": columns["mean"]}
    panels |= {name.replace("_", " "): {"": columns[name]} for name in columns if name not in _WITHOUT_OWN_PANEL}
    if adaptive:
        panels["step size"] = {"": columns["dt"]}
    across = even_columns(len(panels), 4)
    down = -(-len(panels) // across)
    figure = picture((size + 140) * across, (size + 60) * down, layout="constrained")
    time = columns["time"]
    log_time = _slows_down(time, columns["energy"])
    for place, (quantity, curves) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(down, across, place, xlabel="t", ylabel=quantity)
        shown = time > 0 if log_time else slice(None)
        for label, values in curves.items():
            axes.plot(time[shown], values[shown], label=label, marker="." if len(values) < 12 else "")
        if log_time:
            axes.set_xscale("log")
            _label_plainly(axes.xaxis, decades=1)
        # Against log t, a power law is straight, so that a smaller range is worth it.
        if "" in curves and _spans(values[shown], 3 if log_time else 100):
            axes.set_yscale("log")
            _label_plainly(axes.yaxis)
        low, high = axes.get_ylim()
        if high - low < 1e-6 * abs(high):
            # A conserved quantity is a flat line, and not its magnified round-off.
            axes.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))
        axes.grid(alpha=0.3)
        if "" not in curves:
            axes.legend(fontsize="small")
    return figure


def draw_structure_factor(table: Table, times: Sequence[float], size: int) -> Figure:
    """Draw S(k) at each of `times`."""
    figure = picture(1.5 * size + 130, size + 120, layout="constrained")
    axes = figure.subplots()
    for time, colour in zip(times, colormaps["viridis"](np.linspace(0, 0.85, len(times))), strict=True):
        rows = table["time"] == time
        axes.loglog(table["k"][rows], table["power"][rows].clip(1e-300), color=colour, label=f"t = {time:.4g}")
    top = float(table["power"].max()) or 1.0
    axes.set(xlabel="k", ylabel="S(k)", ylim=(1e-9 * top, 3 * top))
    _label_plainly(axes.xaxis, decades=1)
    axes.legend(fontsize="small")
    return figure


def _label_plainly(axis: Axis, decades: int = 2) -> None:
    """Label a log axis in decimals, and also between the powers of 10 if it spans at most `decades`."""
    axis.set_major_formatter(_PlainLogFormatter())
    axis.set_minor_formatter(_PlainLogFormatter(minor_thresholds=(decades, 0.5)))


def _slows_down(time: np.ndarray, energy: np.ndarray) -> bool:
    """Return whether a linear time axis would squeeze most of what happens into its first tenth."""
    change = abs(np.diff(energy))
    early = change[time[1:] <= time[-1] / 10].sum()
    return bool(_spans(time[time > 0], 30) and early > 0.6 * change.sum())


def _spans(values: np.ndarray, ratio: float) -> bool:
    """Return whether `values` are positive beyond round-off, and the largest exceeds `ratio` times the smallest."""
    values = values[np.isfinite(values)]
    return bool(values.size and 1e-12 * values.max() < values.min() < values.max() / ratio)
