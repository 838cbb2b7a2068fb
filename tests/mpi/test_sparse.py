"""Bricks on several ranks."""

import pytest
from brick_checks import KERNELS, check_convolution

from pac_mpi.grid.decomposition import all_layouts


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    ("shape", "boundary"),
    [((5, 4), "wall"), ((96, 75), "periodic"), ((4, 1, 40), "periodic"), ((48, 43, 50), ["wall", "periodic", "wall"])],
    ids=str,
)
def test_renewal_and_convolution_equal_scipys_on_every_layout(comm, shape, boundary, kernel):
    for seed, layout in enumerate(all_layouts(shape, comm.size)):
        check_convolution(shape, boundary, kernel, seed, comm=comm, process_grid=layout)
