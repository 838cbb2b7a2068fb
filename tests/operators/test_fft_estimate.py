"""The FFT's layouts on more ranks than a test can have."""

import numpy as np
import pytest

import pac_mpi as pac
from pac_mpi.grid import Box
from pac_mpi.grid.decomposition import _layouts, length
from pac_mpi.operators.spectral.estimate import expected_band, fastest_layout
from pac_mpi.operators.spectral.layout import Layout, busiest_layout


def cube(size, cells, boundary="periodic"):
    box = Box([size] * 3, (0, size), boundary=boundary)
    return box, expected_band(pac.GaussianKernel(cells, cells), box, every_mode=False, error=0)


def messages(box, band, process_grid):
    return sum(each.messages for each in busiest_layout(box, band, process_grid).sent())


def test_the_rounds_of_an_exchange_count():
    box, band = cube(4096, 3)
    assert messages(box, band, (4096, 1)) == 2 * 17 * 4095
    assert messages(box, band, (64, 64)) < 4500


@pytest.mark.parametrize(("cells", "pencils"), [(3, (64, 64)), (12.8, (128, 32))])
def test_pencils_replace_slabs_that_would_send_many_small_messages(cells, pencils):
    def chosen(size, ranks):
        return fastest_layout(*cube(size, cells), _layouts([size] * 3, ranks))

    assert chosen(4096, 4096) == pencils
    assert [chosen(size, ranks) for size, ranks in [(32, 4), (100, 6), (1024, 64)]] == [(4, 1), (6, 1), (64, 1)]


@pytest.mark.parametrize("boundary", ["periodic", "wall"])
@pytest.mark.parametrize(("size", "along_y"), [(512, 2), (512, 7), (4096, 64)])
def test_pencils_share_a_round_band_evenly(size, along_y, boundary):
    box, band = cube(size, 12.8, boundary)
    layouts = [Layout(box, band, (4, along_y), rank) for rank in range(along_y)]
    columns = np.array([layout.bundles[-1].stop for layout in layouts])
    # In the order of the modes, the first would have 4/π times the mean.
    assert columns.max() < 1.04 * columns.mean()
    assert np.ptp([length(layout.local_z_modes) for layout in layouts]) <= 1
    assert busiest_layout(box, band, (4, along_y)).bundles[-1].stop == columns.max()
