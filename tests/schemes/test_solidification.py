"""The heat equation, and its coupling to u."""

import math

import numpy as np
import pytest
from setups import POTENTIALS, THERMAL, orders, potential

import pac_mpi as pac
from pac_mpi.case import load_case


def simulation(name, scheme, dt, u, temperature, shape=(24, 20), precision="double", **changes):
    grid = pac.Grid(shape, precision=precision)
    model = pac.Solidification(grid, pac.GaussianKernel(0.15, 0.25), potential(name), **THERMAL | changes)
    return pac.Simulation(model, u, temperature=temperature, scheme=scheme, dt=dt)


@pytest.mark.parametrize("scheme", ["euler", "explicit2", "chebyshev"])
def test_a_single_heat_mode_decays(scheme):
    sim = simulation("obstacle", scheme, 0.002, 1, "0.3 * cos(2*pi*x - pi*y)")
    start, z = sim.temperature.copy(), 0.002 * 0.7 * 5 * np.pi**2
    sim.run(0.02)
    decay = (1 + z) ** -10 if scheme == "euler" else np.exp(-10 * z)
    assert abs(sim.temperature - decay * start).max() < 1e-15


def test_stiff_heat_modes_do_not_ring():
    sim = simulation("obstacle", "explicit2", 0.01, 1, "0.3 * cos(11*pi*x)", diffusivity=1)
    start = sim.temperature.copy()
    sim.run(0.01)
    # The trapezoidal rule would give −0.71 here.
    assert np.sum(sim.temperature * start) / np.sum(start**2) == pytest.approx(np.exp(-0.01 * 121 * np.pi**2))


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("explicit2", 2)])
@pytest.mark.parametrize("name", POTENTIALS)
def test_order_in_both_fields_and_conservation(name, scheme, order):
    def fields(scheme, steps):
        sim = simulation(name, scheme, 0.008 / steps, "0.3 * sin(pi*x) * cos(pi*y)", "0.95 + 0.1 * cos(pi*x)")
        before = np.sum(sim.temperature - 0.5 * sim.u)
        sim.run(0.008)
        assert np.sum(sim.temperature - 0.5 * sim.u) == pytest.approx(before, rel=1e-13)
        return np.array([sim.u, sim.temperature])

    exact = fields("explicit2", 1024)
    errors = np.array([np.linalg.norm(fields(scheme, steps) - exact, axis=(1, 2)) for steps in (32, 64, 128)])
    assert orders(errors) == pytest.approx(np.full((2, 2), order), abs=0.05)


@pytest.mark.parametrize("points", [512, 2048])
def test_errors_from_meeting_the_obstacle_do_not_add_up(points):
    # At a sharp front θ is of first order where a point has just met the obstacle, but not in its long waves.
    def u_and_long_waves(dt):
        line = f"grid.shape=[{points}]", "initial.u=where(abs(x) <= 0.9, -1, 1)"
        sim = load_case("solidification-2d", [*line, "time.scheme=explicit2", f"time.dt={dt}"]).simulation()
        sim.run(0.006)
        return sim.u, np.fft.rfft(sim.temperature)[1:16]

    for exact, *runs in zip(*(u_and_long_waves(1e-4 / each) for each in (32, 1, 2, 4)), strict=True):
        assert orders([np.linalg.norm(run - exact) for run in runs]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("scheme", ["euler", "explicit2", "chebyshev"])
@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("shape", [(60, 60), (90,)], ids=str)
def test_round_off_in_the_enthalpy_has_no_trend(shape, precision, scheme):
    sim = simulation("obstacle", scheme, 0.0001, "cos(pi*x)", 0.6, shape, precision)

    def enthalpy():
        return (math.fsum(sim.temperature.flat) - 0.5 * math.fsum(sim.u.flat)) / sim.u.size

    before = enthalpy()
    sim.run(0.2)
    # The random errors of 2000 steps add up to about 20 ulps, and a bias in the transform to hundreds.
    assert abs(enthalpy() - before) < 100 * np.finfo(sim.u.dtype).eps


@pytest.mark.parametrize(("scheme", "end"), [("euler", 0.5), ("explicit2", 0.05), ("chebyshev", 0.05)])
@pytest.mark.filterwarnings("ignore:at ξ")
def test_single_precision_with_temperatures_in_kelvin(scheme, end):
    def grown(precision, melting):
        seed = {"grid.shape": [48, 48], "grid.precision": precision, "initial.u": "where(x^2 + y^2 < 0.22^2, 1, -1)"}
        heat = {"thermal.theta_e": melting, "initial.temperature": melting - 0.6, "time.scheme": scheme}
        sim = load_case("solidification-2d", seed | heat | {"time.dt": 1e-4}).simulation()
        sim.run(end)
        return sim.u.mean(), sim.temperature.mean(dtype=float) - melting

    expected = grown("double", 1)
    assert expected[0] == pytest.approx(0.133, abs=1e-3) if end == 0.5 else expected[0] > -0.8
    assert grown("single", 1701) == pytest.approx(expected, abs=2e-4)
