"""Legacy .vtk, NRRD, MetaImage and MRC files, through SimpleITK, which is imported when one is met."""

import locale
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pac_mpi.errors import InputError
from pac_mpi.grid.decomposition import Piece, extent
from pac_mpi.io.readers.axes import placed
from pac_mpi.io.readers.base import StoredArray, WholeArray, missing_extra, require_numbers
from pac_mpi.io.readers.itk_checks import Layout, checked_head, examine
from pac_mpi.io.readers.limits import require_decodable, require_plausible_shape

_IMAGE_IOS = {"legacy VTK": "VTKImageIO", "NRRD": "NrrdImageIO", "MetaImage": "MetaImageIO", "MRC": "MRCImageIO"}


def open_with_itk(path: Path, kind: str) -> StoredArray:
    """Open the image in a file of the format `kind`, placed as its header says."""
    head = checked_head(path, kind)
    with _reader(path, kind) as reader:
        reader.ReadImageInformation()
    import SimpleITK as sitk

    size, ndim = reader.GetSize(), reader.GetDimension()
    if reader.GetNumberOfComponents() != 1 or ndim > 3:
        raise InputError(f"{path} does not hold one number a point; save a scalar image of up to three axes")
    require_plausible_shape(path, size)
    dtype = sitk.GetArrayViewFromImage(sitk.Image([1, 1], reader.GetPixelID())).dtype
    require_numbers(str(path), dtype)
    layout, missing = examine(path, kind, head, size, dtype.itemsize), 3 - ndim
    shape = tuple(max(1, each - layout.on_cells) for each in (*size, *[1] * missing))[::-1]
    stored: StoredArray
    if layout.is_seekable:
        stored = _SeekableImage(path, kind, shape, size)
    else:
        require_decodable(path, "an image", whole_bytes := math.prod(size) * dtype.itemsize)
        stored = WholeArray(partial(_load, path, kind, layout, math.prod(shape)), shape, 2 * whole_bytes)
    stored.header_warnings = layout.warnings
    direction = np.eye(3)
    direction[:ndim, :ndim] = np.reshape(reader.GetDirection(), (ndim, ndim))
    spacing, origin = np.array([*reader.GetSpacing(), *[1] * missing]), [*reader.GetOrigin(), *[0] * missing]
    return placed(path, stored, spacing[layout.axes], origin, direction[:, layout.axes], on_cells=layout.on_cells)


class _SeekableImage(StoredArray):
    """An image whose values lie uncompressed in its file, where ITK reads only the region that is asked for."""

    transposed = True

    def __init__(self, path: Path, kind: str, shape: tuple[int, ...], size: tuple[int, ...]) -> None:
        self._path, self._kind, self.shape, self._ndim = path, kind, shape, len(size)

    def __getitem__(self, piece: Piece) -> np.ndarray:
        import SimpleITK as sitk

        region = piece[::-1][: self._ndim]
        with _reader(self._path, self._kind) as reader:
            reader.SetExtractIndex([int(part.start) for part in region])
            reader.SetExtractSize([int(size) for size in extent(region)])
            return np.asarray(sitk.GetArrayFromImage(reader.Execute())).reshape(extent(piece))


def _load(path: Path, kind: str, layout: Layout, points: int) -> np.ndarray:
    import SimpleITK as sitk

    if layout.value_check:
        layout.value_check()
    with _reader(path, kind) as reader:
        # ITK takes the values of cells for those of the first so many points.
        return np.asarray(sitk.GetArrayFromImage(reader.Execute())).ravel()[:points]


@contextmanager
def _reader(path: Path, kind: str) -> Iterator[Any]:
    """Yield SimpleITK's reader of `path`, and keep only the last line of its errors, which has the cause."""
    try:
        import SimpleITK as sitk
    except ImportError:
        raise missing_extra(path, "SimpleITK") from None
    reader = sitk.ImageFileReader()
    reader.SetImageIO(_IMAGE_IOS[kind])
    users_locale = locale.setlocale(locale.LC_ALL)
    with _plain_name(path) as name:
        reader.SetFileName(name)
        try:
            yield reader
        except RuntimeError as error:
            lines = [line for line in str(error).splitlines() if line and not line.startswith("Reason:")]
            raise OSError(lines[-1].rpartition("): ")[2].replace(name, path.name)) from error
        finally:
            # ITK's reader of VTK files leaves the process in the C locale, where Python's text files are ASCII.
            locale.setlocale(locale.LC_ALL, users_locale)


@contextmanager
def _plain_name(path: Path) -> Iterator[str]:
    """Yield a name for `path` that ITK can open. One that is not UTF-8 aborts it, and it splits one at a backslash."""

    def is_plain(name: str) -> bool:
        return name.isprintable() and "\\" not in name and os.fsencode(name) == name.encode()

    with ExitStack() as stack:
        name = str(path)
        if not is_plain(name):
            # Through the folder if that is enough, since a header may name a file of values beside it.
            target, rest = (path.parent, f"/{path.name}") if is_plain(path.name) else (path, "")
            stack.callback(os.close, descriptor := os.open(target, os.O_RDONLY))
            name = f"/proc/self/fd/{descriptor}{rest}"
        yield name
