"""The labels and the energies of grains, and what is not supported with them."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pac_mpi as pac
from pac_mpi.models.boundary_energies import BoundaryEnergies
from pac_mpi.models.labels import labels_from

CASE = """
grid = { shape = [16, 16], bounds = [0, 16] }
kernel = { type = "local", epsilon = 1.6 }
potential = { type = "obstacle", c_f = 1 }
model = { equation = "grains" }
initial = { grain = { type = "voronoi", count = 5 } }
time = { end = 1 }
"""


def model(**options):
    return pac.GrainGrowth(pac.Grid((12, 10), (0, 12)), pac.LocalKernel(1.6), pac.Obstacle(1), **options)


def case(tmp_path, changes):
    (tmp_path / "case.toml").write_text(CASE)
    return pac.load_case(tmp_path / "case.toml", changes)


@settings(max_examples=15)
@given(
    shape=st.lists(st.sampled_from([1, 7, 20, 33, 70]), min_size=2, max_size=3),
    walls=st.lists(st.booleans(), min_size=3, max_size=3),
    count=st.integers(1, 40),
)
def test_voronoi_takes_the_nearest_seed(shape, walls, count):
    ndim, sides = len(shape), np.array([3, 5, 4])[: len(shape)]
    boundary = ["wall" if wall else "periodic" for wall in walls[:ndim]]
    grid = pac.Grid(shape, [(-1, side - 1) for side in sides], boundary=boundary)
    count = min(count, grid.points)
    seeds, squares = np.random.default_rng(4).random((count, ndim)) * sides - 1, 0
    for x, places, side, wall in zip(grid.coordinates(), seeds.T, sides, walls, strict=False):
        images = [x - places.reshape(-1, *[1] * ndim) + image * side for image in ([0] if wall else [-1, 0, 1])]
        squares = squares + np.square(images).min(axis=0) * (x.size > 1)
    assert np.array_equal(labels_from(pac.Voronoi(count, 4), grid), squares.argmin(axis=0))


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("x/5", "whole numbers"),
        (0.5, "whole numbers"),
        ("1/(x - x)", "whole numbers"),
        ("1e17 + x", "may have been rounded"),
        (np.full((12, 10), 2e7, np.float32), "may have been rounded"),
        (np.full((12, 10), 2**63, np.uint64), "below 2"),
        (np.full((12, 10), -(2**63)), "or more"),
        (2**70, "63 bits"),
        (np.full((12, 10), "a"), "not of type"),
        (np.zeros((3, 3), int), "shape"),
        (pac.UniformNoise(), "Voronoi"),
        (pac.Voronoi(121), "more grains than"),
    ],
)
def test_bad_labels_are_refused(labels, cause):
    with pytest.raises(pac.InputError, match=cause):
        pac.Simulation(model(), labels)


# Three grains that each meet two others cheaply, and no detour is shorter than the direct boundary.
NOT_DEFINITE = [[0, 2, 2, 1, 1], [2, 0, 2, 1, 1], [2, 2, 0, 1, 1], [1, 1, 1, 0, 2], [1, 1, 1, 2, 0]]


@pytest.mark.parametrize(
    ("energies", "cause"),
    [
        ([1, 2], "square table"),
        ([[1, 2], [3]], "square table"),
        ("1", "square table"),
        ([[0, 1], [2, 0]], "symmetric"),
        ([[0, -1], [-1, 0]], "above 0"),
        ([[1, 0], [0, 1]], "above 0"),
        ([[0, np.nan], [np.nan, 0]], "finite"),
        ([[0, 1, 3], [1, 0, 1], [3, 1, 0]], "triangle inequality: [0][2] = 3 is above [0][1] + [1][2] = 2"),
        (NOT_DEFINITE, "positive semidefinite"),
    ],
)
def test_bad_energies_are_refused(energies, cause):
    with pytest.raises(pac.InputError, match=re.escape(cause)):
        model(energies=energies)


@pytest.mark.parametrize(("diagonal", "cause"), [(0, "grains 0 and 2"), (2.5, "triangle")])
def test_the_diagonal_counts_only_if_grains_share_a_row(diagonal, cause):
    grains = model(energies=[[diagonal, 1], [1, diagonal]])
    pac.Simulation(grains, "x > 5")
    with pytest.raises(pac.InputError, match=cause):
        pac.Simulation(grains, "floor(x/4)")


@given(size=st.integers(1, 9), seed=st.integers(0, 999))
def test_the_stiffening_bounds_any_eight_grains(size, seed):
    random = np.random.default_rng(seed)
    table = random.uniform(0.3, 0.6, (size, size))
    table, rows, centring = table + table.T, random.integers(0, size, 8), np.eye(8) - 1 / 8
    largest = np.linalg.eigvalsh(centring @ (table[np.ix_(rows, rows)] * (np.eye(8) - 1)) @ centring).max()
    assert largest <= BoundaryEnergies(table.tolist()).stiffening * (1 + 1e-12)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"grid.shape": 16}, "not supported in 1D"),
        ({"potential.type": "regular"}, "Regular is not supported with grains"),
        ({"kernel.type": "compact", "kernel.delta": 4}, "CompactKernel is not supported with grains"),
        ({"parallel.convolution": "fft"}, '"fft" is not supported with grains'),
        ({"time.scheme": "explicit2"}, "explicit2 is not supported with grains"),
        ({"time.scheme": "euler"}, "dt is missing"),
        ({"model.forcing": "x"}, "forcing is not supported with grains"),
        ({"model.conserve_mass": True}, "conserve_mass is not supported with grains"),
        ({"mask.solid": "x - 8", "mask.value": 1}, "mask.value is not supported with grains"),
        ({"mask.solid": {"type": "voronoi", "count": 3}}, "belongs to initial.grain"),
        ({"output.structure_factor": True}, "structure_factor is not supported with grains"),
        ({"initial.u": 0}, "initial.u is not supported with the grains model"),
        ({"initial.grain": None}, "initial.grain is missing"),
        ({"initial.grain": {"type": "uniform"}}, "no whole numbers"),
        ({"model.equation": "allen_cahn"}, 'set model.equation = "grains"'),
        ({"model.energies": [[0, 1], [2, 0]]}, "model.energies must be symmetric"),
    ],
)
def test_a_case_is_refused_by_name(tmp_path, changes, cause):
    with pytest.raises(pac.InputError, match=re.escape(cause)):
        case(tmp_path, changes).simulation()


def test_a_case_reads_back_and_is_the_simulation_from_python(tmp_path):
    energies = [[0.7, 1.0], [1.0, 0.7]]
    (tmp_path / "again.toml").write_text(case(tmp_path, {"model.energies": energies, "model.mobility": 2}).to_toml())
    grains = pac.GrainGrowth(pac.Grid((16, 16), (0, 16)), pac.LocalKernel(1.6), pac.Obstacle(1), 2, energies)
    sims = pac.load_case(tmp_path / "again.toml").simulation(), pac.Simulation(grains, pac.Voronoi(5))
    for sim in sims:
        sim.run(1)
    assert sims[0].diagnostics() == sims[1].diagnostics()


def test_calls_of_the_other_kind_of_model_are_refused():
    grains = pac.Simulation(model(), 0)
    two = pac.Simulation(pac.AllenCahn(grains.grid, pac.LocalKernel(1.6), pac.Obstacle(1)), 0)
    for call, cause in [
        (lambda: grains.u, "only the fields grain and boundary"),
        (lambda: grains.set_field("boundary", 0), "cannot be set"),
        (lambda: grains.phase(0.5), "whole numbers"),
        (two.grains, "belongs to GrainGrowth"),
        (lambda: two.field("grain"), "belongs to grains"),
    ]:
        with pytest.raises(pac.InputError, match=cause):
            call()
