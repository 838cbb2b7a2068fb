"""What becomes of a step that fails, with any scheme."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pytest
from setups import noise

import pac_mpi as pac
from pac_mpi.models.base import Model
from pac_mpi.support.parameters import Positive


def model(well, points=16, kernel=None, **terms):
    return pac.AllenCahn(pac.Grid(points), kernel or pac.GaussianKernel(0.2, 0.3), well, **terms)


@pytest.mark.parametrize("options", [{}, {"scheme": "explicit2"}, {"scheme": "implicit2"}], ids=str)
def test_a_solution_that_blows_up_ends_the_run_near_that_time(options):
    sim = pac.Simulation(model(pac.Regular(1), forcing="2*u^3"), 0.5, **options)
    for _ in range(2):
        with pytest.raises(pac.RunError, match=r"u blows up at t = 0\.80"):
            sim.run(2)
    # u′ = u + u³.
    assert sim.time == pytest.approx(np.log(5) / 2, rel=0.01) and np.isfinite(sim.energy())


def test_a_huge_field_that_falls_is_no_blow_up():
    sim = pac.Simulation(model(pac.Regular(1), forcing="0*x"), 1)
    sim.run(50)
    sim.u = 3e3
    sim.run(51)
    assert sim.u == pytest.approx(1 / np.sqrt(1 - np.exp(-2)), abs=5e-3)


def test_adaptive_sweeps_that_do_not_converge_shorten_the_step():
    equation, start = model(pac.Obstacle(1), 256, pac.GaussianKernel(0.1, 0.1999)), 1e-3 * noise(256)
    sim = pac.Simulation(equation, start, scheme="implicit2", adaptive_tolerance=1e-2)
    exact = pac.Simulation(equation, start, scheme="explicit2", dt=0.01)
    assert sim.run(20) and exact.run(20)
    assert sim.energy() == pytest.approx(exact.energy(), rel=1e-2)
    few = pac.Simulation(equation, start, scheme="implicit2", adaptive_tolerance=1e-2, max_iterations=8)
    assert few.run(5)
    with pytest.raises(pac.RunError, match="raise tolerance, or more sweeps"):
        pac.Simulation(equation, 1e3 * start, scheme="implicit2", max_iterations=2).run(1)


@pytest.mark.parametrize("scheme", ["implicit2", "explicit2", "chebyshev"])
def test_a_restart_is_exact_where_the_steps_follow_the_size_of_u(tmp_path, scheme):
    equation = model(pac.Regular(1), 64, pac.GaussianKernel(0.1, 0.1), forcing="0.3")
    straight, again = (pac.Simulation(equation, "0.5*sin(pi*x)", scheme=scheme, adaptive_tolerance=0.1) for _ in "12")
    straight.run(3)
    pac.CheckpointWriter(tmp_path)(straight)
    pac.CheckpointWriter(tmp_path).restore(again)
    assert straight.run(4) and again.run(4)
    assert np.array_equal(straight.u, again.u)


@pytest.mark.parametrize("well", [pac.Regular(1), pac.Logarithmic(1, 0.5)], ids=["regular", "logarithmic"])
def test_cahn_hilliard_at_rest_takes_ever_longer_steps_in_single_precision(well):
    grid = pac.Grid((32, 24), [(0, 32), (0, 24)], boundary="wall", precision="single")
    sim = pac.Simulation(pac.CahnHilliard(grid, pac.LocalKernel(1.5), well), "tanh((10 - x)/2)")
    sim.attach(lambda sim: sim.stop() if sim.step == 80 else None)
    assert sim.run(1e8) and sim.convolutions < 600


@pytest.mark.parametrize("options", [{"dt": 0.1}, {"dt": 0.1, "scheme": "euler"}, {"adaptive_tolerance": 0.1}], ids=str)
@pytest.mark.parametrize("seeded_by_time", [False, True])
def test_a_forcing_that_draws_random_numbers_is_warned_of(options, seeded_by_time):
    stream = np.random.default_rng(0)

    def forcing(x, t, u):
        return 0.01 * (np.random.default_rng(abs(hash(t))) if seeded_by_time else stream).normal(size=u.shape)

    with pytest.warns(pac.PacWarning, match="as random numbers do") as caught:
        pac.Simulation(model(pac.Regular(1), forcing=forcing), 1, **options).run(1)
    assert len(caught) == 1


def test_a_forcing_that_jumps_at_a_step_or_starts_from_zero_is_not_random():
    for forcing in (lambda x, t, u: float(t > 0.1), lambda x, t, u: np.sin(t) * x, lambda x, t, u: 0):
        assert pac.Simulation(model(pac.Regular(1), forcing=forcing), 1, dt=0.1).run(1)


@pytest.mark.parametrize("scheme", ["chebyshev", "explicit2", "implicit2"])
@pytest.mark.parametrize("command", ["check", "run"])
def test_an_endless_run_is_refused_where_nothing_limits_the_step(cli, command, scheme):
    keys = {"time__end": 1e300, "time__dt": "", "time__scheme": scheme, "potential__c_f": 9, "checkpoint__every": ""}
    keys |= {"output__diagnostics_every": "", "output__snapshot_every": ""}
    assert "an earlier end" in cli(command, "small.toml", status=2, **keys)


def test_annotations_that_are_text_check_their_parameters():
    @dataclass(eq=False)
    class Inhibited(Model):
        gain: Positive
        note: Undefined = None  # noqa: F821

    parts = pac.Grid(8), pac.GaussianKernel(0.3, 0.4), pac.Obstacle(1)
    assert Inhibited(*parts, gain=3).gain == 3
    with pytest.raises(pac.InputError, match="gain must be greater than 0") as caught:
        Inhibited(*parts, gain=-3)
    assert caught.value.key == "gain"
