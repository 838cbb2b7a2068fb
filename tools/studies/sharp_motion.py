"""How interfaces move at ξ = 0 with the obstacle: at M·c_F·δ³κ²·9/(128√π), so that domains coarsen as t^(1/3).

Lengths are in units of δ, and times in those of 1/(M·c_F).
"""

import math
import warnings
from pathlib import Path

import numpy as np
from scipy.special import i0e

import pac_mpi as pac
from studies.reporting import panels, save, show_maps, table
from studies.ripening import exponent, misfit
from studies.running import Results, announce, picture

LAW = 9 / (128 * math.sqrt(math.pi))
# The radius falls by this much while the moving layer forms, and by as much again while it is timed.
SETTLING = 0.25


def sharp(grid: pac.Grid, u: object, dt: float) -> pac.Simulation:
    """Return a simulation at ξ = 0. The study looks for freezing on purpose, so it is not warned of."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*freeze on the grid", pac.PacWarning)
        return pac.Simulation(pac.AllenCahn(grid, pac.GaussianKernel(0.5, 1), pac.Obstacle(1)), u, dt=dt)


def ball_in_a_corner(radius: float, cells: float, ndim: int = 2) -> pac.Simulation:
    """Return a quarter of a disc or an eighth of a ball between walls, with δ/h = `cells`."""
    points = 8 * math.ceil((radius + 3) * cells / 8)
    grid = pac.Grid([points] * ndim, (0, points / cells), boundary="wall")
    distance = "hypot(x, y)" if ndim == 2 else "hypot(hypot(x, y), z)"
    return sharp(grid, f"clip(({radius} - {distance}) * {2 * cells}, -1, 1)", dt=min(1, radius / 8))


def radius_of(ball: pac.Simulation) -> float:
    volume = ball.grid.volume * (1 + ball.diagnostics()["mean"]) / 2
    return (2 * ball.grid.ndim * volume / math.pi) ** (1 / ball.grid.ndim)


def timing(radius: float, ndim: int) -> list[float]:
    """Return the times at which the law takes a ball to `radius` + SETTLING/2 and − SETTLING/2."""
    start = radius + 1.5 * SETTLING
    return [(start**3 - (start - each * SETTLING) ** 3) / (3 * LAW * (ndim - 1) ** 2) for each in (1, 2)]


def coefficient(times: list[float], radii: list[float], ndim: int) -> float:
    """Return the speed over κ², from the fall of R³."""
    return (radii[0] ** 3 - radii[1] ** 3) / (3 * (times[1] - times[0]) * (ndim - 1) ** 2)


def on_the_grid(radius: float, cells: float) -> float:
    """Return the speed over κ² of a disc in the solver."""
    disc, times, radii = ball_in_a_corner(radius + 1.5 * SETTLING, cells), timing(radius, 2), []
    for time in times:
        disc.run(time)
        radii.append(radius_of(disc))
    return coefficient(times, radii, 2)


def along_the_radius(radius: float, ndim: int, rings: int = 1000, steps: int = 2000) -> float:
    """Return the speed over κ² of a ball, from ∂u/∂t = γ*u on thin rings. It shares no code with the solver."""
    start, times = radius + 1.5 * SETTLING, timing(radius, ndim)
    # Only the rings that the interface can reach change; the others give a fixed term.
    inner, outer = radius - 2 * SETTLING, start + SETTLING
    width = (outer - inner) / rings
    r = inner + width * (np.arange(rings) + 0.5)

    def kernel(s: np.ndarray) -> np.ndarray:
        """The Gaussian at each r, integrated over the circle or the sphere of radius s."""
        near = np.exp(-((r[:, None] - s) ** 2))
        if ndim == 2:
            return 2 * s * near * i0e(2 * r[:, None] * s)
        return s / (math.sqrt(math.pi) * r[:, None]) * near * -np.expm1(-4 * r[:, None] * s)

    nodes, weights = np.polynomial.legendre.leggauss(200)
    core = kernel(inner * (nodes + 1) / 2) @ weights * inner / 2
    matrix, share = width * kernel(r), np.clip((start - r) / width + 0.5, 0, 1)
    radii, now = [], 0.0
    for time in times:
        dt, now = (time - now) / steps, time
        for _ in range(steps):
            # The share of the inner phase is (1 + u)/2. This is the midpoint rule.
            half = np.clip(share + dt / 2 * (core + matrix @ share - 0.5), 0, 1)
            share = np.clip(share + dt * (core + matrix @ half - 0.5), 0, 1)
        radii.append((inner**ndim + ndim * width * share @ r ** (ndim - 1)) ** (1 / ndim))
    return coefficient(times, radii, ndim)


def is_frozen(radius: float, cells: float, ndim: int = 2) -> bool:
    """Return whether a disc or a ball comes to rest before it has shrunk by δ."""
    ball, before = ball_in_a_corner(radius, cells, ndim), math.inf
    while (now := radius_of(ball)) > max(radius - 1, 0.5):
        if now == before:
            return True
        before = now
        ball.run(ball.time + 50)
    return False


def freezing_radii(quick: bool) -> list[tuple[int, float, float]]:
    """Return rows of the dimension, δ/h, and the first of the radii δ·1.15ⁿ that freezes."""
    tried = [(2, 2), (2, 3.2), (3, 1.5)] if quick else [(2, 2), (2, 3.2), (2, 4), (2, 5), (3, 1.5), (3, 2)]
    return [
        (ndim, cells, next(1.15**n for n in range(4, 40) if is_frozen(1.15**n, cells, ndim))) for ndim, cells in tried
    ]


def coarsen(points: int, cells: float, end: float, seed: int) -> Results:
    """Return L, the box's area over the interfaces' length, in a run from noise."""
    grid = pac.Grid((points, points), (0, points / cells), precision="single")
    plane, times, lengths = sharp(grid, pac.UniformNoise(seed=seed), dt=0.5), np.geomspace(40, end, 15).round(), []
    for time in times:
        plane.run(time)
        lengths.append(grid.volume / pac.interface_area(grid, plane.u))
    announce(f"  seed {seed} has coarsened")
    return {"times": times, "lengths": lengths, "u": picture(plane), "bounds": grid.bounds}


def measure(size: str) -> Results:
    quick = size == "quick"
    radii, resolutions = ((2, 4), (3.2, 10)) if quick else ((2, 4, 6, 8), (3.2, 5, 10, 20))
    runs = [coarsen(*((256, 4, 200) if quick else (1024, 8, 1000)), seed) for seed in ((1,) if quick else (1, 2, 3))]
    return runs[0] | {
        "lengths": [run["lengths"] for run in runs],
        "radii": radii,
        "resolutions": resolutions,
        "grid": [[on_the_grid(radius, cells) for radius in radii] for cells in resolutions],
        "radial": [[along_the_radius(radius, ndim, 200 if quick else 500) for radius in radii] for ndim in (2, 3)],
        "frozen": freezing_radii(quick),
    }


def report(results: Results, folder: Path) -> list[str]:
    radii, times, lengths = results["radii"], results["times"], results["lengths"]
    rows = {f"δ/h = {cells:g}": row for cells, row in zip(results["resolutions"], results["grid"], strict=True)}
    figure, [[speeds, growth, plane]] = panels(1, 3, (3.7, 3.1))
    for label, row in rows.items():
        speeds.plot(radii, row, "o-", label=label)
    speeds.plot(radii, results["radial"][0], "k+", markersize=10, label="along the radius")
    speeds.axhline(LAW, color="grey", lw=1)
    speeds.set(xlabel="R/δ", ylabel="speed / (M·c_F·δ³κ²)")
    speeds.legend(frameon=False, fontsize="small", loc="lower left")
    mean = lengths.mean(axis=0)
    growth.plot(times, mean**3, "o", label="measured")
    growth.plot(times, np.polyval(np.polyfit(times, mean**3, 1, w=mean**-3), times), "k", lw=1, label="a straight line")
    growth.set(xlabel="M·c_F·t", ylabel="(L/δ)³")
    growth.legend(frameon=False, fontsize="small")
    show_maps([plane], {f"t = {times[-1]:g}": results["u"]}, results["bounds"])
    save(figure, folder / "sharp-motion.png")
    rows |= dict(zip(["a disc, along the radius", "a ball, along the radius"], results["radial"], strict=True))
    ndim, cells, frozen = results["frozen"].T
    fitted = np.where(ndim == 2, cells**2 / 2, 1.6 * cells**3)
    fits = [
        f"{times[0]:g} to {times[-1]:g}",
        f"{mean[0]:.2f} to {mean[-1]:.2f}",
        f"{exponent(times, mean):.3f}",
        ", ".join(f"{exponent(times, each):.3f}" for each in lengths),
        *(f"{100 * misfit(times, mean, n):.1f} %" for n in (1 / 3, 1 / 2)),
    ]
    return [
        table(
            ["speed / (M·c_F·δ³κ²)", *(f"R = {each:g}δ" for each in radii)],
            ([label, *(f"{abs(each):.4f}" for each in row)] for label, row in rows.items()),
        ),
        table(
            ["δ/h", *(f"{each:g}, in {n:g}D" for each, n in zip(cells, ndim, strict=True))],
            [
                ["frozen from R/δ", *(f"{each:.1f}" for each in frozen)],
                ["(δ/h)²/2, or 1.6(δ/h)³", *(f"{each:.1f}" for each in fitted)],
            ],
        ),
        table(["M·c_F·t", "L/δ", "best exponent", "for each seed", "off the law for 1/3", "for 1/2"], [fits]),
    ]
