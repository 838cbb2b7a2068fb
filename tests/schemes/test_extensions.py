"""Conserved mass, forcing, adaptive steps and the steady state."""

import numpy as np
import pytest
from setups import POTENTIALS, SCHEMES, THERMAL, norm, orders, potential

import pac_mpi as pac


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", POTENTIALS)
def test_the_small_drop_feeds_the_large_one(name, scheme):
    grid = pac.Grid((64, 32), [(-2, 2), (-1, 1)])
    model = pac.AllenCahn(grid, pac.GaussianKernel(0.09, 0.12), potential(name, 1, 0.5), conserve_mass=True)
    drops = "0.95 * tanh(max(0.7 - hypot(x + 0.9, y), 0.28 - hypot(x - 1, y)) / 0.12)"
    sim = pac.Simulation(model, drops, scheme=scheme, dt=0.2)
    mean, large = sim.u.mean(), np.sum(sim.u[:35] > 0)
    sim.run(20)
    assert abs(sim.u.mean() - mean) < 1e-14
    assert np.sum(sim.u[35:] > 0) == 0
    assert np.sum(sim.u[:35] > 0) > large


@pytest.mark.parametrize("start", [1, -1, "sign(x + 0.51)"])
def test_mass_is_kept_when_every_point_is_on_a_bound(start):
    model = pac.AllenCahn(pac.Grid(64), pac.GaussianKernel(0.1, 0.2), pac.Obstacle(1), conserve_mass=True, forcing=-3)
    sim = pac.Simulation(model, start, dt=0.1)
    mean = sim.u.mean()
    sim.run(1)
    assert abs(sim.u.mean() - mean) < 1e-14


@pytest.mark.parametrize(("scheme", "order"), list(zip(SCHEMES, [1, 2, 2], strict=True)))
@pytest.mark.parametrize("name", POTENTIALS)
def test_forcing_keeps_the_order(name, scheme, order):
    """The manufactured solution is one Fourier mode, which γ* only scales."""
    exact = "(0.5 * cos(3*t) * sin(pi*x) * cos(pi*y))"
    rate = 4 * 0.15**2 / 0.2**2 * (1 - np.exp(-2 * np.pi**2 * 0.2**2 / 4)) - 1
    slope = {"obstacle": "0", "regular": f"{exact}^3", "logarithmic": f"0.3 * arctanh({exact})"}[name]
    forcing = f"-1.5 * sin(3*t) * sin(pi*x) * cos(pi*y) + {rate} * {exact} + {slope} + sin(u) - sin({exact})"
    grid = pac.Grid((24, 20))
    model = pac.AllenCahn(grid, pac.GaussianKernel(0.15, 0.2), potential(name), forcing=forcing)
    x, y = grid.coordinates()

    def error(steps):
        sim = pac.Simulation(model, exact.replace("*t", "*0"), scheme=scheme, dt=0.5 / steps)
        sim.run(0.5)
        return norm(grid, sim.u - 0.5 * np.cos(1.5) * np.sin(np.pi * x) * np.cos(np.pi * y))

    assert orders([error(steps) for steps in (64, 128, 256)]) == pytest.approx(order, abs=0.03)


def test_forcing_from_a_callable():
    model = pac.AllenCahn(pac.Grid(16), pac.GaussianKernel(0.2, 0.2), pac.Obstacle(1), forcing=lambda x, t, u: t - u)
    sim = pac.Simulation(model, 0, scheme="implicit2", dt=0.125)
    sim.run(1)
    assert sim.u == pytest.approx(0.5, abs=1e-11)  # u′ = u + (t − u)


@pytest.mark.parametrize("scheme", ["explicit2", "implicit2"])
@pytest.mark.parametrize("name", POTENTIALS)
def test_adaptive_steps_land_and_stay_inside_the_limit(name, scheme):
    model = pac.AllenCahn(pac.Grid(128), pac.GaussianKernel(0.1, 0.1), potential(name, 1, 0.6))
    start, steps, times = "0.5 * (sin(pi*x) + sin(2*pi*x))", [], []
    fixed = pac.Simulation(model, start, dt=0.005)
    fixed.run(20)
    sim = pac.Simulation(model, start, scheme=scheme, dt=5, adaptive_tolerance=1e-5)
    sim.attach(lambda sim: steps.append(sim.dt) if sim.step else None)
    sim.attach(lambda sim: times.append(sim.time), pac.AtTimes([0.3, 7.77]))
    sim.attach(lambda sim: times.append(sim.time), pac.Every(9))
    sim.run(20)
    assert times == [0, 0.3, 7.77, 9, 18]
    assert sim.time == 20
    assert 0.1 < max(steps) < 2 / (3 + 2.9 * (name == "regular"))
    assert sim.step < fixed.step / 3
    assert norm(model.grid, sim.u - fixed.u) < 3e-5


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_steady_state_ends_the_run(scheme):
    model = pac.AllenCahn(pac.Grid(128), pac.GaussianKernel(0.1, 0.15), pac.Regular(1))
    sim = pac.Simulation(model, "0.5 * sin(pi*x)", scheme=scheme, dt=0.1, steady_tolerance=1e-6)
    history = []
    sim.attach(lambda sim: history.append(sim.u.copy()))
    assert sim.run(1000)
    rates = [norm(model.grid, change) / 0.1 for change in np.diff(history, axis=0)]
    assert sim.steady
    assert rates[-1] < 1e-6 < min(rates[:-1])


@pytest.mark.parametrize(
    ("thermal", "options", "message"),
    [
        (
            False,
            {"scheme": "euler", "adaptive_tolerance": 1e-3},
            "adaptive_tolerance is not supported with scheme euler",
        ),
        (False, {"max_dt": 1}, "max_dt belongs to adaptive steps"),
        (False, {"norm": "max"}, 'norm must be "l2" or "rms"'),
        (True, {"scheme": "implicit2"}, "implicit2 is not supported with solidification"),
        (False, {"temperature": 0}, "temperature belongs to solidification"),
    ],
)
def test_unsupported_combinations_are_refused_by_name(thermal, options, message):
    parts = pac.Grid(32), pac.GaussianKernel(0.1, 0.2), pac.Obstacle(1)
    with pytest.raises(pac.InputError, match=message):
        pac.Simulation(
            pac.Solidification(*parts, **THERMAL) if thermal else pac.AllenCahn(*parts), 0, dt=0.01, **options
        )
