"""Which process grid a Grid takes when none is given."""

import pytest
from mpi4py import MPI
from setups import differs_by, noise

import pac_mpi as pac
from pac_mpi.case.forecast import Forecast

# The FFT takes slabs here, and a stencil has smaller halos on pencils.
SHAPE, SLABS, PENCILS = [8, 24, 6], (4, 1), (1, 4)


def model_on(grid):
    return pac.AllenCahn(grid, pac.LocalKernel(0.3), pac.Obstacle(1))


@pytest.mark.parametrize(("engine", "expected"), [("auto", PENCILS), ("fft", SLABS), ("pfft", (2, 2))])
def test_python_and_a_case_get_the_same_layout(tmp_path, engine, expected):
    (path := tmp_path / "case.toml").write_text(
        f'grid.shape = {SHAPE}\nkernel = {{type = "local", epsilon = 0.3}}\n'
        'potential = {type = "obstacle", c_f = 1}\n'
        f'initial.u = 0.1\ntime.end = 1\nparallel.convolution = "{engine}"\n'
    )
    case = pac.load_case(path)
    assert model_on(pac.Grid(SHAPE, convolution=engine)).grid.process_grid == expected
    assert Forecast(case, ranks=4).grid.process_grid == case.simulation().grid.process_grid == expected


@pytest.mark.parametrize("asking", [0, 3])
def test_a_block_that_one_rank_has_asked_for_fixes_the_layout_on_all(asking):
    def after_a_step(grid):
        sim = pac.Simulation(model_on(grid), noise(SHAPE), scheme="euler", dt=0.01)
        sim.run(0.01)
        return sim.u

    grid = pac.Grid(SHAPE)
    if grid.comm.rank == asking:
        assert grid.local_shape == (2, 24, 6)
    u = after_a_step(grid)
    assert grid.comm.allgather(grid.process_grid) == [SLABS] * 4
    assert differs_by(grid, u, after_a_step(pac.Grid(SHAPE, comm=MPI.COMM_SELF))) < 1e-14
