"""Chebyshev steps for solidification: their order, their cost, their short cuts and the trend that they carry."""

import gc
import math
import tracemalloc

import dense
import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from setups import POTENTIALS, THERMAL, noise, orders, potential

import pac_mpi as pac
from pac_mpi.operators import make_diffusion
from pac_mpi.schemes import stage_drive
from pac_mpi.support.arctan import add_arctan

pytestmark = pytest.mark.filterwarnings("ignore:at ξ")

PAPER = THERMAL | {"mu": 3e-4, "diffusivity": 1}
SEED = "where(hypot(x, y) < 0.12, 1, -1)"


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def crystal(well=None, shape=(64, 64), mask=None, forcing=None, **options):
    """A model with c_γ = 4c_F."""
    grid = pac.Grid(shape, (-0.4, 0.4), **options)
    kernel, terms = pac.GaussianKernel(0.017, 0.034), {"latent_heat": 0.8, "mask": mask, "forcing": forcing}
    return pac.Solidification(grid, kernel, well or pac.Obstacle(0.25), **PAPER | terms)


def melt(epsilon, **changes):
    """A line of the paper's Example 6, and its initial u."""
    model = pac.Solidification(pac.Grid(256), pac.GaussianKernel(epsilon, 0.1), pac.Obstacle(0.25), **PAPER | changes)
    return model, "where(abs(x) <= 0.9, -1, 1)"


def solved(model, u, end, **options):
    sim = pac.Simulation(model, u, **options)
    sim.run(end)
    return sim


def enthalpy(sim):
    return (math.fsum(sim.temperature.flat) - sim.model.latent_heat * math.fsum(sim.u.flat)) / sim.u.size


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_compiled_arctangent_is_right_to_round_off(dtype):
    sizes = np.concatenate([np.geomspace(1e-30, 1e30, 2001), np.linspace(0, 3, 3001), [np.inf, np.nan]])
    x = np.concatenate([sizes, -sizes]).astype(dtype)
    add_arctan(found := np.zeros_like(x), 1, 1, 0, x)
    np.testing.assert_allclose(found, np.arctan(x.astype(np.longdouble)), rtol=2 * np.finfo(dtype).eps)


@pytest.mark.parametrize("engine", ["fft", "pfft"])
@pytest.mark.parametrize("shape", [(31,), (12, 2), (7, 1, 10)], ids=str)
def test_the_change_in_temperature_is_that_of_numpy(shape, engine):
    old, released, found = noise(shape), noise(shape, 1), np.full(math.prod(shape), np.nan)
    z = 0.01 * sum(k**2 for k in np.ix_(*(np.pi * np.fft.fftfreq(n, 1 / n) for n in shape))) + 1e-300
    expected = np.fft.ifftn(np.expm1(-z) * (np.fft.fftn(old) - 0.5 * np.fft.fftn(released) / z)).real
    sources = [lambda block, field=field: field.ravel()[block.span] for field in (old, released)]
    heat = make_diffusion(pac.Grid(shape, convolution=engine))
    heat.solve_for_change(*sources, 0.01, 0.5, lambda block, change: np.copyto(found[block.span], change))
    assert found == pytest.approx(expected.ravel(), abs=1e-14)


@pytest.mark.parametrize("name", POTENTIALS)
def test_second_order_in_both_fields_against_an_independent_solution(name):
    box = dense.Box((23,), 0.15, [False])
    wave = np.cos(2 * np.pi * box.x[0] / (23 * 0.15))
    start, numbers = {"u": 0.1 + 0.3 * wave, "temperature": 0.9 - 0.15 * wave}, THERMAL | {"mu": 0.8}
    gamma = box.convolution(plain.gaussian(0.3, 0.3), images=3)
    exact = dense.solve(box, gamma, name, "solidification", start, 0.4, **numbers)
    model = pac.Solidification(pac.Grid(23, (0, 23 * 0.15)), pac.GaussianKernel(0.3, 0.3), potential(name), **numbers)
    runs = [solved(model, end=0.4, scheme="chebyshev", dt=0.4 / steps, **start) for steps in (32, 64, 128)]
    errors = np.array([[rms(sim.field(key) - field) for key, field in exact.items()] for sim in runs])
    assert orders(errors) == pytest.approx(np.full((2, 2), 2), abs=0.15)


def test_a_crystal_takes_few_default_steps():
    exact = solved(crystal(), SEED, 0.012, scheme="chebyshev", dt=4e-5)
    sim, lagging = (solved(crystal(), SEED, 0.012, scheme=scheme) for scheme in (None, "explicit2"))
    assert sim.integrator.scheme.name == "chebyshev"
    assert (
        rms(sim.u - exact.u) < min(1e-3, rms(lagging.u - exact.u)) and rms(sim.temperature - exact.temperature) < 1e-3
    )
    assert 3 * sim.convolutions < lagging.convolutions
    assert sim.u.min() == -1 and sim.u.max() == 1


@pytest.mark.parametrize(
    ("epsilon", "changes", "end", "most_steps"),
    [(0.0251, {}, 0.08, 550), (0.05, {}, 0.024, 150), (0.035, {"diffusivity": 0.05, "latent_heat": 0.8}, 0.05, 170)],
    ids=["sharp", "wide", "slow heat"],
)
def test_a_front_keeps_the_default_accuracy_over_a_long_way(epsilon, changes, end, most_steps):
    problem = *melt(epsilon, **changes), end
    sim, exact = solved(*problem), solved(*problem, scheme="chebyshev", dt=end / 1500)
    assert -0.7 < exact.u.mean() < 0.9
    assert rms(sim.u - exact.u) < 5e-3 and sim.step < most_steps


def test_long_steps_settle_when_the_latent_heat_has_warmed_the_melt():
    model, u = melt(0.035, latent_heat=1)
    sim = solved(model, u, 3, steady_tolerance=1e-3)
    assert sim.steady and sim.time < 1.6 and sim.step < 1000
    long = solved(model, u, 20, scheme="chebyshev", dt=0.05, temperature=0.5, convolution_error=1e-5)
    assert abs(sim.temperature - 1).max() < 1e-3 and abs(long.temperature - 1).max() < 1e-3


@settings(max_examples=6)
@given(
    st.sampled_from([None, "no flux", "held"]),
    st.sampled_from([None, "0.2 * sin(20*x + 500*t) - 0.05 * u"]),
    st.sampled_from([1e-4, 3e-3]),
    st.sampled_from([-3, 4]),
)
def test_skipping_the_drive_in_held_phases_changes_nothing(solid, forcing, dt, temperature):
    mask = solid and pac.Mask("x > 0.3", value=1 if solid == "held" else None)
    model, found = crystal(shape=(40, 150), mask=mask, forcing=forcing), []
    for skips in True, False:
        sim = pac.Simulation(model, SEED, temperature=temperature, scheme="chebyshev", dt=dt)
        drive = sim.integrator.scheme.terms[-1]
        assert isinstance(drive, stage_drive.StageDrive) and drive._hold.above < math.inf
        if not skips:
            drive._hold = drive._hold._replace(below=-math.inf, above=math.inf)
        sim.run(4 * dt)
        found.append([sim.u, sim.temperature])
    assert abs(np.subtract(*found)).max() < 1e-14


@pytest.mark.parametrize("name", ["obstacle", "regular"])
def test_heat_in_single_precision_spares_the_enthalpy_and_the_result(monkeypatch, name):
    model = crystal(potential(name, 0.25), (48, 45))
    sim = pac.Simulation(model, SEED, temperature="0.3 * sin(8*y)", scheme="chebyshev", dt=2e-4, convolution_error=1e-5)
    assert sim.integrator.scheme.heat_precision() == "single"
    monkeypatch.setattr(type(sim.integrator.scheme), "heat_precision", lambda _: "double")
    twin = pac.Simulation(model, SEED, temperature=sim.temperature, scheme="chebyshev", dt=2e-4, convolution_error=1e-5)
    before = enthalpy(sim)
    assert sim.run(0.01) and twin.run(0.01)
    assert enthalpy(sim) == pytest.approx(before, abs=1e-14)
    assert 0 < abs(sim.temperature - twin.temperature).max() < 1e-6 and abs(sim.u - twin.u).max() < 1e-6


@pytest.mark.parametrize(("precision", "sliver"), [("single", 1e-10), ("double", 1e-12)])
def test_a_sliver_of_a_step_leaves_the_trend_alone(precision, sliver):
    model = crystal(precision=precision)
    straight, paused = (solved(model, SEED, 0.002, scheme="chebyshev", dt=2e-4) for _ in range(2))
    paused.run(0.002 + sliver)
    assert paused.step == straight.step + 1
    assert straight.run(0.003) and paused.run(0.003 + sliver)
    assert abs(paused.u - straight.u).max() < 1e4 * sliver + 100 * model.grid.round_off


def test_assigned_fields_go_on_as_a_new_simulation_does():
    sim = solved(crystal(), SEED, 0.002, scheme="chebyshev", dt=2e-4)
    sim.temperature, sim.u = 0.4, "where(abs(x) < 0.1, 1, -1)"
    fresh = solved(sim.model, sim.u, 0.002, temperature=0.4, scheme="chebyshev", dt=2e-4)
    sim.run(0.004)
    assert abs(sim.u - fresh.u).max() < 1e-12 and abs(sim.temperature - fresh.temperature).max() < 1e-12


@pytest.mark.parametrize(("first", "second"), [("explicit2", "chebyshev"), ("chebyshev", "explicit2")])
def test_a_checkpoint_serves_the_other_scheme(tmp_path, first, second):
    sim, other = solved(crystal(), SEED, 0.002, scheme=first), pac.Simulation(crystal(), 0, scheme=second)
    pac.CheckpointWriter(tmp_path)(sim)
    assert pac.CheckpointWriter(tmp_path).restore(other)
    assert sim.run(0.004) and other.run(0.004)
    assert rms(sim.u - other.u) < 1e-3 and enthalpy(other) == pytest.approx(enthalpy(sim), abs=1e-14)


@pytest.mark.parametrize(
    ("engine", "options"), [("fft", {}), ("stencil", {"steady_tolerance": 1e-9}), ("pfft", {})], ids=str
)
def test_planned_memory_is_that_measured(engine, options):
    solved(crystal(shape=(36, 36, 36), convolution=engine), -1, 1e-5, **options)  # loads the compiled loops
    model = crystal(shape=(96, 80, 80), convolution=engine)
    gc.collect()
    tracemalloc.start()
    sim = solved(model, -1, 1e-5, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    state = sum(field.nbytes for field in sim.integrator.state.fields.values())
    assert peak == pytest.approx(state + sim.integrator.scheme.cost().memory, rel=0.1)
