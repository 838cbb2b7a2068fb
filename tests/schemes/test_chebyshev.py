"""The long steps, against plain NumPy and dense solves."""

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from released.program import Spring, Walled
from scipy.integrate import solve_ivp
from scipy.linalg import circulant
from setups import POTENTIALS, noise, orders, potential

import pac_mpi as pac


class Sextic(pac.Potential):
    """ψ = u⁶/6, and no word of its curvature."""

    def value(self, u):
        return u**6 / 6

    def slope(self, u):
        return u**5

    def prox(self, zeta, lam, weight, out):
        out[:] = plain.bisect(lambda u: lam * u + weight * u**5 - zeta, -abs(zeta) / lam, abs(zeta) / lam)


def model(well, shape=64, epsilon=0.2, precision="double", **options):
    return pac.AllenCahn(pac.Grid(shape, precision=precision), pac.GaussianKernel(epsilon, 0.2), well, **options)


def solved(model, u, end, **options):
    sim = pac.Simulation(model, u, **{"scheme": "chebyshev"} | options)
    sim.run(end)
    return sim


def dense_solution(slope, start, end, forcing=lambda t, u: 0, conserve=False):
    matrix = circulant(plain.weights(plain.gaussian(0.2, 0.2), (64,), [2]))

    def rate(t, u):
        total = matrix @ u - (matrix[0].sum() - 1) * u - slope(u) + forcing(t, u)
        return total - conserve * total.mean()

    return solve_ivp(rate, (0, end), start, "LSODA", rtol=1e-12, atol=1e-12).y[:, -1]


X = np.arange(64) / 32 - 1
WAVES = 0.4 * np.cos(np.pi * X) + 0.1 * np.sin(3 * np.pi * X) + 0.05
SMOOTH = {
    "regular": (pac.Regular(1), lambda u: u**3),
    "logarithmic": (pac.Logarithmic(1, 0.6), lambda u: 0.6 * np.arctanh(u)),
    "sextic": (Sextic(1), lambda u: u**5),
}


@pytest.mark.parametrize("conserve", [False, True])
@pytest.mark.parametrize(("name", "dt"), [("obstacle", 0.3), ("obstacle", 7), ("regular", 0.1), ("regular", 0.6)])
def test_steps_are_those_of_plain_numpy(name, dt, conserve):
    start = 0.5 * noise((17, 16)) + 0.1
    sim = solved(model(potential(name), (17, 16), conserve_mass=conserve), start, 2 * dt, dt=dt)
    expected = plain.Plain((17, 16), (-1, 1), plain.gaussian(0.2, 0.2), name, 1).chebyshev(start, dt, 2, conserve)
    assert sim.u == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("terms", ["plain", "forced", "conserved"])
@pytest.mark.parametrize("name", SMOOTH)
def test_the_order_is_2(name, terms):
    well, slope = SMOOTH[name]
    forcing = (lambda t, u: 0.3 * np.sin(np.pi * X + 2 * t) - 0.2 * u) if terms == "forced" else lambda t, u: 0
    options = {"forced": {"forcing": "0.3 * sin(pi*x + 2*t) - 0.2 * u"}, "conserved": {"conserve_mass": True}}
    exact, equation = (
        dense_solution(slope, WAVES, 2, forcing, terms == "conserved"),
        model(well, **options.get(terms, {})),
    )
    errors = [np.linalg.norm(solved(equation, WAVES, 2, dt=2 / n).u - exact) for n in (32, 64, 128)]
    assert orders(errors) == pytest.approx(2, abs=0.1)


def test_the_order_is_2_with_many_stages():
    equation, start = model(pac.Regular(1), 128, epsilon=3), "0.1 + 0.001 * cos(pi*x)"
    exact = 1 / np.sqrt(1 + 99 * np.exp(-4))  # the wave is gone at once
    runs = [solved(equation, start, 2, dt=2 / n) for n in (16, 32, 64)]
    assert runs[-1].convolutions > 6 * 64
    assert orders([abs(sim.u.mean() - exact) for sim in runs]) == pytest.approx(2, abs=0.1)


def test_the_order_while_the_obstacle_is_met():
    arguments = model(pac.Obstacle(1), (48, 48), 0.12), "cos(pi*x) * cos(pi*y)", 0.8
    exact = solved(*arguments, scheme="implicit2", dt=0.8 / 512).u
    assert np.mean(abs(exact) == 1) > 0.02
    assert orders([np.linalg.norm(solved(*arguments, dt=0.8 / n).u - exact) for n in (8, 16, 32)]).mean() > 1.85


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("conserve", [False, True])
@pytest.mark.parametrize("name", POTENTIALS)
@settings(max_examples=4)
@given(seed=st.integers(0, 99), epsilon=st.floats(0.05, 0.4), tolerance=st.sampled_from([0.3, 1e-2]))
def test_the_energy_falls_and_bounds_and_mass_hold(name, conserve, precision, seed, epsilon, tolerance):
    start, rows = np.clip(0.2 + 1.5 * noise(40, seed), -1, 1), []
    equation = model(potential(name, 1, 0.2), 40, epsilon, precision, conserve_mass=conserve)
    sim = pac.Simulation(equation, start, adaptive_tolerance=tolerance)
    sim.attach(lambda sim: rows.append(sim.diagnostics()))
    sim.run(25)
    assert np.diff([row["energy"] for row in rows]).max() <= equation.energy_round_off()
    assert name == "regular" or all(-1 <= row["min"] <= row["max"] <= 1 for row in rows)
    drift = max(abs(row["mean"] - rows[0]["mean"]) for row in rows)
    assert (drift < 10 * np.finfo(sim.u.dtype).eps) == conserve


def test_a_step_that_raises_the_energy_is_redone():
    def energies(**options):
        found, sim = [], pac.Simulation(model(pac.Regular(1)), "0.5 + 0.01 * x", scheme="chebyshev", dt=8, **options)
        sim.attach(lambda sim: found.append(sim.energy()))
        sim.run(8)
        return np.diff(found)

    assert energies().max() > 0
    assert energies(adaptive_tolerance=1e6).max() < 0


def test_a_potential_that_contradicts_itself_is_named():
    class Wrong(pac.Regular):
        def value(self, u):
            return 50 * u**2

    sim = pac.Simulation(model(Wrong(1)), WAVES)
    with pytest.raises(pac.RunError, match="value, slope and prox"):
        sim.run(1)
    assert sim.u == pytest.approx(WAVES, abs=1e-3)


@pytest.mark.parametrize("well", [Walled(2), Spring(1), pac.Logarithmic(1, 0.01)], ids=["walled", "spring", "deep"])
def test_potentials_with_bounds_and_a_slope(well):
    exact = solved(model(well), WAVES, 4, scheme="implicit2", dt=0.004).u
    sim = solved(model(well), WAVES, 4)
    assert np.mean(abs(exact) > well.bounds[1] - 1e-6) > 0.3
    assert abs(sim.u).max() <= well.bounds[1]
    assert np.sqrt(np.mean((sim.u - exact) ** 2)) < 2e-3


@pytest.mark.parametrize("name", POTENTIALS)
def test_a_steady_state_is_kept_by_long_steps(name):
    equation = model(potential(name), epsilon=0.14)
    steady = solved(equation, "0.9 * sin(pi*x)", 1e4, scheme="euler", dt=1, steady_tolerance=1e-13).u
    assert solved(equation, steady, 40, dt=10).u == pytest.approx(steady, abs=1e-9)
    # With the obstacle this one is unstable, and only symmetry holds it, which stages in single precision would break.
    assert solved(equation, "0.9 * sin(pi*x)", 1e4, steady_tolerance=1e-6, convolution_error=0).u == pytest.approx(
        steady, abs=1e-4
    )


@pytest.mark.parametrize(("forcing", "settled"), [("40 * (0.5 - u)", 20 / 39), ("60", None)])
def test_a_fixed_step_gets_the_stages_that_a_forcing_needs(forcing, settled):
    well = pac.Obstacle(1) if settled else pac.Regular(1)
    expected = settled or np.roots([1, 0, -1, -60]).real.max()
    assert solved(model(well, forcing=forcing), 0, 5, dt=0.05 if settled is None else 0.25).u == pytest.approx(
        expected, abs=1e-3
    )


def test_a_fixed_step_of_too_many_stages_is_refused():
    with pytest.raises(pac.InputError, match=r"over 1000 stages; keep the steps to 210000 or less"):
        pac.Simulation(model(pac.Obstacle(1)), 0, scheme="chebyshev", dt=1e9)


def test_it_is_the_default_without_a_step_alone():
    equation = model(pac.Regular(1))
    for options, scheme in ({}, "chebyshev"), ({"adaptive_tolerance": 1e-4}, "chebyshev"), ({"dt": 0.1}, "explicit2"):
        assert np.array_equal(
            solved(equation, WAVES, 1, scheme=None, **options).u, solved(equation, WAVES, 1, scheme=scheme, **options).u
        )
