"""A dataset in an HDF5 file: a checkpoint, VTKHDF, DREAM.3D, MATLAB v7.3, netCDF-4 or any other."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from pac_mpi.errors import InputError
from pac_mpi.grid.decomposition import Piece
from pac_mpi.io.formats import checkpoint, snapshot
from pac_mpi.io.formats.brick_view import BrickView
from pac_mpi.io.readers.axes import Rearranged, placed
from pac_mpi.io.readers.base import Geometry, StoredArray, chosen_dataset, require_numbers
from pac_mpi.io.readers.limits import require_decodable, require_plausible_shape
from pac_mpi.io.storage.checksum import partial_checksum
from pac_mpi.io.storage.chunks import read_chunked
from pac_mpi.io.storage.reading import (
    Checksummed,
    DamagedError,
    open_to_read,
    require_checksum,
    reread_on_damage,
    verify,
)
from pac_mpi.support.parallel import on_root


def open_hdf5(path: Path, dataset: str | None, field_name: str) -> StoredArray:
    """Open `dataset`, or else the only one, or in a checkpoint or VTKHDF the one called `field_name`."""
    with open_to_read(path) as file:
        is_checkpoint, is_vtk = "header_sha256" in file.attrs, "VTKHDF" in file
        is_dream3d = path.suffix == ".dream3d" or "DataContainers" in file or "DataStructure" in file
        if is_checkpoint and any(isinstance(each, h5py.Group) for each in file.values()):
            return _Bricks(path, dataset or field_name)
        if dataset and isinstance(file.get(dataset), h5py.Dataset):
            found = file[dataset]
        else:
            names = _vtk_arrays(file) if is_vtk else _dream3d_arrays(file) if is_dream3d else _datasets_in(file)
            # A checkpoint's only field is no stand-in for another.
            dataset = dataset or (field_name if is_checkpoint else None)
            default = field_name if is_vtk else "FeatureIds" if field_name == "grain" else None
            found = file[names[chosen_dataset(path, list(names), dataset, default)]]
        is_snapshot = is_vtk and "checksums" in file.attrs
        if is_checkpoint:
            stored = _Dataset(path, found, checkpoint.read_header)
            stored.geometry = _geometry_of_checkpoint(path, len(stored.shape))
            return stored
        if is_snapshot and file.attrs.get("format_version", 0) > 2:
            stored = _Chunks(path, found)
        else:
            stored = _Dataset(path, found, snapshot.read_header if is_snapshot else None)
        if is_vtk and "WholeExtent" in file["VTKHDF"].attrs:
            return _as_vtk_image(path, stored, found, is_snapshot)
        if (is_dream3d or "TupleDimensions" in found.attrs) and found.ndim in (3, 4):
            return _as_dream3d_image(path, stored, found)
        # MATLAB stores A(i, j, k) at [k, j, i].
        stored.transposed = is_vtk or "MATLAB_class" in found.attrs
        return _by_named_axes(stored, found)


class _Dataset(StoredArray):
    """A dataset in its stored order. With `read_header`, it is verified by the pieces that are read anyway."""

    def __init__(self, path: Path, found: h5py.Dataset, read_header: Callable[[Path], Checksummed] | None) -> None:
        require_numbers(f"{path}:{found.name}", found.dtype)
        self._path, self._name, self.shape, self._read_header = path, found.name, found.shape or (), read_header
        sources = _source_files(path, found)
        source_bytes = sum(each.stat().st_size for each in sources if each.exists())
        stored_bytes = math.inf if self.is_tiled else found.file.id.get_filesize() + source_bytes
        require_plausible_shape(path, self.shape, stored_bytes)
        if missing := [each for each in sources if not each.exists()]:
            self.header_warnings = (
                f"{path} takes values from {missing[0]}, which is missing, so they may read as 0; copy that file too",
            )
        if found.chunks and found.id.get_create_plist().get_nfilters():
            self.held_bytes = math.prod(found.chunks) * found.dtype.itemsize
            require_decodable(path, "a compressed chunk", self.held_bytes)
        self._dataset: h5py.Dataset | None = None
        self._checksum_share = 0

    def __getitem__(self, piece: Piece) -> np.ndarray:
        values = np.asarray(self._opened()[piece])
        if self._read_header:
            self._checksum_share += partial_checksum(values, piece, self.shape, values.dtype.newbyteorder("="))
        return values

    def verify(self, comm: MPI.Intracomm) -> None:
        read_header, self._read_header, name = self._read_header, None, self._name[1:]
        if read_header is None:
            return
        with _refusing_damage(), reread_on_damage(comm, self._path, read_header):
            if expected := on_root(comm, lambda: read_header(self._path).checksums.get(name)):
                require_checksum(comm, self._path, name, self._checksum_share, expected)

    def close(self) -> None:
        if self._dataset is not None:
            self._dataset.file.close()

    def _opened(self) -> h5py.Dataset:
        if self._dataset is None:
            self._dataset = open_to_read(self._path)[self._name]
        return self._dataset


class _Chunks(_Dataset):
    """A dataset of a compressed snapshot, which is verified by its chunks."""

    is_tiled = True

    def __init__(self, path: Path, found: h5py.Dataset) -> None:
        super().__init__(path, found, None)

    def __getitem__(self, piece: Piece) -> np.ndarray:
        return read_chunked(self._opened(), piece)

    def verify(self, comm: MPI.Intracomm) -> None:
        with _refusing_damage():
            verify(comm, self._path, snapshot.read_header)


class _Bricks(StoredArray):
    """A field of a checkpoint on bricks. Each piece is verified as it is read."""

    is_tiled = True

    def __init__(self, path: Path, name: str) -> None:
        with _refusing_damage():
            self._path, self._header = path, checkpoint.read_header(path)
            self._name = chosen_dataset(path, list(checkpoint.shown_dtypes(path, self._header)), name.strip("/"))
        self.shape = tuple(self._header.shape)
        require_plausible_shape(path, self.shape)
        self.geometry = _geometry_of_checkpoint(path, len(self.shape))
        self._view: BrickView | None = None

    def __getitem__(self, piece: Piece) -> np.ndarray:
        with _refusing_damage():
            self._view = self._view or BrickView(self._path, self._header, self._name)
            return self._view[piece]

    def close(self) -> None:
        self._view = None


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except DamagedError as error:
        raise InputError(f"{error}; use another checkpoint or snapshot") from None


def _source_files(path: Path, found: h5py.Dataset) -> list[Path]:
    """Return the other files that hold the values of a virtual or an external dataset, where HDF5 looks for them."""
    names = {each.file_name for each in found.virtual_sources()} - {"."} if found.is_virtual else set()
    places = [(path.parent / name, Path(name), path.parent / Path(name).name) for name in sorted(names)]
    external = {Path(name) for name, _, _ in found.external or ()}
    return [*(next(filter(Path.exists, each), each[0]) for each in places), *external]


def _datasets_in(group: h5py.Group) -> dict[str, str]:
    """Return the full path of each dataset below `group`, by its path from there. Axes' coordinates are left out."""
    paths: dict[str, str] = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not item.is_scale:
            paths[name] = item.name

    group.visititems(note)
    return paths


def _vtk_arrays(file: h5py.File) -> dict[str, str]:
    """Return the paths of the arrays of points and of cells, by name. If both have a name, it is the points'."""
    groups = [file["VTKHDF"][kind] for kind in ("CellData", "PointData") if kind in file["VTKHDF"]]
    return {name: path for group in groups for name, path in _datasets_in(group).items()}


def _dream3d_arrays(file: h5py.File) -> dict[str, str]:
    """Return the paths of the arrays of voxels, each by its last name if that is unique."""
    paths = _datasets_in(file)
    paths = {name: path for name, path in paths.items() if file[path].ndim > 2} or paths
    last_names = [name.rpartition("/")[2] for name in paths]
    return {
        last if last_names.count(last) == 1 else name: paths[name] for name, last in zip(paths, last_names, strict=True)
    }


def _geometry_of_checkpoint(path: Path, ndim: int) -> Geometry | None:
    try:
        box = checkpoint.read_header(path).box()
    except DamagedError:
        return None  # `verify` reports it, once it has ruled out a failure to read.
    return Geometry(box.spacing, tuple(low for low, _ in box.bounds), in_grid_units=True) if box.ndim == ndim else None


def _as_vtk_image(path: Path, stored: _Dataset, found: h5py.Dataset, is_snapshot: bool) -> StoredArray:
    image, on_cells = found.file["VTKHDF"].attrs, "/CellData/" in found.name
    first, last = np.reshape(image["WholeExtent"], (3, 2)).T
    shape = np.maximum(1, last - first + (not on_cells)).tolist()
    # Writers differ in which axes of length 1 they store.
    long_axes = [axis for axis, size in enumerate(stored.shape) if size > 1]
    if [stored.shape[axis] for axis in long_axes] != [size for size in shape[::-1] if size > 1]:
        raise InputError(f"{path}:{found.name} does not hold one number a point; save a scalar array, at one time")
    volume = Rearranged(stored, [long_axes.pop() if size > 1 else None for size in shape])
    place = image.get("Spacing", [1] * 3), image.get("Origin", [0] * 3), image.get("Direction")
    return placed(path, volume, *place, first_index=first, on_cells=on_cells, in_grid_units=is_snapshot)


def _as_dream3d_image(path: Path, stored: _Dataset, found: h5py.Dataset) -> StoredArray:
    """DREAM.3D stores [z, y, x, component], and the geometry two groups above."""
    if stored.shape[3:] not in ((), (1,)):
        raise InputError(f"{path}:{found.name} has {stored.shape[3]} numbers a point; name a dataset that has one")
    volume, container = Rearranged(stored, [2, 1, 0]), found.parent.parent
    # Version 6 has datasets for it, and DREAM3D-NX has attributes.
    for source, prefix in (container.get("_SIMPL_GEOMETRY", {}), ""), (container.attrs, "_"):
        if f"{prefix}SPACING" in source:
            spacing, origin = (np.ravel(source.get(prefix + key, [0] * 3)) for key in ("SPACING", "ORIGIN"))
            return placed(path, volume, spacing, origin, on_cells=True)
    return volume


def _by_named_axes(stored: _Dataset, found: h5py.Dataset) -> StoredArray:
    """Order the axes by their names, if the file calls them x, y and z, and apply any coordinates along them."""
    scales = [_scale_of(dimension) for dimension in found.dims]
    names = [
        (dimension.label or ("" if scale is None else scale.name.rpartition("/")[2])).lower()
        for dimension, scale in zip(found.dims, scales, strict=True)
    ]
    # Fiji and ilastik have attributes of their own.
    voxel = np.ravel(found.attrs.get("element_size_um", ()))[::-1]
    if "axistags" in found.attrs:
        names = [axis["key"] for axis in json.loads(found.attrs["axistags"])["axes"]]
    elif voxel.size == found.ndim == 3 and not any(names):
        names = ["z", "y", "x"]
    axes = [names.index(name) for name in "xyz" if name in names]
    if len(names) != found.ndim or len(axes) < 2 or math.prod(stored.shape[axis] for axis in axes) != found.size:
        return stored
    steps = [_step_along(scales[axis]) for axis in axes]
    view = Rearranged(stored, axes, [axis for axis, step in zip(axes, steps, strict=True) if step < 0])
    spacing = voxel[: len(axes)] if voxel.size == 3 and (voxel > 0).all() else np.abs(steps)
    view.geometry = Geometry(tuple(spacing.tolist()))
    return view


def _scale_of(dimension: Any) -> h5py.Dataset | None:
    """Return the dataset of an axis's coordinates. One that was copied from another file has lost them."""
    with suppress(RuntimeError, KeyError, ValueError, OSError):
        return dimension[0] if len(dimension) and dimension[0].name else None
    return None


def _step_along(scale: h5py.Dataset | None) -> float:
    """Return the mean step between the coordinates in `scale`, or NaN if it has none."""
    if scale is None or scale.ndim != 1 or scale.size < 2 or scale.dtype.kind not in "iuf":
        return math.nan
    return (float(scale[-1]) - float(scale[0])) / (len(scale) - 1) or math.nan
