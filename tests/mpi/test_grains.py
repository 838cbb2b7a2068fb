"""Many phases on several ranks."""

import numpy as np
import pytest
from grain_checks import UNEQUAL, assert_equals_plain, patches, simulation, whole
from mpi4py import MPI

import pac_mpi as pac
from pac_mpi.grid.decomposition import all_layouts


@pytest.mark.parametrize(
    ("shape", "walls", "delta", "energies"),
    [((9, 14, 11), [0, 1, 0], None, UNEQUAL), ((10, 2, 9), [1, 0, 0], 1.8, None), ((50, 37), [0, 1], None, None)],
)
def test_every_layout_equals_dense_numpy_and_has_the_bits_of_one_rank(comm, shape, walls, delta, energies):
    labels, solid = patches(shape, 6, 3), patches(shape, 20, 4) == -(2**56)
    alone = simulation(labels, walls, delta, energies, solid, {"comm": MPI.COMM_SELF}, dt=1.5)
    alone.run(7 * 1.5)
    for layout in all_layouts(shape, comm.size):
        grid = {"comm": comm, "process_grid": layout}
        sim = assert_equals_plain(labels, walls, delta, energies, solid, grid, steps=7, dt=1.5)
        assert np.array_equal(whole(sim, sim.field("boundary")), alone.field("boundary"))


def test_voronoi_and_default_steps_do_not_depend_on_the_ranks(comm):
    sims = []
    for ranks in comm, MPI.COMM_SELF:
        model = pac.GrainGrowth(pac.Grid((30, 21, 18), (0, 25), comm=ranks), pac.LocalKernel(1.6), pac.Obstacle(1))
        sims.append(pac.Simulation(model, pac.Voronoi(12, 5)))
        sims[-1].run(2)
    assert sims[0].diagnostics() == pytest.approx(sims[1].diagnostics(), rel=1e-12)
    assert np.array_equal(whole(sims[0], sims[0].field("grain")), sims[1].field("grain"))


def test_a_bad_label_on_one_rank_is_refused_on_all(comm):
    model = pac.GrainGrowth(pac.Grid((16, 16), (0, 16), comm=comm), pac.LocalKernel(1.6), pac.Obstacle(1))
    with pytest.raises(pac.InputError, match="whole numbers"):
        pac.Simulation(model, "0.5 * (x > 14) * (y > 14)")
