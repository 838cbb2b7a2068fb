"""Which engine is faster, by a model of a sweep's time. It is arithmetic on sizes, so every run chooses alike.

Times are in nanoseconds, on the rank that holds the most. The constants lie between those of processors with
256-bit and with 512-bit vectors, so that neither is far off near the crossover.
"""

import math
from typing import NamedTuple

from pac_mpi.errors import InputError
from pac_mpi.grid import Partition
from pac_mpi.grid.box import BY_STENCIL
from pac_mpi.operators.base import Interaction, Stencil
from pac_mpi.operators.spectral.layout import kept_modes
from pac_mpi.operators.spectral.symbol import summarise_product
from pac_mpi.operators.stencil.halo import foreign_total
from pac_mpi.operators.stencil.loops import MARGIN_BYTES

# So many ranks are taken to share a node's memory, and more a network.
_RANKS_ON_A_NODE = 64
_PER_BYTE_ON_A_NODE, _PER_BYTE_ON_A_NETWORK, _PER_MESSAGE = 0.3, 2.5, 2000


class Estimate(NamedTuple):
    """The estimated time of one sweep, in nanoseconds."""

    arithmetic: float
    network: float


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
    if stencil and not grid.is_divided():
        # Each engine is judged on the layout that suits it.
        for_halos = grid.divided_for(stencil.radii)
        for_fft = grid.divided_for(radii=None) if grid.may_use_fft else for_halos
        grid.divide_like(for_fft if _prefers_fft(kernel, for_fft, stencil, for_halos, error) else for_halos)
    return None if stencil and _prefers_fft(kernel, grid, stencil, grid, error) else stencil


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
    return Estimate(10_000 + per_double * grid.field_bytes / 8, _network(grid, sum(halos), messages))


def spectral_estimate(kernel: Interaction, grid: Partition, error: float = 0) -> Estimate:
    """Estimate a sweep by the FFT, for a kernel that has `symbol_factors`."""
    if not grid.has_whole_lines:
        # The field moves to pencils and back.
        arithmetic, network = spectral_estimate(kernel, grid.in_pencils(), error)
        return Estimate(arithmetic, network + _network(grid, 2, 2 * grid.ranks_along[-1]))
    box = grid.unfolded()
    factors = kernel.symbol_factors(box)
    assert factors
    if grid.ndim == 1:
        per_double = 1.2 * math.log2(grid.points) + _for_large_primes(grid.points)
        return Estimate(per_double * grid.ranks * grid.field_bytes / 8, _network(grid, grid.ranks - 1, grid.ranks - 1))
    kept = kept_modes(box.shape, summarise_product(box, factors, error).band)
    # The share of the lines that is left for the FFTs along x, y and z.
    shares = [min(1, 2 * math.prod(kept[axis:]) / math.prod(box.shape[axis:])) for axis in range(1, grid.ndim)] + [1]
    per_double = 5 + 10 * (grid.shape[-1] % 2) + shares[0] * 3.7 * grid.ndim
    per_double += sum(share * _for_large_primes(size) for share, size in zip(shares, grid.shape, strict=True))
    fields = 2 * sum(share * (1 - 1 / ranks) for share, ranks in zip(shares, grid.process_grid, strict=False))
    return Estimate(per_double * grid.field_bytes / 8, _network(grid, fields, 2 * (sum(grid.process_grid) - 2)))


def _prefers_fft(
    kernel: Interaction, grid: Partition, stencil: Stencil, grid_of_stencil: Partition, error: float
) -> bool:
    # A symbol that is no product must be sampled to be judged. That of the nearest neighbours keeps every mode.
    if not grid.may_use_fft or not kernel.symbol_factors(grid):
        return False
    return sum(spectral_estimate(kernel, grid, error)) < sum(stencil_estimate(stencil, grid_of_stencil))


def _network(grid: Partition, fields: float, messages: int) -> float:
    per_byte = _PER_BYTE_ON_A_NODE if grid.ranks <= _RANKS_ON_A_NODE else _PER_BYTE_ON_A_NETWORK
    return per_byte * fields * grid.field_bytes + _PER_MESSAGE * messages


def _for_large_primes(size: int) -> float:
    """Return the extra time per point of the FFTs along an axis, if its size has a prime factor above 31."""
    for factor in range(2, 32):
        while size % factor == 0:
            size //= factor
    return 0.7 * min(size, 100) if size > 1 else 0
