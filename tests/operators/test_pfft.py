"""The plain engine against a direct sum, and the fast engines against the plain one."""

import gc
import re
import tracemalloc

import numpy as np
import plain
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from launch import python
from mirrors import KERNELS, doubled, grids
from setups import SMALL_CASE, THERMAL, final_fields, noise
from twins import assert_engines_agree, convolution

import pac_mpi as pac
from pac_mpi.grid import Partition
from pac_mpi.operators import diffusion_cost, make_diffusion, make_operator, make_plan
from pac_mpi.operators.spectral.pencil_transform import PencilTransform

SHAPES = st.lists(st.sampled_from([1, 2, 3, 4, 7, 10, 13, 16]), min_size=1, max_size=3).map(tuple)
WALLS = st.tuples(*[st.booleans()] * 3)
PRECISIONS = st.sampled_from(["double", "single"])
SLANTED = pac.FormulaKernel("exp(-9 * (x^2 + x*y + y^2))")


def plain_grid(shape, walls, **options):
    return grids(shape, walls, convolution="pfft", **options)[0]


@given(shape=st.lists(st.integers(1, 6), min_size=1, max_size=3), walls=WALLS, sampled=st.booleans())
def test_it_equals_a_direct_sum(shape, walls, sampled):
    def gamma(*z):
        return 1 / (1 + sum((axis + 2) * each**2 for axis, each in enumerate(z)))

    grid, u = plain_grid(shape, walls), noise(shape)
    box = grid.unfolded()
    kernel = pac.FormulaKernel(gamma) if sampled else pac.GaussianKernel(0.2, 0.3)
    weights = plain.weights(gamma if sampled else plain.gaussian(0.2, 0.3), box.shape, box.lengths, 2 * (not sampled))
    expected = plain.direct_sum(weights, doubled(grid, u))[grid.local_slices]
    found = convolution(grid, kernel, u)
    assert abs(found["γ*u"] - expected).max() < 1e-14 * weights.sum()
    assert abs(found["u·γ*u"] - np.mean(u * expected)) < 1e-14 * weights.sum()
    assert found["mass"] == pytest.approx(weights.sum(), rel=1e-14)


@given(shape=SHAPES, walls=WALLS, precision=PRECISIONS, name=st.sampled_from(list(KERNELS)))
@example(shape=(53, 2, 59), walls=(False, False, False), precision="double", name="formula")
@example(shape=(1, 1, 1), walls=(True, False, True), precision="double", name="local")
def test_the_fast_engines_agree_with_it(shape, walls, precision, name):
    kernel = KERNELS["compact" if name == "angular" and len(shape) == 1 else name]
    assert_engines_agree(shape, walls, kernel, precision=precision)


@pytest.mark.parametrize("shape", [(9, 8, 5), (2, 7, 4), (6, 2, 3)], ids=str)
@pytest.mark.parametrize("wall", [False, True])
def test_a_kernel_that_is_even_in_no_single_axis(shape, wall):
    assert_engines_agree(shape, (False, False, wall), pac.FormulaKernel("exp(-9 * (x^2 + x*y + y^2 + z^2))"))
    with pytest.raises(pac.InputError, match="not supported with walls along x"):
        make_operator(SLANTED, plain_grid(shape, (True, False, wall)))


@pytest.mark.parametrize("name", KERNELS)
def test_the_plan_has_the_range_that_a_run_finds(name):
    grid = plain_grid((12, 9), (True, False))
    planned = make_plan(
        KERNELS[name], Partition(grid.shape, grid.bounds, ranks=3, boundary=grid.boundary, convolution="pfft")
    )
    found = make_operator(KERNELS[name], grid)
    for each in ("mass", "lowest", "largest"):
        assert getattr(found, each) == pytest.approx(getattr(planned, each), rel=1e-12)


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(
    ("shape", "walls"),
    [((21, 15), (False, False)), ((21, 15), (True, False)), ((101, 7), (True, True)), ((211,), (False,))],
    ids=str,
)
def test_heat_keeps_its_mean(shape, walls, precision):
    grid = plain_grid(shape, walls, precision=precision)
    heat, field = make_diffusion(grid), (1 + noise(shape)).astype(grid.dtype)
    mean = field.mean(dtype=np.longdouble)
    for _ in range(250):
        heat.solve_implicit(field, 1e-5)
        heat.start_from(field)
        field[...] = 0
        heat.solve_exactly(field, 1e-5, 0.5)
    # A bias of one rounding in each solve would add up to 250 of these.
    assert abs(field.mean(dtype=np.longdouble) - mean) < 10 * grid.round_off


def models(grid):
    arguments = grid, pac.CompactKernel(0.2, 0.6), pac.Obstacle(1)
    return {
        "masked": lambda: pac.AllenCahn(*arguments, mask=pac.Mask("x + y < 0.7")),
        "solidification": lambda: pac.Solidification(*arguments, **THERMAL),
        "cahn-hilliard": lambda: pac.CahnHilliard(*arguments),
    }


@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        ("masked", "chebyshev"),
        ("masked", "implicit2"),
        ("solidification", "euler"),
        ("solidification", "explicit2"),
        ("cahn-hilliard", "bdf2"),
    ],
)
def test_runs_agree_with_the_fft_and_use_no_compiled_transform(name, scheme, monkeypatch):
    def run(engine):
        grid, _ = grids((14, 11), (True, False), convolution=engine)
        sim = pac.Simulation(models(grid)[name](), pac.GaussianField(0.4, 0.3), scheme=scheme, dt=0.001)
        sim.run(0.004)
        return sim.u, sim.energy()

    expected, energy = run("fft")
    monkeypatch.delattr(PencilTransform, "__init__")
    u, found = run("pfft")
    assert abs(u - expected).max() < 1e-12
    assert found == pytest.approx(energy, rel=1e-12)


def test_a_field_that_is_not_finite_stops_the_run():
    model = pac.AllenCahn(
        plain_grid((12, 9), (True, False)), KERNELS["gaussian"], pac.Regular(1), forcing="sqrt(0.01 - t)"
    )
    with pytest.raises(pac.RunError, match="not finite"):
        pac.Simulation(model, 0, scheme="euler", dt=0.01).run(1)


@pytest.mark.parametrize(("first", "then"), [("pfft", "pfft"), ("pfft", "stencil"), ("fft", "pfft")])
def test_a_run_resumes_to_and_from_it(cli, first, then):
    settings = {"parallel__convolution": first, "grid__boundary": '["wall", "periodic", "periodic"]'}
    cli("run", "small.toml", "--out=straight", **settings)
    cli("run", "small.toml", "--out=resumed", **settings, time__end=0.1)
    assert "warning" not in cli("resume", "resumed", time__end=0.2, parallel__convolution=then)
    difference = abs(final_fields("straight")["u"] - final_fields("resumed")["u"]).max()
    assert difference == 0 if first == then else 0 < difference < 1e-14


def test_check_names_it_and_starts_no_mpi(tmp_path):
    case = re.sub(
        r"u = .*", 'u = {type = "gaussian_field", std = 0.1, length = 0.3}', SMALL_CASE.replace("gaussian", "compact")
    )
    (tmp_path / "case.toml").write_text(case + '[parallel]\nconvolution = "pfft"\n[mask]\nsolid = "x > 0.5"\n')
    script = "from pac_mpi.cli.main import main; assert not main(['check', 'case.toml', '--ranks=4'])\n"
    script += "from pac_mpi.support.parallel import MPI; assert not MPI.Is_initialized()"
    result = python("-c", script, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert re.search(r"convolution +pfft", result.stdout) and re.search(r"process grid +2 × 2", result.stdout)


def test_more_ranks_than_modes_are_refused_with_a_remedy(cli):
    def refusal(ranks, **settings):
        return cli("check", "small.toml", f"--ranks={ranks}", parallel__convolution="pfft", status=2, **settings)

    assert re.search(
        r'"pfft" is not supported .* \[12, 1\].* use \[6, 2\] or \[4, 3\] or \[3, 4\]; or use',
        refusal(12, parallel__process_grid=[12, 1]),
    )
    assert re.search(r'"pfft" is not supported .* 11 ranks.* work: 7, 8, 9, 10; or use .*"fft"', refusal(11))


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("walls", [(False, False, False), (True, True, True)], ids=str)
def test_planned_memory_is_that_measured(walls, precision):
    grid = plain_grid((64, 60, 62), walls, precision=precision)
    kernel, field = KERNELS["gaussian"], grid.zeros().reshape(-1)
    plan = make_plan(kernel, grid)

    def transport():
        solver = make_operator(kernel, grid, every_mode=True).transport()
        solver.begin(*[lambda block, _: field[block.span]] * 2, 0.1, 1, 1)
        solver.quadratic_form(lambda block, _: field[block.span])

    def exact_heat():
        (heat := make_diffusion(grid)).start_from(field)
        heat.solve_exactly(field, 0.1, 1)

    for work, planned in [
        (lambda: make_operator(kernel, grid).apply_in_place(field), plan.cost(1, False).memory),
        (lambda: make_operator(KERNELS["compact"], grid), make_plan(KERNELS["compact"], grid).set_up_bytes),
        (transport, plan.transport_bytes(rough=False)),
        (lambda: make_diffusion(grid).solve_implicit(field, 0.1), diffusion_cost(grid, 1, False).memory),
        (exact_heat, diffusion_cost(grid, 2, True).memory),
    ]:
        gc.collect()
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak == pytest.approx(planned, rel=0.1)
