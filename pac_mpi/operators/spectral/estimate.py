"""The estimated time of a sweep by the FFT, and the slabs or pencils on which that is least.

It is arithmetic on sizes, so every run chooses alike. Times are in nanoseconds, on the rank that holds the most.
"""

import math
from collections.abc import Iterable

from pac_mpi.grid import Box, Partition
from pac_mpi.grid.decomposition import largest_block
from pac_mpi.operators.base import Interaction
from pac_mpi.operators.network import Estimate, network_time
from pac_mpi.operators.spectral.layout import Band, busiest_layout, full_band, kept_modes
from pac_mpi.operators.spectral.symbol import summarise_product

# The cost of a call to an all-to-all exchange, beside its messages.
_PER_EXCHANGE = 10_000
# Near a tie slabs are better, as each is one stretch of a file.
_SLAB_PREFERENCE = 1.03


def expected_band(kernel: Interaction, box: Box, every_mode: bool, error: float) -> Band:
    """Return the band that the FFT will keep; or all modes, if only sampling the kernel on the ranks could tell."""
    factors = None if every_mode else kernel.symbol_factors(box.unfolded())
    return summarise_product(box, factors, error).band if factors else full_band(box)


def fastest_layout(box: Box, band: Band, layouts: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
    """Return the one of some slabs and pencils on which a sweep is estimated to be fastest."""
    return min(layouts, key=lambda layout: sum(_estimate(box, band, layout)) * _SLAB_PREFERENCE ** (layout[1] > 1))


def spectral_estimate(grid: Partition, band: Band) -> Estimate:
    """Estimate a sweep on a divided grid. If that divides the last axis, the field also moves to pencils and back."""
    arithmetic, network = _estimate(grid, band, grid.in_pencils().process_grid)
    if not grid.has_whole_lines:
        network += network_time(grid.ranks, 2 * grid.field_bytes, 2 * grid.ranks_along[-1])
    return Estimate(arithmetic, network)


def _estimate(box: Box, band: Band, process_grid: tuple[int, ...]) -> Estimate:
    ranks, itemsize = math.prod(process_grid), box.dtype.itemsize
    block_bytes = math.prod(largest_block(box.shape, process_grid)) * itemsize
    if box.ndim == 1:
        per_double = 1.2 * math.log2(box.points) + _for_large_primes(box.points)
        return Estimate(per_double * ranks * block_bytes / 8, network_time(ranks, (ranks - 1) * block_bytes, ranks - 1))
    shape = box.unfolded().shape
    kept = kept_modes(shape, band)
    # The share of the lines that is left for the FFTs along x, y and z.
    shares = [min(1, 2 * math.prod(kept[axis:]) / math.prod(shape[axis:])) for axis in range(1, box.ndim)] + [1]
    per_double = 5 + 10 * (box.shape[-1] % 2) + shares[0] * 3.7 * box.ndim
    per_double += sum(share * _for_large_primes(size) for share, size in zip(shares, box.shape, strict=True))
    # The ranks along y are consecutive, so on pencils their exchange may stay within a node.
    exchanges = zip(busiest_layout(box, band, process_grid).sent(), (ranks, process_grid[1]), strict=True)
    network = sum(
        _PER_EXCHANGE * sent.exchanges + network_time(spanned, sent.bytes, sent.messages) for sent, spanned in exchanges
    )
    return Estimate(per_double * block_bytes / 8, network)


def _for_large_primes(size: int) -> float:
    """Return the extra time per point of the FFTs along an axis, if its size has a prime factor above 31."""
    for factor in range(2, 32):
        while size % factor == 0:
            size //= factor
    return 0.7 * min(size, 100) if size > 1 else 0
