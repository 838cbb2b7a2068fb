"""Grids whose last axis is divided, against one rank. test_io.py has their files, and test_stencil.py their halos."""

import numpy as np
import pytest
from mpi4py import MPI
from plain_regions import plain_region_sizes, plain_thin_solid
from setups import THERMAL, differs_by, noise

import pac_mpi as pac
from pac_mpi.grid import redistribution
from pac_mpi.models.pores import _thin_solid
from pac_mpi.models.regions import Blocks, region_sizes
from pac_mpi.operators import diffusion_cost, make_diffusion

pytestmark = pytest.mark.filterwarnings("ignore::pac_mpi.PacWarning")

BLOCKS = [
    ((9, 7, 11), (2, 1, 2), "periodic"),
    ((5, 6, 5), (1, 1, 4), ["wall", "periodic", "wall"]),
    ((2, 7, 2), (1, 2, 2), "wall"),
    ((11, 13), (2, 2), ["periodic", "wall"]),
]
GAUSSIAN, LOCAL, NOISE = pac.GaussianKernel(1.5, 2), pac.LocalKernel(1), pac.UniformNoise(-0.9, 0.9, seed=1)


def heated(grid, **stepping):
    model = pac.Solidification(grid, GAUSSIAN, pac.Obstacle(1), **THERMAL | {"mu": 0.5})
    return pac.Simulation(model, NOISE, temperature=pac.GaussianField(0.1, 3, seed=2, mean=1), **stepping)


def masked(grid):
    model = pac.AllenCahn(grid, LOCAL, pac.Obstacle(1), mask=pac.Mask(noise(grid.shape) > 0.5), conserve_mass=True)
    return pac.Simulation(model, NOISE, dt=0.04)


# Adaptive steps magnify round-off.
PROBLEMS = {
    "heat": (lambda grid: heated(grid, dt=0.04), 1e-12),
    "heat in default steps": (heated, 1e-5),
    "a mask": (masked, 1e-12),
    "default steps": (lambda grid: pac.Simulation(pac.AllenCahn(grid, LOCAL, pac.Regular(1)), NOISE), 1e-5),
    "a sampled kernel": (
        lambda grid: pac.Simulation(pac.AllenCahn(grid, pac.CompactKernel(1, 2.2), pac.Obstacle(1)), NOISE, dt=0.04),
        1e-12,
    ),
    "Cahn-Hilliard": (
        lambda grid: pac.Simulation(pac.CahnHilliard(grid, GAUSSIAN, pac.Regular(0.5)), NOISE, dt=0.04),
        1e-9,
    ),
}


@pytest.fixture(params=BLOCKS, ids=lambda each: str(each[:2]))
def grids(request):
    """A grid on blocks, and the same on one rank."""
    shape, layout, boundary = request.param
    common = {"bounds": [(0, size) for size in shape], "boundary": boundary}
    return pac.Grid(shape, process_grid=layout, **common), pac.Grid(shape, comm=MPI.COMM_SELF, **common)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_runs_agree(grids, problem):
    make, allowed = PROBLEMS[problem]
    shared, alone = map(make, grids)
    for sim in shared, alone:
        sim.run(0.08)
    for field in shared.model.fields:
        assert differs_by(shared.grid, shared.field(field.name), alone.field(field.name)) < allowed
    assert shared.energy() == pytest.approx(alone.energy(), rel=allowed)


def test_measures_and_regions_agree(grids):
    grid, whole = grids[0], noise(grids[0].shape)
    inside = noise(grid.shape, seed=1) > 0
    assert pac.interface_area(grid, whole, inside) == pytest.approx(pac.interface_area(grids[1], whole, inside))
    assert pac.structure_factor(grid, whole).power == pytest.approx(pac.structure_factor(grids[1], whole).power)
    blocks, own, longest = Blocks(grid), inside[grid.local_slices], [min(3, size - 1) for size in grid.shape]
    assert region_sizes(blocks, own).tolist() == list(plain_region_sizes(inside, grid.walls))
    thin, _ = _thin_solid(blocks, own, longest)
    assert np.array_equal(thin, plain_thin_solid(inside, grid.walls, longest)[grid.local_slices])


def test_a_picture_samples_all_blocks():
    grid, whole = pac.Grid((9, 8, 7), (0, 8), process_grid=(2, 1, 2)), noise((9, 8, 7))
    if figure := pac.Simulation(pac.AllenCahn(grid, LOCAL, pac.Obstacle(1)), whole).plot(slice="y=3"):
        assert np.array_equal(figure.axes[0].images[0].get_array().T, whole[:, 3])


def test_the_moves_to_pencils_send_what_is_planned(grids, monkeypatch):
    def counting_move(self, source, leaving, *others, move=redistribution.Redistribution._move):
        sent.extend(part.size for peer, part in leaving if peer != grid.comm.rank)
        move(self, source, leaving, *others)

    monkeypatch.setattr(redistribution.Redistribution, "_move", counting_move)
    grid, sent = grids[0], []
    make_diffusion(grid).solve_implicit(grid.zeros().reshape(-1), rate=1)
    on_blocks, on_pencils = (diffusion_cost(each, 1, keeps_start=False) for each in (grid, grid.in_pencils()))
    assert grid.comm.allreduce(sum(sent)) == on_blocks.traffic - on_pencils.traffic > 0
