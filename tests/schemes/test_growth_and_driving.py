"""The default accuracy wherever something grows or is driven, against RK4 and dense solves; or else a warning."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from setups import noise

import pac_mpi as pac

N, DELTA = 512, 0.05
X = np.arange(N) * 8 / N - 4
K = 2 * np.pi * np.fft.rfftfreq(N, 8 / N)
GROWTH = 2 * np.exp(-((K * DELTA / 2) ** 2)) - 1
FAINT = 1e-6 * noise(N, 1)
BESIDE_A_PHASE = np.where(X < -2, 1, FAINT)
KERNEL = pac.GaussianKernel(DELTA / np.sqrt(2), DELTA)


def line(precision="double", engine="auto", **terms):
    return pac.AllenCahn(pac.Grid(N, (-4, 4), precision=precision, convolution=engine), KERNEL, pac.Regular(1), **terms)


def reference(u, end, forcing=lambda t: 0, conserve=False):
    def rate(t, u):
        total = np.fft.irfft(GROWTH * np.fft.rfft(u)) - u**3 + forcing(t)
        return total - conserve * total.mean()

    return solve_ivp(rate, (0, end), u, "DOP853", rtol=1e-8, atol=1e-13, max_step=0.2).y[:, -1]


def error(model, u, end, expected, **options):
    sim = pac.Simulation(model, u, **options)
    sim.run(end)
    return np.sqrt(np.mean((sim.u - expected) ** 2))


@pytest.mark.parametrize(
    ("forcing", "values", "start", "most"),
    [("0*x", 0, FAINT, 2e-3), ("1e-6*sin(x)", 1e-6 * np.sin(X), FAINT, 2e-3), ("0.099", 0.099, FAINT - 0.1, 5e-3)],
    ids=["none", "faint", "shifting the unstable state"],
)
def test_a_forcing_does_not_hide_growth_from_noise(forcing, values, start, most):
    assert error(line(forcing=forcing), start, 18, reference(start, 18, lambda t: values)) < most


@pytest.mark.parametrize("scheme", ["chebyshev", "explicit2", "implicit2"])
def test_growth_counts_beside_a_finished_phase(scheme):
    assert error(line(), BESIDE_A_PHASE, 16, reference(BESIDE_A_PHASE, 16), scheme=scheme) < 5e-3


def test_so_it_does_in_other_units_after_an_assignment_and_behind_walls():
    length, time = 1e-7, 1e4
    grid = pac.Grid((N // 2, 1, 2), [(0, 4 * length), (0, 1e-3 * length), (0, 2e-3 * length)], boundary="wall")
    model = pac.AllenCahn(
        grid, pac.GaussianKernel(length * KERNEL.epsilon, length * DELTA), pac.Regular(1), mobility=1 / time
    )
    half = BESIDE_A_PHASE[: N // 2]
    sim = pac.Simulation(model, 1)
    sim.run(100 * time)
    sim.u = np.broadcast_to(half[:, None, None], grid.shape)
    sim.run(116 * time)
    expected = reference(np.concatenate([half, half[::-1]]), 16)[: N // 2]
    assert np.sqrt(np.mean((sim.u[:, 0, 0] - expected) ** 2)) < 5e-3


def test_a_restart_amid_growth_is_exact(tmp_path):
    straight, again = (pac.Simulation(line(), BESIDE_A_PHASE) for _ in range(2))
    for time in 5, 24:
        straight.run(time)
        pac.CheckpointWriter(tmp_path / str(time))(straight)
        pac.CheckpointWriter(tmp_path / str(time)).restore(again)
        assert straight.run(time + 2) and again.run(time + 2)
        assert np.array_equal(straight.u, again.u) and straight.step == again.step


def test_a_patch_that_is_stable_or_at_rest_costs_few_steps():
    for model, start in (line(), 0), (line(forcing="-2*u"), 0.1):
        sim = pac.Simulation(model, start)
        sim.run(3000)
        assert sim.step < 150


@pytest.mark.parametrize(("size", "speed", "end"), [(5, 20, 4), (1, 3, 12)])
def test_the_errors_of_a_driven_run_do_not_add_up(size, speed, end):
    start = 0.7 * np.sin(np.pi * X + 1)
    expected = reference(start, end, lambda t: size * np.sin(3 * X + speed * t))
    assert error(line(forcing=f"{size}*sin(3*x+{speed}*t)"), start, end, expected) < 5e-3


def test_growth_out_of_round_off_is_warned_of():
    sim = pac.Simulation(line("single", "fft"), np.where(X < -2, 1, FAINT / 10))
    with pytest.warns(pac.PacWarning, match="from no more than the round-off of single precision") as caught:
        sim.run(20)
    assert len(caught) == 1
    # Without the phase, there is nothing large to be rounded.
    pac.Simulation(line("single", "fft"), FAINT / 10).run(20)


def test_a_forcing_too_fast_for_the_default_accuracy_is_warned_of(monkeypatch):
    monkeypatch.setattr("pac_mpi.schemes.controller._MOST_OVERSPENT_STEPS", 50)
    with pytest.warns(pac.PacWarning, match="driven so fast, or so roughly") as caught:
        pac.Simulation(line(forcing="1e3 * sin(1e4*t)"), 1).run(0.005)
    assert len(caught) == 1


@pytest.mark.parametrize("forcing", ["sin(3*x + 3*t)", "0.3 * sin(3*x)"])
def test_a_driven_obstacle_is_accurate_in_few_steps(forcing):
    model, start = pac.AllenCahn(pac.Grid(N, (-4, 4)), KERNEL, pac.Obstacle(1), forcing=forcing), "0.7 * sin(pi*x + 1)"
    fine, sim = pac.Simulation(model, start, scheme="explicit2", dt=0.005), pac.Simulation(model, start)
    assert fine.run(8) and sim.run(8)
    assert np.sqrt(np.mean((sim.u - fine.u) ** 2)) < 5e-3 and sim.step < 300


def test_a_front_that_is_driven_far_does_not_lag():
    start = np.tanh((1 - abs(X)) / 0.05)
    expected = reference(start, 60, lambda t: 0.2)
    for scheme in "chebyshev", "explicit2":
        assert error(line(forcing="0.2"), start, 60, expected, scheme=scheme) < 5e-3
