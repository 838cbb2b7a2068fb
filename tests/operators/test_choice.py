"""Which engine runs, on which process grid, and what `check` says of it."""

import math
import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from setups import THERMAL, final_fields

import pac_mpi as pac
from pac_mpi.case.forecast import Forecast
from pac_mpi.grid import Partition
from pac_mpi.operators import make_plan
from pac_mpi.schemes import scheme_for
from pac_mpi.schemes.stepping import Stepping

LOCAL = {"kernel__type": "local", "kernel__epsilon": 0.3}


def engine(kernel, shape=(256, 256, 256), ranks=2, **options):
    grid = Partition(shape, [(0, size) for size in shape], ranks=ranks, **options)
    return re.match(r"\w+", make_plan(kernel, grid).describe()["convolution"])[0]


class Doubled(pac.GaussianKernel):
    def __call__(self, *offsets):
        return 2 * super().__call__(*offsets)


class OtherSymbol(pac.GaussianKernel):
    def symbol_factors(self, box):
        return [factor**2 for factor in super().symbol_factors(box)]


class Smeared(pac.LocalKernel):
    def __call__(self, *offsets):
        return np.exp(-sum(z**2 for z in offsets))


class Renamed(pac.GaussianKernel):
    pass


@pytest.mark.parametrize("precision", ["double", "single"])
def test_narrow_kernels_go_to_the_stencil_and_wide_ones_to_the_fft(precision):
    found = [engine(pac.GaussianKernel(1, cells), precision=precision) for cells in np.geomspace(1.5, 25, 12)]
    assert found == sorted(found, reverse=True)
    assert found[:4] == ["stencil"] * 4 and found[-2:] == ["fft"] * 2
    assert engine(pac.LocalKernel(1), precision=precision) == engine(Renamed(1, 2), precision=precision) == "stencil"


def test_awkward_sizes_and_a_divided_line_favour_the_stencil():
    kernel = pac.GaussianKernel(1, 6)
    assert engine(kernel) == engine(kernel, (1024,), ranks=1) == "fft"
    assert engine(kernel, (251, 251, 251)) == engine(kernel, (1 << 16,), ranks=4) == "stencil"


def test_a_named_engine_is_used():
    assert engine(pac.GaussianKernel(1, 2), convolution="fft") == "fft"
    assert engine(pac.GaussianKernel(1, 25), convolution="stencil") == "stencil"
    with pytest.raises(pac.InputError, match=r'convolution must be "auto", "fft".* or "\w+", not \'FFT\''):
        pac.Grid(8, convolution="FFT")


@pytest.mark.parametrize(
    "kernel",
    [
        pac.CompactKernel(1, 3),
        pac.AngularKernel(1, 2, 0.5),
        pac.FormulaKernel("exp(-r^2)"),
        Doubled(1, 2),
        OtherSymbol(1, 2),
        Smeared(1),
    ],
    ids=lambda kernel: type(kernel).__name__,
)
def test_other_kernels_are_refused_by_the_stencil_and_go_to_the_fft(kernel):
    assert engine(kernel, (24, 24)) == "fft"
    with pytest.raises(pac.InputError, match=f"not this {type(kernel).__name__}; use"):
        engine(kernel, (24, 24), convolution="stencil")


def test_the_process_grid_suits_the_engine():
    def layout(cells, **settings):
        settings |= {"grid.shape": [1024] * 3, "kernel.delta": cells / 512}
        return Forecast(pac.load_case("bubbles-3d", settings), 256).grid.process_grid

    assert layout(3) == layout(50, **{"parallel.convolution": "stencil"}) == (8, 8, 4)
    # Slabs would send 8,670 messages of 8 KiB in a sweep.
    assert layout(3, **{"parallel.convolution": "fft"}) == (4, 64)
    assert layout(50) == (32, 8)
    assert Partition([4096] * 3, ranks=4096).process_grid == (64, 64)
    assert layout(3, **{"parallel.process_grid": [64, 4]}) == (64, 4)
    assert Partition([1024] * 3, ranks=256, convolution="stencil").process_grid == (8, 8, 4)


def planned(shape, ranks, kernel, equation=pac.AllenCahn, **parameters):
    grid = Partition(shape, [(0, size) for size in shape], ranks=ranks)
    return equation(grid, kernel, pac.Obstacle(1), **parameters)


@pytest.mark.parametrize(
    ("shape", "ranks", "kernel", "expected"),
    [
        ((8192,) * 3, 32768, pac.GaussianKernel(3, 3), (32, 32, 32)),
        ((512,) * 3, 8, pac.GaussianKernel(3, 3), (4, 2)),  # Dividing z would save nothing.
        ((16384,) * 2, 4096, pac.GaussianKernel(3, 3), (64, 64)),
        ((512, 1024), 4, pac.GaussianKernel(2, 2), (4, 1)),  # Its messages would be tiny.
        ((64, 64, 1024), 2, pac.LocalKernel(1), (2, 1)),  # Only slabs have a wavefront.
        ((1024,) * 3, 64, pac.LocalKernel(1), (8, 8)),
        ((8192,) * 3, 32768, pac.LocalKernel(1), (64, 32, 16)),
        ((3, 3, 64), 7, pac.GaussianKernel(9, 9), (1, 1, 7)),  # The FFT has no layout.
    ],
)
def test_the_last_axis_is_divided_where_that_pays(shape, ranks, kernel, expected):
    model = planned(shape, ranks, kernel)
    assert model.grid.process_grid == expected and model.plan.describe()["convolution"].startswith("stencil")


def test_heat_keeps_its_pencils_until_they_are_very_thin():
    def layout(size):
        model = planned((size,) * 3, (size // 256) ** 3, pac.GaussianKernel(3, 3), pac.Solidification, **THERMAL)
        return model.grid.process_grid

    assert (layout(1024), layout(8192)) == ((8, 8), (32, 32, 32))


@given(copies=st.tuples(*[st.integers(1, 8) | st.integers(9, 48)] * 3))
@example(copies=(32, 32, 32))
@example(copies=(1, 1, 2))
def test_a_sweep_of_default_steps_sends_a_sixth_of_a_field_on_any_ranks(copies):
    """tests/mpi/test_stencil.py holds these planned bytes against those that are sent."""
    model = planned([256 * each for each in copies], math.prod(copies), pac.GaussianKernel(3, 3))
    scheme = scheme_for(pac.AllenCahn, Stepping()).for_model(model, Stepping())
    assert scheme.cost().traffic / scheme.sweeps <= 0.16 * 8 * model.grid.points


def test_what_needs_whole_lines_is_refused_by_name():
    with pytest.raises(pac.InputError, match=r'"pfft" is not supported .* \[2, 1, 2\], as PFFT needs the last axis'):
        Partition((8, 8, 8), ranks=4, process_grid=[2, 1, 2], convolution="pfft")
    with pytest.raises(pac.InputError, match=r"among 7 ranks for the FFT.* that work: 2, 3, 4, 6$"):
        planned((3, 3, 64), 7, pac.CompactKernel(1, 1.4)).plan.cost(1, keeps_operand=False)


def test_check_names_the_engine_and_its_traffic(cli):
    local = LOCAL | {"time__scheme": "euler", "grid__shape": [64, 64, 64]}
    printed = cli("check", "small.toml", "--ranks=2", **local)
    assert re.search(r"convolution +stencil, with a radius of 1 × 1 × 1 points", printed)
    # Each rank sends two planes, and their padding.
    assert int(re.search(r"exchanged per step +(\d+)", printed)[1]) == pytest.approx(4 * 64**2 * 8, rel=0.02)
    assert re.search(r"convolution +fft", cli("check", "small.toml", **local, parallel__convolution="fft"))
    refused = cli("check", "small.toml", kernel__type="compact", parallel__convolution="stencil", status=2)
    assert "not this CompactKernel" in refused


@pytest.mark.parametrize("kernel", [LOCAL, {}], ids=["local", "gaussian"])
@pytest.mark.parametrize(("first", "then"), [("stencil", "stencil"), ("stencil", "fft"), ("fft", "stencil")])
def test_a_run_resumes_on_either_engine(cli, kernel, first, then):
    cli("run", "small.toml", "--out=straight", **kernel, parallel__convolution=first)
    cli("run", "small.toml", "--out=resumed", **kernel, parallel__convolution=first, time__end=0.1)
    assert "warning" not in cli("resume", "resumed", time__end=0.2, parallel__convolution=then)
    difference = abs(final_fields("straight")["u"] - final_fields("resumed")["u"]).max()
    assert difference == 0 if first == then else 0 < difference < 1e-14
