"""Cahn-Hilliard on several ranks."""

import numpy as np
import pytest
from mpi4py import MPI
from setups import differs_by, potential

import pac_mpi as pac
from pac_mpi.grid.decomposition import _layouts

pytestmark = pytest.mark.filterwarnings("ignore::pac_mpi.PacWarning")
LOOSE = {"adaptive_tolerance": 2e-2, "norm": "rms", "dt": 0.02}


def started(comm, shape, name, boundary, layout=None, **steps):
    grid = pac.Grid(shape, comm=comm, process_grid=layout, boundary=boundary)
    model = pac.CahnHilliard(grid, pac.GaussianKernel(0.2, 0.3), potential(name), mobility=0.1)
    return pac.Simulation(model, "clip(0.2 + 1.1 * sin(pi*x), -0.99, 0.99)" + " * cos(pi*y)" * (grid.ndim > 1), **steps)


@pytest.mark.parametrize(
    ("shape", "name", "boundary", "steps"),
    [
        ((61,), "logarithmic", "wall", {}),
        ((22, 17), "obstacle", "periodic", LOOSE),
        ((9, 11, 10), "regular", ["wall", "periodic", "wall"], LOOSE | {"convolution_error": 0}),
        ((9, 11, 10), "obstacle", "wall", {"dt": 0.1, "tolerance": 1e-3}),
    ],
    ids=str,
)
def test_it_equals_a_run_on_one_rank_and_keeps_the_mean(comm, shape, name, boundary, steps):
    alone = started(MPI.COMM_SELF, shape, name, boundary, **steps)
    mean = alone.diagnostics()["mean"]
    alone.run(0.2)
    for layout in _layouts(shape, comm.size):
        sim = started(comm, shape, name, boundary, layout, **steps)
        sim.run(0.2)
        assert (sim.step, sim.convolutions) == (alone.step, alone.convolutions)
        assert differs_by(sim.grid, sim.u, alone.u) < 1e-9
        assert sim.diagnostics()["mean"] == pytest.approx(mean, abs=1e-15)


@pytest.mark.parametrize(("shape", "boundary"), [((26, 21), "periodic"), ((9, 11, 10), ["wall", "periodic", "wall"])])
def test_sweeps_in_single_precision_agree_across_ranks_and_restarts(comm, shared_path, shape, boundary):
    def coarsening(comm, layout=None):
        grid = pac.Grid(shape, [(0, size) for size in shape], comm=comm, process_grid=layout, boundary=boundary)
        model = pac.CahnHilliard(grid, pac.GaussianKernel(1.2, 1.5), potential("regular"))
        sim = pac.Simulation(model, "tanh(3 * sin(0.7*x + sin(y)))", adaptive_tolerance=4e-3, norm="rms")
        assert sim.run(8)
        return sim

    alone = coarsening(MPI.COMM_SELF)
    alone.run(16)
    for layout in _layouts(shape, comm.size):
        sim, writer = coarsening(comm, layout), pac.CheckpointWriter(shared_path / str(layout))
        writer(sim)
        assert sim.run(16) and sim.integrator.scheme.workspace._single
        assert differs_by(sim.grid, straight := sim.u.copy(), alone.u) < 3e-6
        assert writer.restore(sim) and sim.run(16)
        assert np.array_equal(sim.u, straight)


def test_a_restart_is_bit_for_bit(comm, shared_path):
    straight, again = (started(comm, (9, 11, 10), "obstacle", "periodic", **LOOSE) for _ in range(2))
    straight.run(0.1)
    pac.CheckpointWriter(shared_path)(straight)
    assert pac.CheckpointWriter(shared_path).restore(again)
    assert straight.run(0.2) and again.run(0.2)
    assert np.array_equal(straight.u, again.u)
