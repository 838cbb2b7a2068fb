"""The structure of bricks, and γ* on them."""

import numpy as np
import pytest
from brick_checks import KERNELS, check_convolution
from hypothesis import example, given
from hypothesis import strategies as st

import pac_mpi as pac
from pac_mpi.operators.bricks import BrickField, Rim, Tiling, pool, renewed

SIZES = st.sampled_from([1, 2, 7, 8, 9, 24, 37, 48, 67])


@given(
    st.lists(st.tuples(SIZES, st.sampled_from(["periodic", "wall"])), min_size=2, max_size=3),
    st.sampled_from(list(KERNELS)),
    st.sampled_from(["double", "single"]),
    st.integers(0, 100),
)
@example([(64, "periodic"), (72, "wall"), (80, "periodic")], "wide", "double", 1)
@example([(67, "wall"), (64, "periodic"), (75, "periodic")], "local", "single", 2)
@example([(300, "periodic"), (256, "wall")], "wide", "single", 3)
def test_renewal_and_convolution_equal_scipys(axes, kernel, precision, seed):
    check_convolution(*zip(*axes, strict=True), kernel, seed, precision=precision)


@pytest.mark.parametrize("kernel", ["local", "narrow"])
def test_blocks_may_be_shorter_than_a_line_of_tiles(monkeypatch, kernel):
    monkeypatch.setattr(pool, "_POINTS_IN_A_BLOCK", 1100)
    bricks = check_convolution((40, 43, 48), "periodic", kernel, seed=4)
    assert max(len(lines) for planes in bricks.sections for lines in planes) > 1


def test_the_rim_is_every_point_within_reach_of_a_sleeping_tile():
    grid = pac.Grid((43, 30), boundary=["periodic", "wall"], convolution="sparse")
    u = np.full(grid.shape, -1.0)
    u[41, 3] = 0
    start = BrickField.from_boxes(Tiling(grid), u.__getitem__, float)
    bricks = renewed(start, (7, 7))
    values, rim, (x, y) = np.full(bricks.size, -1.0), Rim.of(bricks, (3, 2)), bricks.points(slice(0, len(bricks.tiles)))
    assert set(x) == {*range(32, 43), *range(8)} and set(y) == {*range(16)}
    for point in range(bricks.size):
        values[point] = -1 + 1e-16
        assert rim.is_breached(values) == (5 <= x[point] < 35 or y[point] >= 14)
        values[point] = -1


def test_boxes_may_come_in_any_order_and_be_read_with_steps():
    u = np.clip(np.random.default_rng(0).normal(0, 1, (20, 9, 30)) + np.linspace(-30, 30, 30), -1, 1)
    tiling = Tiling(pac.Grid(u.shape, convolution="sparse"))
    boxes = [np.s_[0:20, 0:9, 16:30], np.s_[8:20, 0:9, 0:16], np.s_[0:8, 0:9, 0:16]]
    field = BrickField.from_boxes(tiling, u.__getitem__, float, boxes)
    assert 0 < field.values.size < u.size
    assert np.array_equal(field.read(piece := np.s_[1::3, 2:9, ::5]), u[piece])
