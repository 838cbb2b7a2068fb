"""Runs between walls against the periodic run on the doubled box, on slabs and pencils."""

import numpy as np
import pytest
from mirrors import KERNELS, MIXES, doubled, grids
from mpi4py import MPI
from setups import ENGINES, SCHEMES, THERMAL, differs_by, noise

import pac_mpi as pac
from pac_mpi.grid.decomposition import _layouts
from pac_mpi.operators import make_operator
from pac_mpi.operators.spectral import layout

EVERY_MIX = [*MIXES[1], *MIXES[2], *MIXES[3]]


def simulation(grid, fields, scheme="euler", heated=False, kernel="gaussian"):
    parts = grid, KERNELS[kernel], pac.Obstacle(1)
    model = pac.Solidification(*parts, **THERMAL | {"mu": 0.8}) if heated else pac.AllenCahn(*parts)
    return pac.Simulation(model, **fields, scheme=scheme, dt=0.02)


@pytest.mark.parametrize(
    ("shape", "walls"),
    [((9, 20, 21)[-len(walls) :], walls) for walls in EVERY_MIX] + [((9, 1, 21), (True, False, True))],
    ids=str,
)
def test_convolution_in_many_groups_and_bundles(comm, monkeypatch, shape, walls):
    monkeypatch.setattr(layout, "BLOCK_BYTES", 640)
    monkeypatch.setattr(layout, "_ROUND_BYTES", 2000)
    for kernel in pac.GaussianKernel(0.3, 0.35), pac.GaussianKernel(0.3, 1.5), KERNELS["local"]:
        grid, periodic = grids(shape, walls, comm)
        whole, theirs = doubled(grid, noise(shape)), make_operator(kernel, periodic)
        theirs.apply_in_place(whole)
        for process_grid in _layouts(shape, comm.size):
            grid, _ = grids(shape, walls, comm, process_grid)
            u, ours = noise(shape)[grid.local_slices].copy(), make_operator(kernel, grid)
            ours.apply_in_place(u)
            assert differs_by(grid, u, whole) < 1e-14 * theirs.largest
            assert (ours.mass, ours.lowest) == pytest.approx((theirs.mass, theirs.lowest), rel=1e-13)


@pytest.mark.parametrize("walls", EVERY_MIX, ids=str)
def test_morphology(comm, walls):
    grid, periodic = grids((13, 10, 9)[: len(walls)], walls, comm)
    u = noise(grid.shape)
    area = pac.interface_area(periodic, doubled(grid, u)) / 2 ** sum(walls)
    ours, theirs = pac.structure_factor(grid, u), pac.structure_factor(periodic, doubled(grid, u))
    assert pac.interface_area(grid, u) == pytest.approx(area, rel=1e-12)
    assert ours.k == pytest.approx(theirs.k) and ours.power == pytest.approx(theirs.power, rel=1e-11, abs=1e-20)


@pytest.mark.parametrize(
    ("scheme", "heated", "kernel", "walls"),
    [
        ("euler", False, "formula", (False, True, False)),
        ("explicit2", False, "angular", (True, True)),
        ("implicit2", False, "compact", (False, True)),
        ("chebyshev", False, "local", (True, True, True)),
        ("chebyshev", False, "gaussian", (True,)),
        ("euler", True, "gaussian", (True, False, True)),
        ("explicit2", True, "gaussian", (True, True, True)),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*freeze on the grid")
def test_a_run_equals_the_doubled_one_and_restarts(comm, shared_path, scheme, heated, kernel, walls):
    grid, periodic = grids((10, 9, 7)[: len(walls)], walls, comm)
    start = {"u": 0.9 * noise(grid.shape)} | ({"temperature": 0.2 * noise(grid.shape, 1)} if heated else {})
    straight, again = (simulation(grid, start, scheme, heated, kernel) for _ in range(2))
    whole = simulation(periodic, {name: doubled(grid, field) for name, field in start.items()}, scheme, heated, kernel)
    straight.run(0.06)
    pac.CheckpointWriter(shared_path)(straight)
    assert pac.CheckpointWriter(shared_path).restore(again)
    for sim in straight, again, whole:
        sim.run(0.12)
    for name in start:
        assert differs_by(grid, straight.field(name), whole.field(name)) < 1e-12
        assert np.array_equal(straight.field(name), again.field(name))
    assert straight.energy() == pytest.approx(whole.energy() / 2 ** sum(walls), rel=1e-11)


@pytest.mark.parametrize(
    ("scheme", "heated"),
    [(scheme, False) for scheme in (*SCHEMES, "chebyshev")] + [("euler", True), ("explicit2", True)],
)
def test_a_run_by_stencil_goes_on_by_fft_on_fewer_ranks(comm, shared_path, scheme, heated):
    grid, periodic = grids((10, 9, 7), (True, True, False), comm, convolution="stencil")
    u = 0.9 * noise(grid.shape)
    first, whole = (
        simulation(grid, {"u": u}, scheme, heated),
        simulation(periodic, {"u": doubled(grid, u)}, scheme, heated),
    )
    first.run(0.04)
    pac.CheckpointWriter(shared_path)(first)
    # One rank goes on alone, and the others together.
    fewer = comm.Split(comm.rank > 0)
    later = simulation(grids(grid.shape, grid.walls, fewer)[0], {"u": 0}, scheme, heated)
    assert pac.CheckpointWriter(shared_path).restore(later)
    for sim in later, whole:
        sim.run(0.08)
    for name in ["u", "temperature"][: 1 + heated]:
        assert differs_by(later.grid, later.field(name), whole.field(name)) < 1e-12


@pytest.mark.parametrize("engine", ENGINES)
def test_random_and_resampled_fields_are_those_of_one_rank(comm, shared_path, engine):
    if comm.rank == 0:
        np.save(shared_path / "coarse.npy", noise((5, 7, 3)))
    comm.Barrier()
    box = (12, 10, 9), (True, False, True)
    grid, alone = grids(*box, comm, convolution=engine)[0], grids(*box, MPI.COMM_SELF)[0]
    for source in pac.GaussianField(0.2, 0.3), pac.FileField(shared_path / "coarse.npy", resample=True):
        ours, expected = (simulation(each, {"u": source}).u for each in (grid, alone))
        assert differs_by(grid, ours, expected) < 1e-13 < 0.01 < expected.std()
