"""The order in which a chain of sweeps can share one pass through memory, if each reads only its nearest neighbours.

The field is cut into slabs along x. Each sweep follows one slab behind the last, while that slab is still in a cache.
The ends of a rank's block need halos, so each sweep leaves one more slab at both ends than the last, for afterwards:

    sweep 2   e e e . . . . e e e
    sweep 1   e e . . . . . . e e
    sweep 0   e . . . . . . . . e
"""

from collections.abc import Iterator


def interior_order(sweeps: int, slabs: int) -> Iterator[tuple[int, int]]:
    """Yield each sweep and slab that needs no halo, once the sweep before has passed that slab and both neighbours."""
    for front in range(1, slabs - 1):
        for sweep in range(min(sweeps, (front + 1) // 2)):
            yield sweep, front - sweep


def end_slabs(sweep: int, slabs: int) -> list[int]:
    """Return the slabs that `interior_order` leaves out of a sweep."""
    return [slab for slab in range(slabs) if min(slab, slabs - 1 - slab) <= sweep]
