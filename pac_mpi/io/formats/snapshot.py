"""The format of one snapshot: VTKHDF image data."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np

from pac_mpi.errors import InputError
from pac_mpi.grid import Grid
from pac_mpi.io.storage.file_order import FileOrder
from pac_mpi.io.storage.reading import examining
from pac_mpi.io.storage.shared_file import write_together

FORMAT_VERSION = 2
"""The newest version that is read. A snapshot is written in the oldest that can hold it."""
SUFFIX = ".vtkhdf"
POINT_DATA = "VTKHDF/PointData"


@dataclass(frozen=True)
class Header:
    """What a snapshot holds beside the values of its fields."""

    step: int
    time: float
    shape: list[int]
    """The number of points along x, y and z, as far as the grid has those axes."""
    origin: list[float]
    spacing: list[float]
    """The spacing along x, y and z. It has three entries on any grid, as does `origin`."""
    dtype: str
    fields: list[str]
    checksums: dict[str, str] = field(default_factory=dict)
    """The checksum of each dataset, by its path in the file. Older files have none."""

    def axes(self) -> tuple[np.ndarray, ...]:
        """Return the coordinates along each axis."""
        return tuple(self.origin[axis] + self.spacing[axis] * np.arange(size) for axis, size in enumerate(self.shape))


def stored_axes(shape: Sequence[int]) -> list[int]:
    """Return the axes of the datasets for a grid of `shape`, in the file's order, with 0 for x.

    VTK cannot read a dataset that has an axis for a y or a z of one point, so those are left out.
    """
    return [axis for axis in reversed(range(len(shape))) if axis == 0 or shape[axis] > 1]


def write_snapshot(
    grid: Grid, path: Path, fields: Mapping[str, np.ndarray], step: int, time: float, stride: int, dtype: np.dtype
) -> Header:
    """Write every `stride`-th point of the ranks' blocks `fields`, and return the file's header. Collective."""
    # VTK stores [z, y, x]. A rotated `Direction` would spare the transposition, but misplaces contours.
    order, missing = FileOrder(grid, transposed=True, stride=stride), 3 - grid.ndim
    origin = list(grid.origin) + [0.0] * missing
    spacing = [float(h * stride) for h in grid.spacing] + [1.0] * missing
    header = Header(step, float(time), list(order.shape[::-1]), origin, spacing, dtype.name, u_first(fields))
    stored_shape = tuple(header.shape[axis] for axis in stored_axes(header.shape))

    def describe(file: h5py.File, checksums: dict[str, str]) -> None:
        file.attrs.update(format_version=1, step=step, time=time)
        if len(stored_shape) < grid.ndim:
            # A reader of version 1 would take the datasets' shape for the grid's.
            file.attrs.update(format_version=2, shape=header.shape)
        file.attrs["checksums"] = np.bytes_(json.dumps(checksums))
        file.create_group("VTKHDF").create_group("PointData").attrs["Scalars"] = np.bytes_("u")
        file["VTKHDF"].attrs.update(
            Version=[1, 0],
            Type=np.bytes_("ImageData"),
            WholeExtent=[end for size in (*header.shape, *[1] * missing) for end in (0, size - 1)],
            Origin=origin,
            Spacing=spacing,
            Direction=np.eye(3).ravel(),
        )

    blocks = {f"{POINT_DATA}/{name}": block for name, block in fields.items()}
    write_together(order, path, blocks, describe, dtype, stored_shape)
    return header


def read_header(path: Path) -> Header:
    """Return the header of the snapshot at `path`. Not collective."""
    with examining(path) as file:
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{path} has format_version {version}, which is newer than this pac_mpi reads; upgrade it")
        image, datasets = file["VTKHDF"].attrs, {name: file[POINT_DATA][name] for name in file[POINT_DATA]}
        return Header(
            int(file.attrs["step"]),
            float(file.attrs["time"]),
            file.attrs["shape"].tolist() if version > 1 else list(datasets["u"].shape[::-1]),
            image["Origin"].tolist(),
            image["Spacing"].tolist(),
            datasets["u"].dtype.name,
            u_first(datasets),
            json.loads(bytes(file.attrs["checksums"])) if "checksums" in file.attrs else {},
        )


def u_first(names: Iterable[str]) -> list[str]:
    """Return the names of fields in the order in which they are shown: u, and then the others by name."""
    return sorted(names, key=lambda name: (name != "u", name))
