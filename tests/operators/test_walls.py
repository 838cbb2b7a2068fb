"""The spectral engine between walls, against SciPy's transforms and the periodic problem on the doubled box."""

from itertools import product

import numpy as np
import pytest
import scipy.fft
from hypothesis import example, given
from hypothesis import strategies as st
from mirrors import KERNELS, MIXES, doubled, grids
from setups import SMALL_CASE, THERMAL, noise

import pac_mpi as pac
from pac_mpi.grid import Partition
from pac_mpi.operators import make_diffusion, make_operator, make_plan
from pac_mpi.operators.spectral import make_transform
from pac_mpi.operators.spectral.layout import Band, full_band

SHAPES = st.lists(st.integers(1, 24), min_size=1, max_size=3).map(tuple)
WALLS = st.tuples(*[st.booleans()] * 3)


def assert_equals_scipy(shape, walls, highest=None, precision="double"):
    grid, _ = grids(shape, walls, precision=precision)
    band = Band(tuple(map(min, full_band(grid).highest, highest or shape)))
    transform, u = make_transform(grid, band), noise(shape).astype(grid.dtype)
    modes, inside = u.astype(float), np.ones((), bool)
    for axis, (size, wall, top) in enumerate(zip(shape, grid.walls, band.highest, strict=True)):
        modes = scipy.fft.dct(modes, axis=axis) / 2 if wall else scipy.fft.fft(modes, axis=axis)
        numbers = np.arange(size) if wall else np.minimum(np.arange(size), size - np.arange(size))
        inside = inside[..., None] & (numbers <= top)
    spectrum, within = transform.new_spectrum(), 30 * float(np.finfo(grid.dtype).eps)
    transform.store_field(u)
    transform.load_spectrum(spectrum)
    expected = np.pad(modes, [(0, int(wall)) for wall in grid.walls])[transform.modes] * transform.column_weights**0.5
    assert abs((spectrum - expected) * (transform.weights > 0)).max() < within * (u.size**0.5 + abs(modes).max())

    cut = modes * inside
    for axis, wall in enumerate(grid.walls):
        cut = scipy.fft.idct(2 * cut, axis=axis) if wall else scipy.fft.ifft(cut, axis=axis)
    transform.filter(u, lambda rows, values: values)
    assert abs(u / u.size - cut).max() < within
    assert np.sum(transform.weights * abs(spectrum) ** 2) == pytest.approx(u.size * np.sum(abs(cut) ** 2), rel=within)


@given(shape=SHAPES, walls=WALLS, highest=st.tuples(*[st.integers(0, 24)] * 3))
def test_any_mix_of_axes_and_any_band(shape, walls, highest):
    assert_equals_scipy(shape, walls, highest)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_every_mix_of_walls_and_of_axes_with_one_or_two_points(ndim):
    for shape, walls in product(product([1, 2, 5], repeat=ndim), product([False, True], repeat=ndim)):
        assert_equals_scipy(shape, walls)


@pytest.mark.parametrize("shape", [(4, 1, 4), (45, 1, 70), (1, 6, 5), (6, 5, 1)], ids=str)
@pytest.mark.filterwarnings("ignore:the grid does not resolve")
@pytest.mark.filterwarnings("ignore:the one point along")
def test_a_single_point_is_the_same_with_walls_and_without(shape):
    def results(walls):
        grid, _ = grids(shape, walls)
        parts, u = (grid, KERNELS["gaussian"], pac.Regular(1)), 0.9 * noise(shape)
        found = [pac.interface_area(grid, u)]
        for model in pac.AllenCahn(*parts), pac.CahnHilliard(*parts), pac.Solidification(*parts, **THERMAL):
            sim = pac.Simulation(model, u, dt=1e-3)
            sim.run(2e-3)
            found += [sim.energy(), *sim.u.ravel()]
        return found

    assert results([size > 1 for size in shape]) == pytest.approx(results([True] * 3), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("shape", [(53, 3, 106), (18, 59, 35), (640, 53), (1021,)], ids=str)
def test_long_and_prime_axes(shape, precision):
    for walls in MIXES[len(shape)]:
        assert_equals_scipy(shape, walls, precision=precision)


@pytest.mark.parametrize("walls", MIXES[3], ids=str)
def test_a_nan_leaves_nothing_behind(walls):
    grid, _ = grids((9, 6, 11), walls)
    transform, fields = make_transform(grid), [noise(grid.shape), np.full(grid.shape, np.nan), noise(grid.shape)]
    for field in fields:
        transform.filter(field, lambda rows, modes: modes)
    assert np.array_equal(fields[0], fields[2])


def assert_convolves_as_doubled(kernel, shape, walls):
    grid, periodic = grids(shape, walls)
    u, whole = noise(shape), doubled(grid, noise(shape))
    ours, theirs = make_operator(kernel, grid), make_operator(kernel, periodic)
    for name in "mass", "lowest", "largest":
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-13 * theirs.largest)
    ours.apply_in_place(u)
    theirs.apply_in_place(whole)
    assert abs(doubled(grid, u) - whole).max() < 1e-14 * theirs.largest


@given(shape=SHAPES, walls=WALLS, name=st.sampled_from(list(KERNELS)))
@example(shape=(40, 36, 45), walls=(True, True, True), name="gaussian")
@example(shape=(40, 36, 45), walls=(True, False, True), name="gaussian")
@example(shape=(5, 4, 3), walls=(True, True, True), name="local")
def test_every_kernel_acts_as_on_the_doubled_box(shape, walls, name):
    assert_convolves_as_doubled(KERNELS["compact" if name == "angular" and len(shape) == 1 else name], shape, walls)


def test_a_sampled_symbol_has_the_band_of_the_doubled_box():
    kernel = pac.FormulaKernel("exp(-r^2 / 0.01)")
    ours, theirs = (make_operator(kernel, grid).band.highest for grid in grids((128, 96), (True, True)))
    assert np.allclose(ours, theirs, atol=2) and ours[0] < 100


ROTATED = pac.AngularKernel(0.2, 0.3, 0.5, orientation=0.3)


def test_a_kernel_may_be_turned_within_the_periodic_axes():
    assert_convolves_as_doubled(ROTATED, (10, 12, 7), (False, False, True))


@pytest.mark.parametrize("size", [12, 4000])
@pytest.mark.parametrize(("boundary", "axis"), [("wall", "x"), (["periodic", "wall"], "y")])
def test_a_kernel_turned_against_a_wall_is_refused(size, boundary, axis):
    grid = (
        pac.Grid((size, size), boundary=boundary) if size < 99 else Partition((size, 600), ranks=4, boundary=boundary)
    )
    with pytest.raises(pac.InputError, match=f"AngularKernel is not supported with walls along {axis}"):
        (make_operator if size < 99 else make_plan)(ROTATED, grid)


def test_check_refuses_it_too(cli, tmp_path):
    (tmp_path / "case.toml").write_text(
        SMALL_CASE.replace('"gaussian"', '"angular"\nstrength = 0.5\norientation = 0.3')
    )
    assert "not supported with walls along x" in str(cli("check", "case.toml", "--set=grid.boundary=wall", status=2))


@pytest.mark.parametrize("walls", [*MIXES[1], *MIXES[2], (True, True, True)], ids=str)
def test_heat_keeps_its_mean(walls):
    grid, _ = grids((21, 18, 15)[: len(walls)], walls, precision="single")
    heat, field = make_diffusion(grid), (1 + noise(grid.shape)).astype(grid.dtype)
    mean = field.mean(dtype=float)
    for _ in range(500):
        heat.solve_implicit(field, 1e-5)
    # A bias of one rounding in each step would add up to 3e-5.
    assert abs(field.mean(dtype=float) - mean) < 3e-6
