"""TIFF, through tifffile. One rank finds the pages, and each decodes only the strips or tiles that it needs."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from pac_mpi.errors import InputError
from pac_mpi.grid.decomposition import extent
from pac_mpi.io.readers.images import Cache, Colours, Page, is_colour_table, luma, no_such_channel
from pac_mpi.io.readers.limits import require_decodable, require_few_planes
from pac_mpi.io.readers.logs import captured_log
from pac_mpi.io.readers.raw import FileBytes, RawArray
from pac_mpi.io.readers.tiff_metadata import declared_ome_planes, pixel_spacing

_JPEG = (6, 7, 33007, 34892)
_COLOURS: dict[int, Colours] = {
    PHOTOMETRIC.MINISWHITE: "inverted",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}


def tiff_pages(path: Path, channel: int | None, alone: bool) -> list[Page]:
    """Return the planes of a TIFF, without thumbnails. If it is `alone`, an OME file brings in the rest of its set."""
    with _refusing_lost_pages(), _opened(path) as file:
        spacing = pixel_spacing(file)
        if not alone and len(set(re.findall(r'FileName="([^"]*)"', file.ome_metadata or ""))) > 1:
            file.is_ome = False
        require_few_planes(path, declared_ome_planes(file))
        chosen = _main_series(path, file)
        require_few_planes(path, sum(each.size // each.keyframe.size * each.keyframe.imagedepth for each in chosen))
        planes = [plane for series in chosen for plane in _planes(path, series, channel)]
        imagej = file.imagej_metadata or {}
        if chosen[0].kind != "imagej" and not file.is_ome and sum(map(len, chosen)) < imagej.get("images", 1):
            raise EOFError(f"it has fewer than the {imagej['images']} images that it states")
        # tifffile groups plain pages by their compression too.
        pages = [page for _, page in (sorted(planes, key=lambda each: each[0]) if len(chosen) > 1 else planes)]
        tables = np.reshape(imagej.get("LUTs", ()), (-1, 3, 256))
        for page in pages:
            page.spacing = spacing
            page.has_colour_table |= len(tables) == 1 and is_colour_table(tables[0].T)
        return pages


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    # A directory is short. The default buffer is a block of the file system, which may be several pages long.
    with path.open("rb", buffering=256) as handle, tifffile.TiffFile(handle) as file:
        yield file


@contextmanager
def _refusing_lost_pages() -> Iterator[None]:
    """Raise if tifffile logs that a file is cut short. It would go on with the pages that it has."""
    with captured_log("tifffile") as logged:
        yield
    if any(re.search("invalid page offset|corrupted", text) for text in logged):
        raise EOFError("it is cut short, or its list of pages is damaged")


def _main_series(path: Path, file: Any) -> list[Any]:
    """Return the series of pages that make up the stack, without thumbnails."""

    def area(series: Any) -> int:
        return int(series.keyframe.imagelength * series.keyframe.imagewidth)

    found = [series for series in file.series if not series.keyframe.is_reduced] or file.series
    if not found:
        raise EOFError("it holds no image")
    largest = max(map(area, found))
    found = [series for series in found if len(series) > 1 or 4 * area(series) > largest]
    if len(found) > 1 and found[0].kind == "ome" and max(map(len, found)) > 1:
        raise InputError(f"{path} holds {len(found)} separate stacks; save the one that you want as a file of its own")
    return found


def _planes(path: Path, series: Any, channel: int | None) -> Iterator[tuple[int, Page]]:
    """Yield the planes of `series` along z, each after the number of its page in the file."""
    first = series.keyframe
    count, depth = series.size // first.size, first.imagedepth
    numbers = np.arange(count * depth)
    axes = {axis: size for axis, size in enumerate(series.shape) if series.axes[axis] not in "YXS" and size > 1}
    # Several axes that tifffile has no names for are still one row of pages.
    if math.prod(axes.values()) == len(numbers) and set(names := [series.axes[axis] for axis in axes]) - {"Q", "I"}:
        numbers = numbers.reshape(list(axes.values()))
        # A plain stack is often labelled as channels, so those run along z if nothing else does.
        if "C" in names and (len(names) > 1 or channel is not None):
            if channel is None or channel >= numbers.shape[names.index("C")]:
                raise no_such_channel(path, numbers.shape[names.index("C")], channel)
            numbers, channel = numbers.take([channel], names.index("C")), None
            names.remove("C")
        if len(names) > 1:
            raise InputError(f"{path} has the axes {series.axes}, of sizes {series.shape}; save one time point")
    for number in numbers.ravel().tolist():
        index, layer = divmod(number, depth)
        if series.is_truncated:
            plane = _describe(first, layer, channel)
            yield first.index, replace(plane, data_at=series.dataoffset + index * first.nbytes)
        elif (page := series[index]) is None:
            raise EOFError(f"plane {index + 1} of {count} is missing")
        else:
            yield page.index, _describe(page, layer, channel)


def _describe(page: Any, layer: int, channel: int | None) -> "_TiffPlane":
    """Return what any rank needs to read one `layer` of tifffile's `page`."""
    path, virtual = Path(page.parent.filehandle.path), page.is_virtual
    data_at = page.dataoffsets[0]
    if not virtual:
        if page.parent.filehandle.closed:
            page.parent.filehandle.open()
        # In a long stack, tifffile takes a page to be like the first without looking.
        page = page.aspage()
    page = page.keyframe
    if page.dtype is None or (virtual and not page.is_final):
        raise InputError(f"{path} has samples of an unknown type; save it with 8 or 16 bits, or as floats")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"{path} has the compression {getattr(page.compression, 'name', page.compression)}, which this tifffile "
            "cannot decode; `pip install --upgrade tifffile imagecodecs`, or save it with LZW or no compression"
        )
    # JPEG's decoder gives RGB. In any other YCbCr, the first sample is the grey.
    from_jpeg = page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG
    extras = [page.samplesperpixel - len(page.extrasamples) + at for at, kind in enumerate(page.extrasamples) if kind]
    is_grey = page.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
    if is_grey and channel is None and page.samplesperpixel > 1 + len(extras):
        raise no_such_channel(path, page.samplesperpixel, None)
    palette, has_colour_table = None, False
    if page.colormap is not None:
        # Some programs write a map of 8 bits, where TIFF asks for 16.
        colours = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        palette = luma(colours) if page.photometric == PHOTOMETRIC.PALETTE else None
        has_colour_table = is_colour_table(colours)
    held_bytes = 0 if page.is_final else math.prod(page.chunks) * page.dtype.itemsize
    require_decodable(path, "a compressed strip or tile", held_bytes)
    # tifffile saves an array as colours if its first or last axis has 3 or 4 points.
    may_be_slices = page.photometric == PHOTOMETRIC.RGB and (page.parent.is_shaped or page.shaped[0] > 1)
    orientation = int(page.tags.valueof("Orientation", 1))
    return _TiffPlane(
        path=path,
        size=(page.imagelength, page.imagewidth),
        dtype=page.dtype.newbyteorder(page.parent.byteorder),
        bits=page.bitspersample if isinstance(page.bitspersample, int) else 8,
        samples=page.samplesperpixel,
        colours="rgb" if from_jpeg else _COLOURS.get(page.photometric, "grey"),
        palette=palette,
        has_colour_table=has_colour_table,
        may_be_slices=may_be_slices and channel is None,
        alpha=extras[0] if extras else None,
        channel=channel,
        orientation=orientation if 1 <= orientation <= 8 else 1,
        held_bytes=held_bytes,
        shaped=page.shaped,
        layer=layer,
        directory_at=page.offset,
        data_at=data_at if page.is_final else None,
    )


@dataclass(kw_only=True)
class _TiffPlane(Page):
    shaped: tuple[int, ...]
    """The page's numbers of separate samples, layers, rows, columns and interleaved samples."""
    layer: int
    directory_at: int
    data_at: int | None
    """The offset of the page's values in the file, if they need no decoding."""

    def read(self, rows: slice, columns: slice, cache: Cache) -> np.ndarray:
        parts = [self._part(separate, rows, columns, cache) for separate in range(self.shaped[0])]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def _part(self, separate: int, rows: slice, columns: slice, cache: Cache) -> np.ndarray:
        _, layers, height, width, samples = self.shaped
        if self.data_at is not None:
            origin = self.data_at + (separate * layers + self.layer) * height * width * samples * self.dtype.itemsize
            return RawArray(FileBytes(self.path, origin), self.dtype, self.shaped[2:])[rows, columns, slice(0, samples)]
        page = cache.directories.get((self.path, self.directory_at), lambda: self._page(cache))
        deep, tall, wide = (
            (page.tiledepth, page.tilelength, page.tilewidth) if page.is_tiled else (1, page.rowsperstrip, width)
        )
        counts = [self.shaped[0], -(-layers // deep), -(-height // tall), -(-width // wide)]
        values = np.empty((*extent((rows, columns)), samples), page.dtype)
        for (row, into_rows, from_rows), (column, into_columns, from_columns) in product(
            _overlaps(rows, tall), _overlaps(columns, wide)
        ):
            index = int(np.ravel_multi_index((separate, self.layer // deep, row, column), counts))
            segment = self._segment(page, index, cache)
            values[into_rows, into_columns] = (
                page.nodata if segment is None else segment[self.layer % deep, from_rows, from_columns]
            )
        return values

    def _page(self, cache: Cache) -> Any:
        file = cache.file(self.path, _opened)
        file.filehandle.seek(self.directory_at)
        page = tifffile.TiffPage(file, index=0)
        # The decoder is made on first use, when the file may have been closed again.
        _ = page.decode
        return page

    def _segment(self, page: Any, index: int, cache: Cache) -> np.ndarray | None:
        def decode() -> Any:
            start, count = page.dataoffsets[index], page.databytecounts[index]
            data = bytes(FileBytes(self.path)(start, count)) if start and count else None
            return page.decode(data, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)[0]

        segment: np.ndarray | None = cache.pixels.get((self.path, self.directory_at, index), decode, self.held_bytes)
        return segment


def _overlaps(part: slice, size: int) -> Iterator[tuple[int, slice, slice]]:
    """For each segment of `size` that `part` meets, yield its number and the overlap, within `part` and within it."""
    for number in range(part.start // size, -(-part.stop // size)):
        low, high = max(part.start, number * size), min(part.stop, (number + 1) * size)
        yield number, slice(low - part.start, high - part.start), slice(low - number * size, high - number * size)
