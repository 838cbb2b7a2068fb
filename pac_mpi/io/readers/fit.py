"""Whether the shape and the geometry of a file fit a grid."""

from collections.abc import Iterable, Sequence
from itertools import permutations
from pathlib import Path

import numpy as np

from pac_mpi.errors import InputError
from pac_mpi.grid import Box
from pac_mpi.io.readers.base import Geometry, StoredArray

# Ratios of lengths that differ by less than this factor count as equal.
_SLACK = 1.02


def check_fit(path: Path, stored: StoredArray, box: Box, resample: bool) -> list[str]:
    """Refuse an array that cannot fill `box`, and return warnings of how it would be distorted or moved."""
    shape, warnings = stored.xyz_shape, []
    if shape != box.shape:
        mismatch = f"{path} holds a field of shape {shape}, but the grid's is {box.shape}"
        if len(shape) != box.ndim:
            raise InputError(f"{mismatch}; change grid.shape")
        cause = _cause_of_mismatch(stored, box)
        if not resample:
            raise InputError(f"{mismatch}; {cause or 'change grid.shape, or set resample = true'}")
        # If the box has the file's proportions, only the grid's cells differ from the file's.
        if cause and not _are_proportional(_sides(stored), box.lengths):
            warnings.append(f"{mismatch}, and it is stretched to fit; {cause}")
    if stored.geometry and not warnings:
        warnings += _geometry_warnings(path, stored.geometry, np.array(shape), box)
    return warnings


def _cause_of_mismatch(stored: StoredArray, box: Box) -> str | None:
    """Return a likely cause, with its remedy, of a difference in shape that resampling would not mend."""
    shape = stored.xyz_shape
    if stored.missing_slices and box.ndim == 3 and box.shape[2] > 1:
        return stored.missing_slices
    if not _are_proportional(shape, box.shape) or sorted(shape) == sorted(box.shape):
        for order in permutations(range(box.ndim)):
            if _are_proportional([shape[axis] for axis in order], box.shape) and list(order) != sorted(order):
                return (
                    "it looks like a transposition: an array is read as [x, y, z], and a stack of images as columns, "
                    f"rows and pages. Reorder the file's axes, as numpy.transpose(field, {order}) does, or those of "
                    "grid.shape and grid.bounds"
                )
    return None


def _sides(stored: StoredArray) -> np.ndarray:
    """Return the lengths of the array along x, y and z, with cubic cells unless the file gives all of its spacing."""
    spacing = stored.geometry.spacing if stored.geometry and np.isfinite(stored.geometry.spacing).all() else 1.0
    return np.multiply(stored.xyz_shape, spacing)


def _are_proportional(first: Sequence[float] | np.ndarray, second: Sequence[float]) -> bool:
    ratios = np.divide(first, second)
    return bool(ratios.max() < _SLACK * ratios.min())


def _geometry_warnings(path: Path, geometry: Geometry, shape: np.ndarray, box: Box) -> list[str]:
    """Compare the file's box with the grid's, allowing for another unit of length."""
    is_resampled = shape != box.shape
    axes = np.flatnonzero(np.isfinite(geometry.spacing) & (shape > 1) & (np.array(box.shape) > 1))
    # A spacing of 1 is what writers put when they know of none, as for an array that was made for this very grid.
    is_default = set(geometry.spacing) == {1} and geometry.corner is None and not is_resampled.any()
    if is_default or not axes.size:
        return []
    names, spacing = (
        " and ".join(", ".join("xyz"[axis] for axis in axes).rsplit(", ", 1)),
        np.take(geometry.spacing, axes),
    )
    sides, box_sides = shape[axes] * spacing, np.take(box.lengths, axes)
    # n points may be meant to span n − 1 cells. Any one scale between these two fits all axes.
    least, most = (box_sides / sides).max(), (box_sides / (sides - is_resampled[axes] * spacing)).min()
    has_same_unit = least < _SLACK and most > 1 / _SLACK
    if least > _SLACK * most or (geometry.in_grid_units and not has_same_unit):
        return [
            f"{path} has the spacing {_listed(spacing)} along {names}, so its sides are {_listed(sides)}, but the "
            f"box's are {_listed(box_sides)}, and it is stretched to fit; give grid.bounds the file's "
            + ("sides" if geometry.in_grid_units else "proportions")
        ]
    if geometry.corner is not None:
        scale, corner, low = (
            1 if has_same_unit else least,
            np.take(geometry.corner, axes),
            np.array(box.bounds)[axes, 0],
        )
        if (abs(scale * corner - low) > _SLACK * np.maximum(scale * spacing, np.take(box.spacing, axes))).any():
            return [
                f"{path} begins at ({_listed(corner)}) along {names}, but the box at ({_listed(low)}), and it is "
                f"moved to fit; if formulas or other files share its coordinates, begin grid.bounds at "
                f"({_listed(scale * corner)})"
            ]
    return []


def _listed(numbers: Iterable[float]) -> str:
    return ", ".join(f"{number:.6g}" for number in numbers)
