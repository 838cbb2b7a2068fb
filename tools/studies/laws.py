"""Four exact laws, and how the solver approaches each. All have ε = 0.1 and c_F = 1."""

import math
from pathlib import Path

import numpy as np

import pac_mpi as pac
from studies.reporting import panels, save, table
from studies.running import Results, whole

EPSILON = 0.1


def steady_profile(potential: pac.Potential, delta: float, points: int) -> tuple[np.ndarray, np.ndarray]:
    """x and u of the steady state that rises through x = 0, half way between two points."""
    half_cell = 1 / points
    grid = pac.Grid(points, bounds=(half_cell - 1, half_cell + 1))
    model = pac.AllenCahn(grid, pac.GaussianKernel(EPSILON, delta), potential)
    simulation = pac.Simulation(model, "tanh(3 * sin(pi*x))", scheme="euler", dt=0.5, steady_tolerance=1e-11)
    simulation.run(1e5)
    if not simulation.steady:
        raise pac.RunError(f"no steady state at delta = {delta}")
    return grid.axis(0), whole(simulation)


def mixed_points(delta: float, points: int = 1024) -> int:
    """The number of points strictly between the obstacle's bounds. It is 0 at δ = 0.2, where ξ = 0."""
    return int(np.count_nonzero(abs(steady_profile(pac.Obstacle(1), delta, points)[1]) < 1))


def jump(points: int) -> float:
    """The regular potential's jump at δ = 0.4. It tends to 2√(1 − c_γ/c_F) = √3."""
    return np.diff(steady_profile(pac.Regular(1), 0.4, points)[1]).max()


def sine_error(delta: float, points: int = 1024) -> float:
    """The largest distance of the obstacle's profile from the local one, sin(√c_F·x/ε)."""
    x, u = steady_profile(pac.Obstacle(1), delta, points)
    return abs(u - np.sin(np.clip(x / EPSILON, -np.pi / 2, np.pi / 2)))[abs(x) < 0.5].max()


def shrinking(ratio: float, ndim: int) -> float:
    """−dR²/dt of a ball at δ/ε = `ratio`, over its local limit 2(n − 1)ε²."""
    delta = ratio * EPSILON
    grid = pac.Grid([max(2 * math.ceil(1.6 / delta), 96 if ndim == 2 else 64)] * ndim)
    model = pac.AllenCahn(grid, pac.GaussianKernel(EPSILON, delta), pac.Obstacle(1))

    def ball(*x: np.ndarray) -> np.ndarray:
        return np.sin(np.clip((0.75 - np.sqrt(sum(each**2 for each in x))) / EPSILON, -np.pi / 2, np.pi / 2))

    # explicit2 slows an interface by about (c_γ·Δt/2)², here 0.25 %.
    simulation = pac.Simulation(model, ball, dt=0.1 / model.c_gamma)

    def squared_radius(time: float) -> float:
        simulation.run(time)
        volume = 2**ndim * (1 + simulation.diagnostics()["mean"]) / 2
        return (volume / (np.pi if ndim == 2 else 4 * np.pi / 3)) ** (2 / ndim)

    # The profile has settled by the first time.
    return (squared_radius(2) - squared_radius(4)) / 2 / (2 * (ndim - 1) * EPSILON**2)


def measure(size: str) -> Results:
    ratios = (1.6, 0.8, 0.4, 0.2)
    return {
        "mixed": [(delta, mixed_points(delta)) for delta in (0.1, 0.14, 0.18, 0.19, 0.198, 0.2)],
        "jump": [(points, jump(points)) for points in (128, 256, 512, 1024, 2048, 4096)],
        "sine": [(delta, sine_error(delta)) for delta in (0.08, 0.04, 0.02, 0.01)],
        "2D": [(ratio, shrinking(ratio, 2)) for ratio in ratios[: 3 if size == "quick" else 4]],
        "3D": [(ratio, shrinking(ratio, 3)) for ratio in ratios[: 2 if size == "quick" else 3]],
    }


def report(results: Results, folder: Path) -> list[str]:
    figure, ((mixed, jumps, sine, ball),) = panels(1, 4, (3, 2.8))
    delta, count = results["mixed"].T
    mixed.plot(4 * EPSILON**2 / delta**2 - 1, count, "o-")
    mixed.set(title="obstacle: no mixed point", xlabel="ξ", ylabel="mixed points")
    points, height = results["jump"].T
    jumps.loglog(points, abs(height - math.sqrt(3)), "o-")
    jumps.set(title="regular: a jump of √3", xlabel="points", ylabel="error")
    sine.loglog(*results["sine"].T, "o-")
    sine.set(title="obstacle: a sine", xlabel="δ", ylabel="error")
    for name in ("2D", "3D"):
        ball.semilogx(*results[name].T, "o-", label=name)
    ball.axhline(1, color="grey", lw=1)
    ball.set(title="motion by curvature", xlabel="δ/ε", ylabel="rate over its limit")
    ball.legend()
    for panel, name in (jumps, "jump"), (sine, "sine"), (ball, "2D"):
        ticks = results[name][:: 2 if name == "jump" else 1, 0]
        panel.set_xticks(ticks, [f"{each:g}" for each in ticks])
        panel.tick_params(which="minor", labelbottom=False, labelleft=False)
    save(figure, folder / "laws.png")
    heads = {
        "mixed": ("δ", "mixed points"),
        "jump": ("points", "jump"),
        "sine": ("δ", "distance from the sine"),
        "2D": ("δ/ε", "rate over its limit, 2D"),
        "3D": ("δ/ε", "rate over its limit, 3D"),
    }
    return [
        table(
            [varied, *(f"{each:g}" for each in results[name][:, 0])],
            [[found, *(f"{each:.5g}" for each in results[name][:, 1])]],
        )
        for name, (varied, found) in heads.items()
    ]
