"""Views of a stored array with its axes reordered, reversed, added or dropped."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from pac_mpi.errors import InputError
from pac_mpi.grid.decomposition import Piece, extent
from pac_mpi.io.readers.base import Geometry, StoredArray

_NEGLIGIBLE_DEGREES = 0.1
_PERMUTATIONS = [list(order) for order in permutations(range(3))]


class Rearranged(StoredArray):
    """A view whose x, y and z are the `axes` of `source`, counted as it is indexed. None adds an axis of length 1.

    Axes of `source` that are not named must have the length 1. Those in `reversed_axes` run backwards.
    """

    def __init__(self, source: StoredArray, axes: Sequence[int | None], reversed_axes: Collection[int] = ()) -> None:
        self._source, self._reversed = source, tuple(reversed_axes)
        # Pieces are slabs across the first index, so that should be the one that runs slower in the file.
        named = [axis for axis in axes if axis is not None]
        self.transposed = named[0] > named[-1] if len(named) > 1 else source.transposed
        self._axes = list(axes[::-1] if self.transposed else axes)
        self.shape = tuple(1 if axis is None else source.shape[axis] for axis in self._axes)
        self.levels, self.held_bytes, self.is_tiled = source.levels, source.held_bytes, source.is_tiled
        self.header_warnings, self.missing_slices = source.header_warnings, source.missing_slices

    def __getitem__(self, piece: Piece) -> np.ndarray:
        wanted = [slice(0, 1)] * len(self._source.shape)
        for axis, part, size in zip(self._axes, piece, self.shape, strict=True):
            if axis is not None:
                wanted[axis] = slice(size - part.stop, size - part.start) if axis in self._reversed else part
        named = [axis for axis in self._axes if axis is not None]
        values = np.flip(self._source[tuple(wanted)], self._reversed)
        return np.moveaxis(values, named, range(len(named))).reshape(extent(piece))

    def verify(self, comm: MPI.Intracomm) -> None:
        self._source.verify(comm)

    def value_warnings(self, comm: MPI.Intracomm) -> list[str]:
        return self._source.value_warnings(comm)

    def close(self) -> None:
        self._source.close()


def without_spare_axes(stored: StoredArray, ndim: int) -> StoredArray:
    """Return `stored` without axes of length 1 beyond `ndim`. The last in [x, y, z] is dropped first."""
    shape = stored.xyz_shape
    ones = [axis for axis, size in enumerate(shape) if size == 1]
    dropped = ones[::-1][: max(0, len(shape) - ndim)]
    if not dropped:
        return stored
    kept = [axis for axis in range(len(shape)) if axis not in dropped]
    view = Rearranged(stored, [len(shape) - 1 - axis if stored.transposed else axis for axis in kept])
    if geometry := stored.geometry:
        corner = geometry.corner and tuple(geometry.corner[axis] for axis in kept)
        view.geometry = replace(geometry, spacing=tuple(geometry.spacing[axis] for axis in kept), corner=corner)
    return view


def placed(
    path: Path,
    stored: StoredArray,
    spacing: ArrayLike,
    origin: ArrayLike,
    direction: ArrayLike | None = None,
    *,
    first_index: ArrayLike = 0,
    on_cells: bool = False,
    in_grid_units: bool = False,
) -> StoredArray:
    """Return a volume along the x, y and z of space, with its geometry, as VTK and ITK place it.

    Its value (i, j, k) lies at origin + direction·(spacing·(first_index + (i, j, k))), or fills the cell above that
    point if it is `on_cells`. An origin of 0 is what writers put when they know of none, and is not recorded.
    """
    matrix = np.eye(3) if direction is None else np.reshape(direction, (3, 3))
    if not all(np.all(np.abs(np.asarray(each, float)) < 1e50) for each in (spacing, origin, matrix)):
        raise InputError(f"{path} has a spacing, origin or direction that is not finite; correct it")
    steps = matrix.astype(float) * np.asarray(spacing, float)
    sizes, lengths = np.array(stored.xyz_shape), np.linalg.norm(steps, axis=0)
    # A plane may have no thickness.
    flat = (sizes == 1) & (lengths == 0)
    cosines = abs(steps) / np.where(lengths > 0, lengths, 1)
    along = max(_PERMUTATIONS, key=lambda columns: cosines[range(3), columns].sum())
    alignment = np.where(flat[along], 1, cosines[range(3), along]).min()
    if not alignment > 0:
        raise InputError(f"{path} has a spacing or a direction that spans no volume; correct it")
    signed = steps[range(3), along]
    axes = [2 - column if stored.transposed else column for column in along]
    view = Rearranged(stored, axes, [axis for axis, step in zip(axes, signed, strict=True) if step < 0])
    start = np.asarray(origin, float) + steps @ np.broadcast_to(first_index, 3)
    corner = start - (0 if on_cells else signed / 2) + np.minimum(signed, 0) * sizes[along]
    view.geometry = Geometry(
        tuple(np.where(flat, np.nan, lengths)[along].tolist()),
        tuple(corner.tolist()) if in_grid_units or start.any() else None,
        in_grid_units,
    )
    if (degrees := math.degrees(math.acos(min(1, alignment)))) > _NEGLIGIBLE_DEGREES:
        view.header_warnings += (
            f"the axes of {path} lie up to {degrees:.3g}° off x, y and z, and each is laid along the nearest of those; "
            "to keep the angle, resample it to an upright image first, as ParaView's Resample To Image does",
        )
    return view
