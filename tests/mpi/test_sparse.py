"""Bricks on several ranks."""

import pytest
from brick_checks import KERNELS, check_alike, check_convolution, drop, twins

import pac_mpi as pac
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


@pytest.mark.filterwarnings("ignore::pac_mpi.errors.PacWarning")
@pytest.mark.parametrize(
    ("shape", "kernel", "model", "steps"),
    [
        ((131, 90), pac.LocalKernel(1.6), {"forcing": "0.95"}, {"scheme": "chebyshev", "dt": 3}),
        (
            (99, 75),
            pac.GaussianKernel(1.5, 1.5),
            {"forcing": "3 * (x > 90) * (y > 70) * (t > 2)"},
            {"scheme": "euler", "dt": 0.5},
        ),
        (
            (75, 43, 9),
            pac.LocalKernel(1.6),
            {"conserve_mass": True, "mask": pac.Mask("x - 50", 0.5)},
            {"scheme": "chebyshev", "dt": 2},
        ),
        ((75, 43, 9), pac.GaussianKernel(1.5, 1.5), {}, {}),
    ],
    ids=["a fast front", "a new drop", "a mask and conserved mass", "default steps"],
)
def test_steps_equal_the_stencils_as_interfaces_reach_ranks_that_had_no_bricks(comm, shape, kernel, model, steps):
    layouts, errors = all_layouts(shape, comm.size), 1e-11 if steps else 1e-4
    for layout in layouts[0], layouts[-1]:
        grid = {"comm": comm, "process_grid": layout}
        sparse, dense = twins(shape, kernel, drop((12, 14, 4), 9, shape), grid=grid, model=model, **steps)
        assert check_alike(sparse, dense, until=6, error=errors, looks=1)[0] < 1
        assert sparse.tiles_at_work()[1] >= 1 / comm.size
