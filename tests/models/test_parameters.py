"""Parameters are checked, fixed, and used as given."""

import copy
import math

import numpy as np
import pytest
from released.program import Bell, Cone, Spring
from scipy.optimize import brentq
from setups import SCHEMES, THERMAL, simulation

import pac_mpi as pac


def model(kernel=None, potential=None, shape=32, **options):
    kernel, potential = kernel or pac.GaussianKernel(0.1, 0.2), potential or pac.Obstacle(1)
    return pac.AllenCahn(pac.Grid(shape, **options), kernel, potential)


def test_nothing_that_a_model_depends_on_can_be_changed():
    plain, own = model(potential=pac.Logarithmic(1, 0.3)), model(Bell(0.3), Spring(1))
    heated = pac.Solidification(plain.grid, Cone(), pac.Regular(1), **THERMAL)
    fixed = {
        plain: "kernel potential grid xi c_gamma conserve_mass forcing",
        plain.kernel: "epsilon delta reach",
        plain.potential: "c_f theta_c bounds",
        plain.grid: "shape bounds spacing",
        own.potential: "c_f bounds carries_slope",
        heated: "mu theta_e",
        heated.kernel: "reach",
        pac.UniformNoise(): "seed",
    }
    for owner, names in [*fixed.items(), (own.kernel, "width")]:
        for name in names.split():
            before = getattr(owner, name)
            with pytest.raises(pac.InputError, match=f"{name} cannot be changed.*new model"):
                setattr(owner, name, 2)
            assert getattr(owner, name) is before
    with pytest.raises(AttributeError):
        pac.Simulation(plain, 0, dt=0.1).model = own
    own.potential.points = 0
    assert copy.deepcopy(plain.kernel).delta == (0.2,)


class Doubled:
    def __call__(self, *offsets):
        return 2 * super().__call__(*offsets)


@pytest.mark.parametrize("bases", [(Doubled, pac.GaussianKernel), (Doubled, pac.CompactKernel)])
def test_an_override_of_a_kernel_is_used(bases):
    kind = type("Grandchild", (type("Child", bases, {}),), {})
    assert model(kind(0.1, 0.4)).c_gamma == pytest.approx(2 * model(bases[1](0.1, 0.4)).c_gamma, rel=1e-13)


def test_other_widths_leave_the_gaussian_as_it_is():
    class Modest(pac.GaussianKernel):
        def widths(self, box):
            return (0.15,)

    assert model(Modest(0.1, 0.2)).c_gamma == model().c_gamma


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("parent", [pac.Obstacle, pac.Regular])
def test_overrides_of_a_potential_are_used(parent, scheme):
    class Own(pac.Potential):
        def value(self, u):
            return u**2 / 4

        def slope(self, u):
            return u / 2

        def prox(self, zeta, lam, weight, out):
            np.clip(zeta / (lam + weight / 2), -0.6, 0.6, out=out)

    overriding = type("Overriding", (parent,), {name: vars(Own)[name] for name in ("value", "slope", "prox")})
    own, derived = (simulation(potential=kind(1), scheme=scheme) for kind in (Own, overriding))
    assert own.run(2) and derived.run(2)
    assert np.array_equal(own.u, derived.u) and own.u.max() == 0.6
    assert own.energy() == derived.energy()


def test_numpy_numbers_are_parameters_like_any_other():
    single, grid = np.float32, pac.Grid(np.array([32]), np.array([-1, 1], np.float32))
    equation = pac.AllenCahn(grid, pac.GaussianKernel(single(0.125), single(0.25)), pac.Logarithmic(np.int8(1), 0.5))
    sim = pac.Simulation(equation, single(0.5), dt=np.float16(0.125))
    assert sim.run(single(0.5))
    assert (type(equation.xi), type(sim.time), sim.step) == (float, float, 4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pac.GaussianKernel(1e200, 0.2), "epsilon must lie between"),
        (lambda: pac.GaussianKernel(0.1, (0.2, 1e-200)), "delta must lie between"),
        (lambda: pac.CompactKernel(0.1, 1e100), "delta must lie between"),
        (lambda: pac.AngularKernel(10**400, 0.1, 0.5), "epsilon must be a finite number"),
        (lambda: pac.GaussianField(1, 1e300), "length must lie between"),
        (lambda: pac.Grid([1e30, 2]), "shape must have at most"),
        (lambda: pac.Grid([2**30] * 3), "shape must have at most"),
        (lambda: pac.Grid([8] * 3, (0, 1e200)), "each side of bounds must lie between"),
        (lambda: model(pac.GaussianKernel(1e30, 0.2), precision="single"), "c_γ.* single precision"),
        (lambda: model(potential=pac.Regular(1e300)), "c_f is 1e.300"),
        (lambda: pac.Simulation(pac.Grid(8), 0, dt=1), "model must be"),
    ],
)
def test_extreme_parameters_are_refused_by_name(make, message):
    with pytest.raises(pac.InputError, match=message):
        make()


@pytest.mark.parametrize("theta_c", [0.2, 0.9, 0.9999, 1 - 1e-8])
def test_the_position_of_the_logarithmic_well(theta_c):
    well = brentq(lambda u: theta_c * math.atanh(u) / u - 1, 1e-9, 1 - 1e-12, xtol=1e-15)
    assert pac.Logarithmic(1, theta_c).pure_beyond == pytest.approx(0.99 * well, rel=1e-6)


def test_an_axis_of_one_point_that_strengthens_the_kernel_is_warned_of():
    def c_gamma(shape, bounds):
        model = pac.AllenCahn(pac.Grid(shape, bounds), pac.GaussianKernel(0.15, 0.2), pac.Regular(1))
        return pac.Simulation(model, 0).model.c_gamma

    with pytest.warns(pac.PacWarning, match="the one point along y stands for a length of 2, .* make it 0.13 long"):
        assert c_gamma((32, 1), (-1, 1)) > 5 * c_gamma(32, (-1, 1))
    assert c_gamma((32, 1), [(-1, 1), (0, 0.13)]) == pytest.approx(c_gamma(32, (-1, 1)))
