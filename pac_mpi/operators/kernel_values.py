"""A kernel's values at a grid's offsets, from which an FFT makes its symbol."""

import math
from itertools import combinations, product

import numpy as np
from mpi4py import MPI

from pac_mpi.errors import InputError
from pac_mpi.grid import Grid
from pac_mpi.grid.decomposition import pieces, shifted
from pac_mpi.operators.base import Interaction
from pac_mpi.support.formula import AXES
from pac_mpi.support.parallel import all_reduce, together

_MOST_IMAGES = 10_000


def nearest_offsets(grid: Grid, cells: list[np.ndarray]) -> list[np.ndarray]:
    """Return, along each axis, the offsets from index 0 to the nearest images of `cells` in the unfolded box."""
    sizes = (size * (1 + wall) for size, wall in zip(grid.shape, grid.walls, strict=True))
    return [
        ((each + size // 2) % size - size // 2) * spacing
        for each, size, spacing in zip(cells, sizes, grid.spacing, strict=True)
    ]


def sum_images(kernel: Interaction, grid: Grid, nearest_images: list[np.ndarray]) -> np.ndarray:
    """Return Σ γ(z) over the images z of each offset that lie within the kernel's reach."""
    reach = math.inf if kernel.reach is None else kernel.reach
    images = []
    for nearest, side, wall in zip(nearest_images, grid.lengths, grid.walls, strict=True):
        length = side * (1 + wall)
        count = 0 if kernel.reach is None else int(reach / length + 0.5)
        if (2 * count + 1) ** grid.ndim > _MOST_IMAGES:
            raise InputError(f"the kernel reaches over {2 * count} boxes; use a smaller delta or a larger box")
        moved = (nearest + image * length for image in range(-count, count + 1))
        images.append([(inside, z[inside]) for z in moved if (inside := abs(z) <= reach).any()])
    total = np.zeros([len(each) for each in nearest_images])
    for image in product(*images):
        inside, offsets = zip(*image, strict=True)
        with np.errstate(all="ignore"):
            values = kernel(*np.ix_(*offsets))
        if np.iscomplexobj(values):
            raise InputError("the kernel has complex values; it must be real")
        total[... if all(part.all() for part in inside) else np.ix_(*inside)] += values
    return total


def require_even_and_finite(kernel: Interaction, grid: Grid) -> None:
    """Refuse a kernel that is zero, not finite or not even, also in each axis with walls alone. Collective."""
    # The axes along which to mirror: all, and then each set of those with walls.
    walls = np.flatnonzero(grid.walls).tolist()
    sets = (axes for count in range(len(walls)) for axes in combinations(walls, count + 1))
    mirrors = list(dict.fromkeys([tuple(range(grid.ndim)), *sets]))
    largest, odd_parts = 0.0, np.zeros(len(mirrors))
    with together(grid.comm):
        for piece in pieces(grid.local_shape):
            # Between walls, the offsets 0 … N and their mirror images are all there are.
            parts = zip(shifted(piece, grid.local_slices), grid.shape, grid.walls, strict=True)
            offsets = nearest_offsets(
                grid, [np.arange(part.start, part.stop + (wall and part.stop == size)) for part, size, wall in parts]
            )
            values = _finite_values(kernel, grid, offsets)
            largest = max(largest, float(abs(values).max()))
            for index, axes in enumerate(mirrors):
                mirrored = _finite_values(kernel, grid, [-z if axis in axes else z for axis, z in enumerate(offsets)])
                odd_parts[index] = max(odd_parts[index], abs(values - mirrored).max())
    largest, odd_part, *at_walls = all_reduce(grid.comm, [largest, *odd_parts], MPI.MAX)
    if largest == 0:
        raise InputError("the kernel is zero at every offset of the grid; widen it, or use more points")
    if odd_part > 1e-10 * largest:
        raise InputError(
            f"the kernel is not even: γ(z) and γ(−z) differ by {odd_part / largest:.2g} of its height, so it has "
            "no energy; use the mean of the two"
        )
    for axes, part in zip(mirrors[1:], at_walls, strict=True):
        if part > 1e-10 * largest:
            names = " and ".join(AXES[axis] for axis in axes)
            raise InputError(
                f"this {type(kernel).__name__} is not supported with walls along {names}: it is not even in {names} "
                f"alone, and differs from its mirror image by {part / largest:.2g} of its height; align it with the "
                f"axes, or make {names} periodic"
            )


def _finite_values(kernel: Interaction, grid: Grid, offsets: list[np.ndarray]) -> np.ndarray:
    values = sum_images(kernel, grid, offsets)
    if not (sound := np.isfinite(values)).all():
        where = ", ".join(f"{z[index] + 0:g}" for z, index in zip(offsets, np.argwhere(~sound)[0], strict=True))
        raise InputError(f"the kernel is not finite at the offset ({where}); give it a value there")
    return values
