"""The sizes that a file may declare. Readers check them before they allocate or loop. docs/inputs.md states them."""

import math
from collections.abc import Sequence
from pathlib import Path

from pac_mpi.errors import InputError
from pac_mpi.support.memory import format_bytes

MOST_POINTS = 8192**3
MOST_PLANES = 100_000
MOST_BYTES_AT_ONCE = 1 << 31
# No compression packs a real scan so tightly. A small array may be blank, and is soon read.
MOST_POINTS_PER_BYTE = 100_000
_SMALL_ARRAY_POINTS = 1 << 27


def require_plausible_shape(path: Path, shape: Sequence[int], stored_bytes: float = math.inf) -> None:
    """Refuse an array that is larger than any scan, or than the `stored_bytes` of its files can hold."""
    points = math.prod(shape)
    declared = f"{path} declares {' × '.join(map(str, shape)):.80} points"
    if min(shape, default=1) < 1:
        raise InputError(f"{declared}, so it holds no values; save it again")
    if points > MOST_POINTS:
        raise InputError(f"{declared}, and the limit is {MOST_POINTS:.2g}; check that it is sound, or crop it")
    if points > max(_SMALL_ARRAY_POINTS, MOST_POINTS_PER_BYTE * stored_bytes):
        raise InputError(
            f"{declared} in {format_bytes(stored_bytes)}, and the limit is {MOST_POINTS_PER_BYTE:,} points a byte; "
            "check that its values were written, or save it without compression"
        )


def require_few_planes(path: Path, count: float) -> None:
    """Refuse a stack with more images than any scan has."""
    if count > MOST_PLANES:
        raise InputError(
            f"{path} declares {count:,.0f} images, and the limit for a stack is {MOST_PLANES:,}; check that it is "
            "sound, or save it as a .npy or HDF5 file"
        )


def require_decodable(path: Path, part: str, size: int) -> None:
    """Refuse a `part` of a file, such as "a block", that can only be decoded whole and has too many bytes for that."""
    if size > MOST_BYTES_AT_ONCE:
        raise InputError(
            f"{path} has {part} of {format_bytes(size)}, which a rank must decode at once, and the limit is "
            f"{format_bytes(MOST_BYTES_AT_ONCE)}; save it without compression as a .npy, HDF5 or TIFF file"
        )
