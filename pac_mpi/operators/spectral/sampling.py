"""The symbol of a kernel that is known by its values alone."""

import math
from functools import partial
from itertools import product

import numpy as np

from pac_mpi.grid import Box, Grid
from pac_mpi.grid.decomposition import Piece, shifted
from pac_mpi.operators.base import Interaction
from pac_mpi.operators.kernel_values import nearest_offsets, require_even_and_finite, sum_images
from pac_mpi.operators.spectral.cosines import reordered
from pac_mpi.operators.spectral.layout import Band, full_band
from pac_mpi.operators.spectral.symbol import SymbolSummary, summarise_samples, tabulate_samples
from pac_mpi.support.parallel import this_rank_alone

# An estimate transforms at most this many points, which takes a fraction of a second.
_STAND_IN_POINTS = 1 << 21


def sample_symbol(kernel: Interaction, grid: Grid, every_mode: bool) -> tuple[SymbolSummary, np.ndarray]:
    """Return the symbol's summary, and its values on this rank's modes: of the band, or every mode. Collective."""
    require_even_and_finite(kernel, grid)
    sample = partial(_sample, kernel, grid)
    summary = summarise_samples(grid, sample)
    return summary, tabulate_samples(grid, full_band(grid) if every_mode else summary.band, sample)


def estimate_symbol(kernel: Interaction, box: Box) -> tuple[SymbolSummary, bool]:
    """Return the symbol's summary, and whether a smaller grid stood in for a large `box`. Not collective."""
    small = _stand_in(kernel, box)
    require_even_and_finite(kernel, small)
    summary = summarise_samples(small, partial(_sample, kernel, small))
    if small.shape == box.shape:
        return summary, False
    highest = tuple(
        most
        if top == full_band(small).highest[axis]
        else min(most, int((top + 1) * box.lengths[axis] / small.lengths[axis]))
        for axis, (top, most) in enumerate(zip(summary.band.highest, full_band(box).highest, strict=True))
    )
    return summary._replace(band=Band(highest)), True


def _sample(kernel: Interaction, grid: Grid, shifts: tuple[int, ...], piece: Piece) -> np.ndarray:
    """Return γ on a piece of this rank's block, as a `Sampler` does."""
    cells = [np.arange(part.start, part.stop) for part in shifted(piece, grid.local_slices)]
    for axis in np.flatnonzero(grid.walls):
        cells[axis] = 2 * reordered(cells[axis], grid.shape[axis]) + shifts[axis]
    return sum_images(kernel, grid, nearest_offsets(grid, cells))


def _stand_in(kernel: Interaction, folded: Box) -> Grid:
    """Return a small grid on one rank: the box, or as much of it as the kernel fills, coarsened if need be."""
    box = folded.unfolded()
    sizes = spanned = list(box.shape)
    if box.points > _STAND_IN_POINTS:
        most = int(_STAND_IN_POINTS ** (1 / box.ndim) + 0.5)
        reach = kernel.reach or _probe_reach(kernel, box)
        spanned = [min(n, max(most, math.ceil(2 * reach / h))) for n, h in zip(box.shape, box.spacing, strict=True)]
        sizes = [min(n, most) for n in spanned]
    sizes, spanned = (
        [-(-n // (1 + wall)) for n, wall in zip(each, folded.walls, strict=True)] for each in (sizes, spanned)
    )
    bounds = [(0, n * h) for n, h in zip(spanned, box.spacing, strict=True)]
    return Grid(sizes, bounds, comm=this_rank_alone(), precision=box.precision, boundary=folded.boundary)


def _probe_reach(kernel: Interaction, box: Box) -> float:
    """Return the distance up to which γ is above round-off, along the axes and the diagonals."""
    distances = np.geomspace(min(box.spacing) / 2, max(box.lengths) / 2, 1000)
    with np.errstate(all="ignore"):
        rays = [
            np.broadcast_to(abs(kernel(*(step * distances for step in direction))), distances.shape)
            for direction in product((-1, 0, 1), repeat=box.ndim)
            if any(direction)
        ]
    heights = np.max(rays, axis=0)
    return float(distances[heights > 1e-17 * heights.max()].max(initial=0))
