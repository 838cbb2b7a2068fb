"""Arrays in users' files, read a part at a time. There is a module for each format, imported when it is met."""

import re
from collections.abc import Sequence
from pathlib import Path

import h5py

from pac_mpi.errors import InputError
from pac_mpi.io.readers.axes import without_spare_axes
from pac_mpi.io.readers.base import StoredArray
from pac_mpi.io.readers.hdf5 import open_hdf5
from pac_mpi.io.readers.images import ImageStack, Page, ValueChoice
from pac_mpi.io.readers.limits import require_few_planes
from pac_mpi.io.readers.numpy_files import open_npy, open_npz
from pac_mpi.io.readers.slices import matching_files

# What the first bytes of each format match.
_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK",
    "TIFF": rb"II|MM",
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "BMP": rb"BM",
    "mat": rb"MATLAB 5",
    "NRRD": rb"NRRD000",
    "legacy VTK": rb"# vtk DataFile",
    "MetaImage": rb"(\s*\w+\s*=.*\n)*\s*NDims\s*=",
    "MRC": rb"(?s).{208}MAP[ \0]",
}
_IMAGES = ("TIFF", "PNG", "JPEG", "BMP")
_WITH_DATASETS = ("HDF5", "npz", "vti", "mat")


def open_array(path: Path, field_name: str, ndim: int, dataset: str | None, choice: ValueChoice) -> StoredArray:
    """Open the array in `path`, without those axes of length 1 that a grid of `ndim` axes has no use for."""
    paths, warnings = matching_files(path)
    kind = _format_of(paths[0])
    if dataset is not None and kind not in _WITH_DATASETS:
        raise InputError(
            f"{path} is not one HDF5, .npz, .vti or .mat file, so it has no dataset {dataset!r}; leave it out"
        )
    if kind in _IMAGES or len(paths) > 1:
        pages: list[Page] = []
        for each in paths:
            pages += _pages_of(each, choice.channel, alone=len(paths) == 1)
            require_few_planes(path, len(pages))
        stored: StoredArray = ImageStack(path, pages, choice)
    elif choice.channel is not None:
        raise InputError(f"{path} is not an image, so it has no channel {choice.channel}; leave channel out")
    else:
        stored = _open_volume(paths[0], kind, dataset, field_name)
    stored.header_warnings += warnings
    return without_spare_axes(stored, ndim)


def _format_of(path: Path) -> str:
    """Tell a file's format from its content. Only an old MRC file, which has no signature, is told by its name."""
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise InputError(f"{path} is empty; save or copy it again")
    if kind := next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, start)), None):
        return kind
    if h5py.is_hdf5(path):
        return "HDF5"
    if b"<VTKFile" in start:
        return "vti"
    if path.suffix.lower() in (".mrc", ".rec"):
        return "MRC"
    raise InputError(
        f"{path} is not a .npy, .npz, HDF5, .mat, .vti, .vtk, NRRD, MetaImage, MRC, TIFF, PNG, JPEG or BMP file "
        "(a pickle is never loaded); save it as one of those"
    )


def _open_volume(path: Path, kind: str, dataset: str | None, field_name: str) -> StoredArray:
    if kind == "npy":
        return open_npy(path)
    if kind == "npz":
        return open_npz(path, dataset)
    if kind == "HDF5":
        return open_hdf5(path, dataset, field_name)
    if kind == "vti":
        from pac_mpi.io.readers.vti import open_vti

        return open_vti(path, dataset, field_name)
    if kind == "mat":
        from pac_mpi.io.readers.matlab import open_mat

        return open_mat(path, dataset)
    from pac_mpi.io.readers.itk import open_with_itk

    return open_with_itk(path, kind)


def _pages_of(path: Path, channel: int | None, alone: bool) -> Sequence[Page]:
    kind = _format_of(path)
    if kind not in _IMAGES:
        raise InputError(f"{path} is not an image, and only images make a stack; name one file, or narrow the pattern")
    if kind == "TIFF":
        from pac_mpi.io.readers.tiff import tiff_pages

        return tiff_pages(path, channel, alone)
    from pac_mpi.io.readers.bitmaps import bitmap_pages

    return bitmap_pages(path, kind, channel)
