"""What every reader offers, and the checks that they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pac_mpi.errors import InputError
from pac_mpi.grid.decomposition import Piece


@dataclass(frozen=True)
class Geometry:
    """Where a file places its array, in its own unit of length. Entries run along x, y and z."""

    spacing: tuple[float, ...]
    """The distance between points, which is NaN along an axis of which the file says nothing."""
    corner: tuple[float, ...] | None = None
    """The lowest corner of the first point's cell, if the file gives an origin."""
    in_grid_units: bool = False
    """Whether pac_mpi wrote the file, so that its lengths should be the grid's own."""


class StoredArray(ABC):
    """An array in a file, which gives its values in their stored type, a piece at a time.

    It is indexed [z, y, x] if `transposed`, and else [x, y, z]. It holds no file open until it is indexed, so that one
    rank can make it and send it to the others.
    """

    shape: tuple[int, ...]
    transposed = False
    geometry: Geometry | None = None
    levels: tuple[float, float] | None = None
    """The values that stand for −1 and +1, if the format says."""
    held_bytes = 0
    """The memory that a rank needs to read any of the array, however little."""
    is_tiled = False
    """Whether the file holds small boxes, so that it is best read by boxes and not by planes."""
    header_warnings: tuple[str, ...] = ()
    """The warnings that show without reading any values."""
    missing_slices: str | None = None
    """Why the file may have been meant as several slices, though it reads as one, and the remedy."""

    @property
    def xyz_shape(self) -> tuple[int, ...]:
        """The sizes along x, y and z."""
        return self.shape[::-1] if self.transposed else self.shape

    @abstractmethod
    def __getitem__(self, piece: Piece) -> np.ndarray: ...

    def verify(self, comm: MPI.Intracomm) -> None:  # noqa: B027
        """Refuse the file if it fails a checksum. Collective, after the ranks have read each value just once."""

    def value_warnings(self, comm: MPI.Intracomm) -> list[str]:
        """Return why the values may not mean what the user thinks. Collective, after the ranks have read them all."""
        return []

    def close(self) -> None:  # noqa: B027
        """Release the file."""


class WholeArray(StoredArray):
    """An array [z, y, x] that cannot be read in parts. A rank that needs any of it calls `load`, once."""

    transposed = True

    def __init__(self, load: Callable[[], np.ndarray], shape: tuple[int, ...], held_bytes: int) -> None:
        self._load, self.shape, self.held_bytes = load, shape, held_bytes
        self._values: np.ndarray | None = None

    def __getitem__(self, piece: Piece) -> np.ndarray:
        if self._values is None:
            self._values = self._load().reshape(self.shape)
        return self._values[piece]

    def close(self) -> None:
        self._values = None


def require_numbers(what: str, dtype: np.dtype) -> None:
    """Refuse texts, records, complex numbers and Python objects."""
    if dtype.kind not in "biuf":
        held = "pickled Python objects, which are never loaded" if dtype.hasobject else f"values of type {dtype}"
        raise InputError(f"{what} holds {held}; it must hold real numbers or booleans")


def chosen_dataset(path: Path, names: Sequence[str], dataset: str | None, default: str | None = None) -> str:
    """Return `dataset` if it is given, or else `default` if the file has it, or else the only one of `names`."""
    if dataset is None and (default in names or len(names) == 1):
        dataset = default if default in names else names[0]
    if dataset is not None and dataset in names:
        return dataset
    wanted = f"has no dataset {dataset!r}" if dataset else "needs a dataset to be named"
    raise InputError(f"{path} {wanted}; set dataset to one of: {', '.join(names[:20]) or '(none)'}")


def missing_extra(path: Path, library: str) -> InputError:
    """Return the error for a file whose reader is not installed."""
    return InputError(
        f"{path} is read with {library}, from the extra [formats]; install it with `pip install '.[formats]'` in "
        f"pac_mpi's source, or `pip install {library}`"
    )
