"""How a grid is divided."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pac_mpi as pac
from pac_mpi.grid import Partition
from pac_mpi.grid.decomposition import all_layouts, choose_process_grid, largest_block, pieces
from pac_mpi.grid.redistribution import moved_bytes


@given(shape=st.lists(st.integers(1, 9), min_size=1, max_size=3), points=st.integers(1, 200))
def test_pieces_cover_an_array_in_memory_order(shape, points):
    array = np.arange(math.prod(shape)).reshape(shape)
    parts = [array[piece].ravel() for piece in pieces(shape, points)]
    assert np.array_equal(np.concatenate(parts), array.ravel())
    assert max(map(len, parts)) <= max(points, shape[-1])


@pytest.mark.parametrize(
    ("shape", "ranks", "expected"),
    [((256,) * 3, 8, (8, 1)), ((150,) * 3, 100, (10, 10)), ((3, 8, 8), 4, (1, 4)), ((8192,) * 3, 32768, (256, 128))],
)
def test_the_automatic_process_grid_is_even(shape, ranks, expected):
    assert choose_process_grid(shape, ranks) == expected
    assert math.prod(largest_block(shape, expected)) * ranks == math.prod(shape)


def test_a_layout_that_cannot_work_names_those_that_can():
    with pytest.raises(pac.InputError, match=r"rank counts that work: 2, 3, 4, 6$"):
        choose_process_grid((3, 3, 64), 7)
    with pytest.raises(pac.InputError, match=r"one of \[4, 1\], \[2, 2\]$"):
        choose_process_grid((64, 3), 4, [1, 4])


@pytest.mark.parametrize(
    ("shape", "given", "process_grid", "block"),
    [
        ((12,), [4], (4, 1), (3,)),
        ((12, 8), [4], (4, 1), (3, 8)),
        ((12, 8), [2, 2], (2, 2), (6, 4)),
        ((12, 8, 6), [2, 2], (2, 2), (6, 4, 6)),
        ((12, 8, 6), [2, 2, 1], (2, 2), (6, 4, 6)),
        ((12, 8, 6), [2, 1, 2], (2, 1, 2), (6, 8, 3)),
    ],
)
def test_a_process_grid_counts_from_x_on(shape, given, process_grid, block):
    grid = Partition(shape, ranks=4, process_grid=given)
    assert (grid.process_grid, grid.largest_block) == (process_grid, block)


@pytest.mark.parametrize("given", [[], [2, 2, 1], [1, 1, 4], [2, 1], [1, 4]])
def test_a_process_grid_that_does_not_fit_is_refused(given):
    with pytest.raises(pac.InputError, match="cannot work for shape"):
        Partition((8, 3), ranks=4, process_grid=given)


@given(shape=st.lists(st.integers(1, 9), min_size=1, max_size=3), ranks=st.integers(1, 36))
def test_blocks_cover_the_grid_once_and_their_moves_are_counted(shape, ranks):
    grids = [Partition(shape, ranks=ranks, process_grid=each) for each in all_layouts(shape, ranks)]
    owners = np.full((len(grids), *shape), -1)
    for grid, owner in zip(grids, owners, strict=True):
        for rank in range(ranks):
            assert grid.rank_at(grid.position_of(rank)) == rank
            assert (owner[grid.slices_of(rank)] == -1).all()
            owner[grid.slices_of(rank)] = rank
        assert set(owner.flat) == set(range(ranks))
        assert moved_bytes(grid, grids[0]) == 8 * np.count_nonzero(owner != owners[0])


@pytest.mark.parametrize(("on_a_node", "brick"), [(8, (2, 2, 2)), (64, (4, 4, 4)), (128, (4, 4, 8))])
def test_the_ranks_of_a_node_hold_a_compact_brick(on_a_node, brick):
    grid = Partition([4096] * 3, ranks=4096, process_grid=[16, 16, 16])
    positions = [grid.position_of(rank) for rank in range(5 * on_a_node, 6 * on_a_node)]
    assert tuple(np.ptp(positions, axis=0) + 1) == brick
