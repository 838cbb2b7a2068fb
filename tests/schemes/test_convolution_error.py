"""Shorter stencils, narrower bands and stages in single precision lose nothing beside the exact γ*."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from setups import ENGINES, noise, potential

import pac_mpi as pac
from pac_mpi.operators import Convolver, make_operator
from pac_mpi.operators.stencil.neighbours import NeighboursConvolver
from pac_mpi.schemes.base import Step
from pac_mpi.schemes.mixed_chebyshev import MixedChebyshev

WELLS = ["obstacle", "regular"]


def cells(shape, unit=1.0, **options):
    return pac.Grid(shape, [(0, size * unit) for size in shape], **options)


def solved(model, u, end, **options):
    sim = pac.Simulation(model, u, **options)
    sim.run(end)
    return sim


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=15)
@given(
    shape=st.lists(st.sampled_from([1, 2, 7, 31, 48]), min_size=1, max_size=3),
    delta=st.floats(1.5, 7),
    error=st.sampled_from([1e-2, 1e-4, 1e-7]),
    boundary=st.sampled_from(["periodic", "wall"]),
)
def test_the_convolution_is_within_its_error_and_keeps_a_constant(engine, shape, delta, error, boundary):
    def convolved(field, engine, error):
        operator = make_operator(kernel, cells(shape, boundary=boundary, convolution=engine), error=error)
        operator.apply_in_place(field)
        return field / operator.mass

    kernel = pac.GaussianKernel(1, delta)
    for u in noise(shape), np.sign(np.cos(np.indices(shape).sum(axis=0) / 2.5)):
        assert rms(convolved(u.copy(), engine, error) - convolved(u.copy(), "pfft", 0)) <= error * rms(u)
    assert convolved(np.ones(shape), engine, error) == pytest.approx(1, abs=1e-14)


def test_a_short_stencil_keeps_the_second_moment():
    exact = pac.GaussianKernel(3, 3).stencil(cells((99,)))
    short = exact.within(2e-5)
    assert (exact.radii, short.radii) == ((17,), (9,))
    assert 2 * short.weights[0] @ np.arange(10) ** 2 == pytest.approx(3**2 / 2, rel=1e-13)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("well", WELLS)
@pytest.mark.parametrize("kernel", [pac.LocalKernel(1.5), pac.GaussianKernel(2, 2), pac.CompactKernel(2, 4)], ids=repr)
@settings(max_examples=4)
@given(
    shape=st.sampled_from([(700,), (1, 23), (19, 2, 29)]), dt=st.sampled_from([0.02, 0.1, 0.4]), seed=st.integers(0, 9)
)
def test_a_step_in_single_precision_is_the_plain_step(engine, well, kernel, shape, dt, seed):
    engine = "fft" if isinstance(kernel, pac.CompactKernel) else engine
    model = pac.AllenCahn(cells(shape, boundary="wall", convolution=engine), kernel, potential(well))
    start, steps = (
        np.clip(1.3 * noise(shape, seed), -1, 1),
        {"scheme": "chebyshev", "dt": dt, "adaptive_tolerance": 1e3},
    )
    mixed, plain = (solved(model, start, dt, convolution_error=error, **steps) for error in (1e-12, 0))
    assert [type(sim.integrator.scheme) is MixedChebyshev for sim in (mixed, plain)] == [True, False]
    assert (mixed.step, mixed.convolutions) == (plain.step, plain.convolutions)
    assert mixed.u == pytest.approx(plain.u, abs=3e-6)
    assert mixed.energy() == pytest.approx(plain.energy(), rel=1e-5)
    assert well == "regular" or np.mean((abs(mixed.u) == 1) != (abs(plain.u) == 1)) < 0.01


def disc(radius, centre):
    return f"tanh(({radius} - hypot(x - {centre}, y - {centre})) / 2.83)"


@pytest.mark.filterwarnings("ignore:.*freeze")
@pytest.mark.parametrize(
    ("kernel", "well", "terms", "start", "end"),
    [
        (pac.GaussianKernel(3, 3), "regular", {}, pac.GaussianField(0.5, 4), 30),
        (pac.GaussianKernel(3, 3), "obstacle", {}, pac.GaussianField(0.5, 4), 30),
        (pac.GaussianKernel(2.5, 5), "obstacle", {}, pac.GaussianField(0.8, 5), 20),
        (pac.GaussianKernel(2, 2), "regular", {"forcing": "0.12"}, disc(8.1, 32), 40),
        (pac.GaussianKernel(2, 2), "regular", {}, disc(28, 32), 85),
    ],
    ids=["coarsening", "with the obstacle", "at xi = 0", "near a critical nucleus", "a long run"],
)
def test_the_error_is_at_most_a_tenth_above_that_with_every_digit(kernel, well, terms, start, end):
    model = pac.AllenCahn(cells((64, 64), convolution="stencil"), kernel, potential(well), **terms)
    answer = solved(model, start, end, adaptive_tolerance=3e-6, norm="rms", convolution_error=0).u
    cheap, exact = solved(model, start, end), solved(model, start, end, convolution_error=0)
    assert rms(cheap.u - exact.u) > 0 and rms(cheap.u - answer) < 1.1 * rms(exact.u - answer) < 5e-3


@pytest.mark.parametrize("well", WELLS)
@pytest.mark.parametrize(("c_f", "size"), [(2e8, 1), (1e-12, 1), (1e25, 1), (1, 1e-20)], ids=str)
def test_so_it_is_in_other_units_and_from_a_faint_start(well, c_f, size):
    kernel = pac.GaussianKernel(2e-9 * np.sqrt(c_f), 2e-9)
    model = pac.AllenCahn(cells((96,), 1e-9), kernel, potential(well, c_f), mobility=1e6 / c_f)
    cheap, exact = (solved(model, size * noise(96), 8e-6, convolution_error=error).u for error in (None, 0))
    assert rms(cheap - exact) < 1e-4 * rms(exact)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("well", WELLS)
def test_a_steady_state_is_reached_and_kept_to_round_off(engine, well):
    model = pac.AllenCahn(cells((40,), convolution=engine), pac.GaussianKernel(1.5, 2), potential(well))
    options = {"convolution_error": 1e-4}
    sim = solved(model, "0.9 * sin(pi * (x + 0.5) / 20)", 1e6, steady_tolerance=1e-12, **options)
    assert sim.steady
    # Fixed steps of euler share nothing with it but the shortened kernel.
    assert solved(model, sim.u, 50, scheme="euler", dt=1, **options).u == pytest.approx(sim.u, abs=1e-10)
    assert solved(model, sim.u, 1e3, **options).u == pytest.approx(sim.u, abs=1e-10)


@pytest.mark.parametrize("well", WELLS)
def test_a_step_that_is_redone_is_taken_back_to_the_round_off_of_a_stage(well):
    model = pac.AllenCahn(cells((50, 11)), pac.GaussianKernel(2, 2), potential(well))
    sim = pac.Simulation(model, start := np.clip(2 * noise((50, 11)), -1, 1) * np.logspace(-6, 0, 11))
    scheme = sim.integrator.scheme
    for dt in 0.1, 300:
        assert not scheme.try_step(Step(0, dt)).error_ratio <= 1
        assert np.isfinite(sim.u).all() and not np.array_equal(sim.u, start)
        scheme.reject()
        assert sim.u == pytest.approx(start, rel=5e-5, abs=1e-14)
        assert well == "regular" or abs(sim.u).max() == 1


def test_fixed_steps_take_every_digit_unless_the_key_is_set(cli):
    keys = {"grid__shape": [64, 64, 64], "kernel__delta": 0.09, "kernel__epsilon": 0.09, "grid__bounds": [-1, 1]}
    keys |= {"parallel__convolution": "stencil"}
    assert "radius of 17 × 17 × 17" in cli("check", "small.toml", **keys)
    assert "radius of 8 × 8 × 8" in cli("check", "small.toml", time__convolution_error=1e-4, **keys)
    default = {"time__dt": "", "time__scheme": ""} | keys
    assert "in single precision" in cli("check", "small.toml", **default)
    assert "single" not in cli("check", "small.toml", time__convolution_error=0, **default)
    for wrong, message in (0.5, "must be 0.01 or less"), (-1, "must be 0 or more"):
        assert f"time.convolution_error {message}" in cli(
            "check", "small.toml", time__convolution_error=wrong, status=2
        )


@pytest.mark.parametrize("well", WELLS)
@pytest.mark.parametrize("shape", [(61, 9), (37, 3, 11), (40, 13, 7)])
@pytest.mark.parametrize("boundary", ["periodic", "wall"])
def test_a_wavefront_gives_the_bits_of_one_sweep_after_another(monkeypatch, well, shape, boundary):
    def result():
        model = pac.AllenCahn(cells(shape, boundary=boundary), pac.LocalKernel(2.5), potential(well))
        return solved(model, noise(shape), 6, adaptive_tolerance=0.05, norm="rms").u

    # Small blocks cut a small grid into as many slabs as a large one has.
    monkeypatch.setattr("pac_mpi.operators.stencil.blocks.BLOCK_BYTES", 128)
    lengths, wavefront = [], NeighboursConvolver._wavefront
    monkeypatch.setattr(
        NeighboursConvolver, "_wavefront", lambda *both: lengths.append(len(both[1])) or wavefront(*both)
    )
    found = result()
    assert max(lengths) > 3
    monkeypatch.setattr(NeighboursConvolver, "chain", Convolver.chain)
    assert np.array_equal(found, result())


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("well", WELLS)
def test_a_restart_is_exact_while_the_rate_is_in_single_precision(tmp_path, engine, well):
    model = pac.AllenCahn(cells((48, 40), convolution=engine), pac.GaussianKernel(2, 2), potential(well))
    straight, again = solved(model, disc(15, 20), 8), pac.Simulation(model, 0)
    assert straight.integrator.state.numbers["rate_is_rough"]
    pac.CheckpointWriter(tmp_path)(straight)
    pac.CheckpointWriter(tmp_path).restore(again)
    assert straight.diagnostics() == again.diagnostics()
    assert straight.energy() == pytest.approx(pac.Simulation(model, straight.u).energy(), rel=1e-13)
    assert straight.run(12) and again.run(12)
    assert np.array_equal(straight.u, again.u) and straight.convolutions == again.convolutions
