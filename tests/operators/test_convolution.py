"""Convolution against a direct sum, for every kind of kernel."""

import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from setups import noise

import pac_mpi as pac
from pac_mpi.grid import Partition
from pac_mpi.operators import make_plan
from pac_mpi.schemes import Euler, Stepping

BOX = [(-1, 1), (0, 1.5), (-0.5, 0.7)]


def convolved(kernel, u):
    grid = pac.Grid(u.shape, BOX[: u.ndim], convolution="fft")
    field = grid.zeros()
    field[...] = u
    model = pac.AllenCahn(grid, kernel, pac.Obstacle(1))
    model.domain.operator.apply_in_place(field)
    return field, model


def assert_equals_direct_sum(kernel, gamma, shape, images=2):
    u = noise(shape)
    weights = plain.weights(gamma, shape, np.diff(BOX[: len(shape)]).ravel(), images)
    field, model = convolved(kernel, u)
    assert abs(field - plain.direct_sum(weights, u)).max() < 1e-14 * abs(weights).sum()
    assert model.c_gamma == pytest.approx(weights.sum(), rel=1e-13)


@given(shape=st.lists(st.integers(1, 11), min_size=1, max_size=3), delta=st.floats(0.05, 0.6))
def test_gaussian(shape, delta):
    assert_equals_direct_sum(pac.GaussianKernel(0.1, delta), plain.gaussian(0.1, delta), tuple(shape), images=3)


def test_gaussian_with_a_cut_band():
    assert_equals_direct_sum(pac.GaussianKernel(0.1, 0.4), plain.gaussian(0.1, 0.4), (50, 36))
    assert convolved(pac.GaussianKernel(0.1, 0.4), noise((50, 36)))[1].plan.band.highest == (9, 7)


def test_gaussian_with_one_delta_per_axis():
    def gamma(x, y):
        return 8 * 0.1**2 / (0.2**2 + 0.4**2) * np.exp(-((x / 0.2) ** 2) - (y / 0.4) ** 2) / (np.pi * 0.2 * 0.4)

    assert_equals_direct_sum(pac.GaussianKernel(0.1, (0.2, 0.4)), gamma, (13, 10))


def test_compact():
    def gamma(x, y):
        return 48 * 0.1**2 / (np.pi * 0.9**4) * np.maximum(1 - (x**2 + y**2) / 0.9**2, 0) ** 2

    assert_equals_direct_sum(pac.CompactKernel(0.1, 0.9), gamma, (13, 10))


def test_angular_in_2d():
    def gamma(x, y):
        turned = (x + 1j * y) * np.exp(-0.2j)
        factor = np.real((turned / np.where(turned == 0, 1, abs(turned))) ** 6)
        return plain.gaussian(0.1, 0.3)(x, y) * (1 + 0.8 * factor)

    assert_equals_direct_sum(pac.AngularKernel(0.1, 0.3, 0.8, folds=6, orientation=0.2), gamma, (14, 10))


def test_angular_in_3d():
    def gamma(x, y, z):
        a, b = x * np.cos(0.2) + y * np.sin(0.2), y * np.cos(0.2) - x * np.sin(0.2)
        r4 = (x**2 + y**2 + z**2) ** 2
        factor = np.where(r4 > 0, 2.5 * (a**4 + b**4 + z**4) / np.maximum(r4, 1e-99) - 1.5, 0)
        return plain.gaussian(0.1, 0.3)(x, y, z) * (1 + 0.8 * factor)

    assert_equals_direct_sum(pac.AngularKernel(0.1, 0.3, 0.8, orientation=0.2), gamma, (8, 7, 6))


def slanted(x, y):
    return np.cos(3 * x + 2 * y) / (1 + x**2 + y**2)


class Slanted(pac.Kernel):
    def __call__(self, x, y):
        return slanted(x, y)


@pytest.mark.parametrize(
    "kernel", [pac.FormulaKernel("cos(3*x + 2*y) / (1 + r^2)"), pac.FormulaKernel(slanted), Slanted()]
)
def test_users_kernels_are_taken_at_the_nearest_image(kernel):
    assert_equals_direct_sum(kernel, slanted, (13, 9), images=0)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_second_moment_is_2_n_epsilon_squared(ndim):
    z = np.ix_(*[np.linspace(-1, 1, 101)] * ndim)
    kernels = [pac.GaussianKernel(0.1, [0.1, 0.2, 0.15][:ndim]), pac.CompactKernel(0.1, 0.9)]
    for kernel in kernels + [pac.AngularKernel(0.1, 0.2, 0.8)] * (ndim > 1):
        moment = np.sum(kernel(*z) * sum(each**2 for each in z)) * 0.02**ndim
        assert moment == pytest.approx(2 * ndim * 0.1**2, rel=2e-4)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("exp(-(x - 0.1)^2 - y^2)", "not even"),
        ("1 / r", r"not finite at the offset \(0, 0\)"),
        ("0 * r", "zero at every offset"),
        ("exp(-z^2)", "unknown name z"),
    ],
)
def test_refused_kernels(formula, message):
    with pytest.raises(pac.InputError, match=message):
        convolved(pac.FormulaKernel(formula), noise((8, 8)))


def test_the_limit_for_a_negative_symbol_is_reported_and_sharp():
    kernel, well = pac.FormulaKernel("8 * (abs(x) < 0.3)"), pac.Obstacle(4.5)
    _, model = convolved(kernel, noise(64))
    model = pac.AllenCahn(model.grid, kernel, well)
    symbol = np.fft.fft(plain.weights(lambda x: 8.0 * (abs(x) < 0.3), (64,), [2], 0)).real
    limit = -2 / (symbol[0] - 4.5 + symbol.min())
    assert Euler(model, Stepping(1)).limits().energy == pytest.approx(limit)

    def energy_change(dt):
        sim = pac.Simulation(model, f"0.1 * cos(pi * {np.argmin(symbol[:32])} * x)", scheme="euler", dt=dt)
        before = sim.energy()
        sim.run(dt)
        return sim.energy() - before

    assert energy_change(0.98 * limit) < 0
    with pytest.warns(pac.PacWarning, match=f"beyond the limit {limit:.4g}"):
        assert energy_change(1.02 * limit) > 0


def test_a_large_grid_is_planned_from_a_stand_in():
    box = Partition((4096, 4096, 4096), ranks=1)
    exact = make_plan(pac.GaussianKernel(0.1, 0.1), box)
    estimate = make_plan(pac.FormulaKernel("4 / (pi^1.5 * 0.1^3) * exp(-r^2 / 0.01)"), box)
    assert exact.band.highest == (38, 38, 38)
    assert estimate.estimated
    assert estimate.mass == pytest.approx(4, rel=1e-9)
    assert estimate.band.highest == pytest.approx(exact.band.highest, abs=3)
