"""A kernel on a grid: its samples, its symbol, and whether the grid resolves it."""

import math
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from mpi4py import MPI

from pac_mpi.decomposition import Piece, extent, pieces, shifted
from pac_mpi.errors import InputError, round_up
from pac_mpi.grid import Box, Grid
from pac_mpi.models.kernels import Kernel
from pac_mpi.parallel import all_reduce, together
from pac_mpi.spectral.layout import Band, full_band
from pac_mpi.spectral.symbol import (
    Symbol,
    SymbolSummary,
    product_symbol,
    sampled_symbol,
    summarise_product,
    summarise_samples,
)

# A plan transforms at most this many points, which takes a fraction of a second.
_STAND_IN_POINTS = 1 << 21
_MOST_IMAGES = 10_000


def make_symbol(kernel: Kernel, grid: Grid) -> Symbol:
    """The symbol of the discrete kernel. Collective."""
    kernel.widths(grid)
    if factors := kernel.symbol_factors(grid):
        return product_symbol(grid, factors)
    _require_even_and_finite(kernel, grid)
    return sampled_symbol(grid, partial(_sample, kernel, grid))


def summarise_symbol(kernel: Kernel, box: Box) -> SymbolSummary:
    """What `make_symbol` would find, without allocating a large grid. Not collective."""
    kernel.widths(box)
    if factors := kernel.symbol_factors(box):
        return summarise_product(box, factors)
    small = _stand_in(kernel, box)
    _require_even_and_finite(kernel, small)
    summary = summarise_samples(small, partial(_sample, kernel, small))
    if small.shape == box.shape:
        return summary
    highest = tuple(
        most if top == small.shape[axis] // 2 else min(most, int((top + 1) * box.lengths[axis] / small.lengths[axis]))
        for axis, (top, most) in enumerate(zip(summary.band.highest, full_band(box).highest, strict=True))
    )
    return replace(summary, band=Band(highest), estimated=True)


def resolution(kernel: Kernel, box: Box, summary: SymbolSummary) -> tuple[float, ...]:
    """δ/h along each axis. A kernel without a δ is given that of a Gaussian of the same height and mass."""
    if widths := kernel.widths(box):
        return tuple(width / spacing for width, spacing in zip(widths, box.spacing, strict=True))
    centre = abs(float(np.ravel(kernel(*np.ix_(*[np.zeros(1)] * box.ndim)))[0])) * box.cell_volume
    cells = summary.largest / centre if centre else math.inf
    return (cells ** (1 / box.ndim) / math.sqrt(math.pi),) * box.ndim


def resolution_warning(kernel: Kernel, box: Box, summary: SymbolSummary) -> str | None:
    """What to change if the grid is too coarse for the kernel."""
    ratios, least = resolution(kernel, box, summary), kernel.least_resolution
    # An axis of one point is a way to drop a dimension, not an attempt to resolve it.
    coarse = [size > 1 and ratio < least * (1 - 1e-9) for size, ratio in zip(box.shape, ratios, strict=True)]
    if not any(coarse):
        return None
    shape = [
        math.ceil(size * least / ratio) if short else size
        for size, ratio, short in zip(box.shape, ratios, coarse, strict=True)
    ]
    remedy = f"shape = {shape} or more"
    if kernel.widths(box):
        spacing = max(h for h, short in zip(box.spacing, coarse, strict=True) if short)
        remedy += f", or delta = {round_up(least * spacing):g} or more"
    return (
        f"the grid does not resolve the kernel: delta/h = {min(ratios):.3g} is below {least:g}, so interfaces "
        f"will stick to the grid; use {remedy}"
    )


def _offsets(grid: Grid, piece: Piece) -> list[np.ndarray]:
    """From index 0 to the nearest image of each point of `piece`."""
    return [
        ((np.arange(part.start, part.stop) + size // 2) % size - size // 2) * spacing
        for part, size, spacing in zip(shifted(piece, grid.local_slices), grid.shape, grid.spacing, strict=True)
    ]


def _sample(kernel: Kernel, grid: Grid, piece: Piece, sign: int = 1) -> np.ndarray:
    """Σ γ(sign·z) over the images z of each offset that lie within the kernel's reach."""
    reach = math.inf if kernel.reach is None else kernel.reach
    images = []
    for nearest, length in zip(_offsets(grid, piece), grid.lengths, strict=True):
        count = 0 if kernel.reach is None else int(reach / length + 0.5)
        if (2 * count + 1) ** grid.ndim > _MOST_IMAGES:
            raise InputError(f"the kernel reaches over {2 * count} boxes; use a smaller delta or a larger box")
        moved = (nearest + image * length for image in range(-count, count + 1))
        images.append([(inside, z[inside]) for z in moved if (inside := abs(z) <= reach).any()])
    total = np.zeros(extent(piece))
    for image in product(*images):
        inside, offsets = zip(*image, strict=True)
        with np.errstate(all="ignore"):
            values = kernel(*np.ix_(*(sign * z for z in offsets)))
        if np.iscomplexobj(values):
            raise InputError("the kernel has complex values; it must be real")
        total[... if all(part.all() for part in inside) else np.ix_(*inside)] += values
    return total


def _require_even_and_finite(kernel: Kernel, grid: Grid) -> None:
    largest = odd_part = 0.0
    with together(grid.comm):
        for piece in pieces(grid.local_shape):
            values, mirrored = _sample(kernel, grid, piece), _sample(kernel, grid, piece, sign=-1)
            if not (sound := np.isfinite(values) & np.isfinite(mirrored)).all():
                where = ", ".join(
                    f"{z[index]:g}" for z, index in zip(_offsets(grid, piece), np.argwhere(~sound)[0], strict=True)
                )
                raise InputError(f"the kernel is not finite at the offset ({where}); give it a value there")
            largest = max(largest, float(abs(values).max()))
            odd_part = max(odd_part, float(abs(values - mirrored).max()))
    largest, odd_part = all_reduce(grid.comm, [largest, odd_part], MPI.MAX)
    if largest == 0:
        raise InputError("the kernel is zero at every offset of the grid; widen it, or use more points")
    if odd_part > 1e-10 * largest:
        raise InputError(
            f"the kernel is not even: γ(z) and γ(−z) differ by {odd_part / largest:.2g} of its height, so it has "
            "no energy; use the mean of the two"
        )


def _stand_in(kernel: Kernel, box: Box) -> Grid:
    """`box` if it is small; else as much of it as the kernel fills, and coarser if that is still large."""
    sizes = spanned = list(box.shape)
    if box.points > _STAND_IN_POINTS:
        most = int(_STAND_IN_POINTS ** (1 / box.ndim) + 0.5)
        reach = kernel.reach or _probe_reach(kernel, box)
        spanned = [min(n, max(most, math.ceil(2 * reach / h))) for n, h in zip(box.shape, box.spacing, strict=True)]
        sizes = [min(n, most) for n in spanned]
    bounds = [(0, n * h) for n, h in zip(spanned, box.spacing, strict=True)]
    return Grid(sizes, bounds, comm=MPI.COMM_SELF, precision=box.precision)


def _probe_reach(kernel: Kernel, box: Box) -> float:
    """How far γ is above round-off along the axes and diagonals."""
    distances = np.geomspace(min(box.spacing) / 2, max(box.lengths) / 2, 1000)
    with np.errstate(all="ignore"):
        rays = [
            np.broadcast_to(abs(kernel(*(step * distances for step in direction))), distances.shape)
            for direction in product((-1, 0, 1), repeat=box.ndim)
            if any(direction)
        ]
    heights = np.max(rays, axis=0)
    return float(distances[heights > 1e-17 * heights.max()].max(initial=0))
