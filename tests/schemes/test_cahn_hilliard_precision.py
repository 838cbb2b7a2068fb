"""Cahn-Hilliard's sweeps in single precision, against those with every digit."""

import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from mirrors import grids
from setups import noise

import pac_mpi as pac
from pac_mpi.operators import make_operator
from pac_mpi.operators.spectral.transport import MixedTransport

SHAPE = 24, 21
LOOSE = {"adaptive_tolerance": 4e-3, "norm": "rms"}
WAVY_FRONT = "tanh((10 - y + 3 * cos(pi * x / 12)) / 2)"
WELLS = {"regular": pac.Regular, "logarithmic": lambda c_f: pac.Logarithmic(c_f, c_f / 2), "obstacle": pac.Obstacle}


@pytest.fixture
def rough(monkeypatch):
    """Whether each solve so far was in single precision."""
    found, begin = [], MixedTransport.begin

    def noting(self, *arguments):
        begin(self, *arguments)
        found.append(bool(self._single))

    monkeypatch.setattr(MixedTransport, "begin", noting)
    return found


def solved(start, end, well="regular", length=1, energy=1, mobility=1, **steps):
    grid = pac.Grid(SHAPE, [(0, size * length) for size in SHAPE], boundary=["periodic", "wall"])
    kernel = pac.GaussianKernel(1.5 * length * energy**0.5, 2 * length)
    sim = pac.Simulation(pac.CahnHilliard(grid, kernel, WELLS[well](energy), mobility), start, **steps)
    rows = []
    sim.attach(lambda sim: rows.append(sim.diagnostics()))
    sim.run(end * sim.model.time_scale)
    assert np.diff([row["energy"] for row in rows]).max() <= sim.model.energy_round_off()
    assert np.ptp([row["mean"] for row in rows]) < 1e-15
    return sim


@settings(max_examples=8)
@given(
    shape=st.lists(st.sampled_from([1, 2, 7, 10]), min_size=2, max_size=3).map(tuple),
    walls=st.tuples(*[st.booleans()] * 3),
)
@example(shape=(5, 150, 130), walls=(False, False, False))
def test_a_rough_solve_is_the_plain_one_to_single_precision(shape, walls):
    def solve(engine):
        grid, _ = grids(shape, walls, convolution=engine)
        operator = make_operator(pac.GaussianKernel(0.2, 0.3), grid, every_mode=True)
        transport, b, y = operator.transport(), noise(shape, 1).ravel(), noise(shape, 2).ravel()

        def next_y(block, values):
            y[block.span] = values
            return values

        transport.begin(lambda block, _: b[block.span], lambda block, _: y[block.span], 0.01, operator.mass, 2, True)
        for _ in range(2):
            transport.sweep(next_y, y)
        return y

    assert 0 < abs(solve("fft") - solve("pfft")).max() < 1e-6


@pytest.mark.parametrize(
    "options",
    [{}, {"well": "logarithmic"}, {"length": 1e-9, "energy": 1e9, "mobility": 1e-30}, {"energy": 1e-45}],
    ids=str,
)
def test_single_precision_adds_no_error_that_counts(options, rough):
    exact = solved(0.9 * noise(SHAPE), 30, convolution_error=0, **LOOSE, **options)
    assert not any(rough)
    sim = solved(0.9 * noise(SHAPE), 30, **LOOSE, **options)
    assert sum(rough) >= 10
    assert np.std(sim.u - exact.u) < LOOSE["adaptive_tolerance"] / 40


@pytest.mark.parametrize("options", [{"dt": 0.5}, {"well": "obstacle"} | LOOSE, {"tolerance": 1e-7} | LOOSE], ids=str)
def test_some_runs_keep_every_digit(options, rough):
    solved(WAVY_FRONT, 4, **options)
    assert rough and not any(rough)


def test_faint_noise_grows_undisturbed_beside_moving_interfaces():
    start = np.where(np.arange(SHAPE[1]) < 4, np.sign(noise(SHAPE)), 0.2 + 1e-9 * noise(SHAPE))
    assert np.array_equal(solved(start, 3, **LOOSE).u, solved(start, 3, convolution_error=0, **LOOSE).u)


def test_a_steady_state_has_every_digit(rough):
    sim = solved(WAVY_FRONT, 1e9, **LOOSE)
    assert any(rough) and not rough[-1] and sim.step < 100
    exact = solved(WAVY_FRONT, 1e9, convolution_error=0, **LOOSE)
    assert sim.energy() == pytest.approx(exact.energy(), rel=1e-11)


def test_rough_solves_take_no_more_memory_than_planned():
    grid = pac.Grid((128, 128, 96))
    operator, field = make_operator(pac.GaussianKernel(0.05, 0.05), grid, every_mode=True), grid.zeros().ravel()

    def peak(*precisions):
        gc.collect()
        tracemalloc.start()
        transport = operator.transport()
        for is_rough in precisions:
            transport.begin(*[lambda block, _: field[block.span]] * 2, 0.1, 1, 1, is_rough)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    # Loops are loaded at their first call.
    peak(False, True)
    planned = operator.transport_bytes(rough=True)
    assert peak(False, True, False) == pytest.approx(planned, rel=0.1)
    assert planned < 1.05 * operator.transport_bytes(rough=False)
