"""Which engine is faster, by a model of a sweep's time. It is arithmetic on sizes, so every run chooses alike.

Times are in nanoseconds, on the rank that holds the most. The constants lie between those of processors with
256-bit and with 512-bit vectors, so that neither is far off near the crossover.
"""

import math

from pac_mpi.errors import InputError
from pac_mpi.grid import Partition
from pac_mpi.grid.box import BY_STENCIL
from pac_mpi.grid.decomposition import transform_layouts
from pac_mpi.operators.base import Interaction, Stencil
from pac_mpi.operators.network import Estimate, network_time
from pac_mpi.operators.spectral.estimate import expected_band, fastest_layout, spectral_estimate
from pac_mpi.operators.spectral.layout import Band, full_band
from pac_mpi.operators.stencil.halo import foreign_total
from pac_mpi.operators.stencil.loops import MARGIN_BYTES


def choose_engine_and_layout(kernel: Interaction, grid: Partition, every_mode: bool, error: float) -> Stencil | None:
    """Return the stencil to use, or None for an FFT, and divide `grid` to suit it if that is not divided yet.

    Collective on a Grid.
    """
    kernel.widths(grid)
    stencil = None if every_mode or grid.convolution in ("fft", "pfft") else kernel.stencil(grid.unfolded())
    if stencil is None and grid.convolution in BY_STENCIL:
        raise InputError(
            f'convolution = "{grid.convolution}" is not supported with Cahn-Hilliard; use "auto" or "fft"'
            if every_mode
            else f'convolution = "{grid.convolution}" serves Gaussian and local kernels, but not this '
            f'{type(kernel).__name__}; use "auto" or "fft"'
        )
    stencil = stencil and stencil.within(error)
    if grid.convolution == "pfft":
        return None
    band = expected_band(kernel, grid, every_mode, error) if grid.may_use_fft else full_band(grid)
    if not grid.is_divided():
        grid.divide_like(_best_division(kernel, grid, band, stencil))
    return None if stencil and _prefers_fft(kernel, grid, band, stencil, grid) else stencil


def stencil_estimate(stencil: Stencil, grid: Partition) -> Estimate:
    """Estimate a sweep by the stencil. It gives no credit for the overlap of halos and work, which depends on MPI."""
    block, itemsize = grid.largest_block, grid.dtype.itemsize
    taps = [2.0 * radius + 1 for radius in stencil.radii]
    if grid.ndim == 3:
        # The rows of the halo are filtered along z too.
        taps[2] *= 1 + 2 * stencil.radii[1] / block[1]
    # A row is filled up to whole vectors.
    filled = 1 + -block[-1] % (MARGIN_BYTES // itemsize) / block[-1]
    per_double = 1.4 * grid.ndim + 0.08 * (taps[0] + filled * sum(taps[1:]))
    halos = [foreign_total(grid, axis, radius) / grid.shape[axis] for axis, radius in enumerate(stencil.radii)]
    messages = sum(max(2, math.ceil(halo)) for halo in halos if halo)
    network = network_time(grid.ranks, sum(halos) * grid.field_bytes, messages)
    return Estimate(10_000 + per_double * grid.field_bytes / 8, network)


def _best_division(kernel: Interaction, grid: Partition, band: Band, stencil: Stencil | None) -> Partition:
    """Return `grid` divided for the faster engine. Each is judged on the layout that suits it."""
    if stencil and not grid.may_use_fft:
        return grid.divided_for(stencil.radii)
    for_fft = grid.divided_as(fastest_layout(grid, band, transform_layouts(grid.shape, grid.ranks)))
    if stencil is None:
        return for_fft
    for_halos = grid.divided_for(stencil.radii)
    return for_fft if _prefers_fft(kernel, for_fft, band, stencil, for_halos) else for_halos


def _prefers_fft(
    kernel: Interaction, grid: Partition, band: Band, stencil: Stencil, grid_of_stencil: Partition
) -> bool:
    # A symbol that is no product must be sampled to be judged. That of the nearest neighbours keeps every mode.
    if not grid.may_use_fft or not kernel.symbol_factors(grid):
        return False
    return sum(spectral_estimate(grid, band)) < sum(stencil_estimate(stencil, grid_of_stencil))
