"""VTK's XML image data, as ParaView saves it. VTK's own reader is a large dependency, and reads all of an array."""

import base64
import lzma
import math
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal
from xml.parsers import expat

import numpy as np

from pac_mpi.errors import InputError
from pac_mpi.io.readers.axes import placed
from pac_mpi.io.readers.base import StoredArray, WholeArray, chosen_dataset
from pac_mpi.io.readers.limits import require_decodable, require_plausible_shape
from pac_mpi.io.readers.raw import Blocks, FileBytes, RawArray, Stream

MOST_ASCII_POINTS = 1 << 24

_TYPES = ("Float32", "Float64", *(f"{kind}{bits}" for kind in ("Int", "UInt") for bits in (8, 16, 32, 64)))


def open_vti(path: Path, dataset: str | None, field_name: str) -> StoredArray:
    """Open an array of the points or of the cells: `dataset`, or else the one called `field_name`, or the only one."""
    outline = _Outline(path)
    if outline.file.get("type") != "ImageData" or len(outline.extents) != 1:
        raise InputError(
            f"{path} is not VTK image data in one piece; in ParaView, resample to an image and save a .vti"
        )
    array = outline.arrays[name := chosen_dataset(path, list(outline.arrays), dataset, field_name)]
    if int(array.tags.get("NumberOfComponents", 1)) != 1 or array.tags.get("type") not in _TYPES:
        raise InputError(f"{path}:{name} does not hold one number a point; save a scalar array")
    ends = outline.extents[0]
    if len(ends) != 6:
        raise ValueError("its Extent does not have six numbers")
    # An image of one point along an axis still has one layer of cells.
    shape = tuple(
        high - low + (array.on_points or high == low) for low, high in zip(ends[::2], ends[1::2], strict=True)
    )
    require_plausible_shape(path, shape, path.stat().st_size)
    spacing, origin, direction = (
        np.array(outline.image.get(key, default).split(), float)
        for key, default in (("Spacing", "1 1 1"), ("Origin", "0 0 0"), ("Direction", "1 0 0 0 1 0 0 0 1"))
    )
    stored = _stored_values(path, outline, array, shape[::-1])
    return placed(path, stored, spacing, origin, direction, first_index=ends[::2], on_cells=not array.on_points)


def _stored_values(path: Path, outline: "_Outline", array: "_Array", shape: tuple[int, ...]) -> StoredArray:
    order: Literal["<", ">"] = ">" if outline.file.get("byte_order") == "BigEndian" else "<"
    dtype, points = np.dtype(array.tags["type"].lower()).newbyteorder(order), math.prod(shape)
    if array.tags["format"] == "ascii":
        if points > MOST_ASCII_POINTS:
            raise InputError(
                f"{path} has {points:,} points as text, and the limit is {MOST_ASCII_POINTS:,}; save it as binary"
            )
        length = array.stop - array.start
        return WholeArray(
            partial(_parsed, FileBytes(path, array.start), length, dtype), shape, 2 * length + 16 * points
        )
    appended = array.tags["format"] == "appended"
    source = FileBytes(path, outline.appended_at + int(array.tags["offset"]) if appended else array.start)
    header_type = np.dtype({"UInt32": "u4", "UInt64": "u8"}[outline.file.get("header_type", "UInt32")])
    is_base64, compressor = not appended or outline.encoding != "raw", outline.file.get("compressor")
    header, body = _header_and_body(source, is_base64, header_type.newbyteorder(order), bool(compressor))
    size, block_bytes = int(header[0]), 0
    if compressor:
        unpacker = _Unpacker(body, compressor, header)
        size, block_bytes, body = unpacker.total_bytes, unpacker.largest_bytes, Blocks(int(header[1]), unpacker)
        require_decodable(path, "a compressed block", block_bytes)
    if size != points * dtype.itemsize:
        raise ValueError(f"its array has {size} bytes, which does not fit its extent")
    stored = RawArray(body, dtype, shape, transposed=True)
    stored.held_bytes = 2 * block_bytes
    return stored


@dataclass
class _Array:
    tags: dict[str, str]
    on_points: bool
    start: int = 0
    stop: int = 0
    """If the values are text within the tag, they lie in the file from `start` to `stop`."""


class _EndOfXml(Exception):
    """Stops the parser at the appended data, which need not be XML."""


class _Outline:
    """The tags of a .vti file, without its values."""

    def __init__(self, path: Path) -> None:
        self.file: dict[str, str] = {}
        self.image: dict[str, str] = {}
        self.extents: list[list[int]] = []
        self.arrays: dict[str, _Array] = {}
        self.encoding, self.appended_at = "", 0
        self._within: list[str] = []
        self._array: _Array | None = None
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._begin, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._text, _refuse_entity
        with path.open("rb") as file, suppress(_EndOfXml):
            while chunk := file.read(1 << 16):
                parser.Parse(chunk)
            parser.Parse(b"", True)
        if self.appended_at:
            self.appended_at += FileBytes(path)(self.appended_at, 48).index(b"_") + 1

    def _begin(self, name: str, tags: dict[str, str]) -> None:
        self._end_array()
        if name == "VTKFile":
            self.file = tags
        elif name == "ImageData":
            self.image = tags
        elif name == "Piece":
            self.extents.append([int(end) for end in tags.get("Extent", "").split()])
        elif name == "DataArray" and self._within[-1] in ("PointData", "CellData"):
            self._array = _Array(tags, self._within[-1] == "PointData")
            self.arrays.setdefault(tags.get("Name", ""), self._array)
        elif name == "AppendedData":
            self.encoding, self.appended_at = tags["encoding"], self._parser.CurrentByteIndex + len("<AppendedData")
            raise _EndOfXml
        self._within.append(name)

    def _text(self, text: str) -> None:
        if self._array and not self._array.start and text.strip():
            self._array.start = self._parser.CurrentByteIndex + len(text) - len(text.lstrip())

    def _end(self, name: str) -> None:
        self._end_array()
        self._within.pop()

    def _end_array(self) -> None:
        if self._array and self._array.start:
            self._array.stop, self._array = self._parser.CurrentByteIndex, None
        elif self._within[-1:] != ["DataArray"]:
            self._array = None


def _refuse_entity(*declaration: object) -> None:
    raise ValueError("it declares XML entities, which could expand without limit")


def _parsed(text: Stream, length: int, dtype: np.dtype) -> np.ndarray:
    # Doubles would round large whole numbers.
    values = np.fromstring(bytes(text(0, length)), f"{dtype.kind}8", sep=" ")
    with np.errstate(over="ignore"):
        return values.astype(dtype)


def _header_and_body(source: FileBytes, is_base64: bool, dtype: np.dtype, packed: bool) -> tuple[np.ndarray, Stream]:
    """Return the integers of `dtype` that precede an array, and a stream of the bytes that follow them.

    They are its length; or if it is `packed`, the number of blocks, the size of one and of the last, and their lengths.
    """
    stream: Stream = _Base64(source) if is_base64 else source
    numbers = 3 + int(np.frombuffer(stream(0, dtype.itemsize), dtype)[0]) if packed else 1
    header = np.frombuffer(stream(0, skipped := numbers * dtype.itemsize), dtype).astype(np.uint64)
    if not is_base64:
        return header, FileBytes(source.path, source.origin + skipped)
    # The header may be encoded on its own, and is then padded.
    letters = 4 * -(-skipped // 3)
    is_apart = source(letters - 1, 1) == b"="
    return header, _Base64(FileBytes(source.path, source.origin + letters)) if is_apart else _Base64(source, skipped)


@dataclass
class _Base64:
    """A stream of the bytes that `letters` encode, after the first `skipped`."""

    letters: Stream
    skipped: int = 0

    def __call__(self, start: int, count: int) -> bytes:
        first, before = divmod(start + self.skipped, 3)
        data = base64.b64decode(self.letters(4 * first, 4 * -(-(before + count) // 3)), validate=True)
        return data[before : before + count]


class _Unpacker:
    """Unpacks the compressed blocks of an array, each to no more than the size that its header gives."""

    def __init__(self, packed: Stream, compressor: str, header: np.ndarray) -> None:
        self._packed, self._compressor = packed, compressor
        blocks, self._block_bytes, last_bytes = header[:3].tolist()
        self.total_bytes = (blocks - 1) * self._block_bytes + (last_bytes or self._block_bytes)
        self.largest_bytes = min(self._block_bytes, self.total_bytes)
        self._ends = np.cumsum(header[3:])

    def __call__(self, number: int) -> bytes:
        start = int(self._ends[number - 1]) if number else 0
        data = self._packed(start, int(self._ends[number]) - start)
        size = min(self._block_bytes, self.total_bytes - number * self._block_bytes)
        if "LZ4" in self._compressor:
            import imagecodecs

            block, is_finished = bytes(imagecodecs.lz4_decode(data, out=size)), True
        else:
            decoder = lzma.LZMADecompressor(memlimit=1 << 28) if "LZMA" in self._compressor else zlib.decompressobj()
            block, is_finished = decoder.decompress(data, size + 1), decoder.eof
        if len(block) != size or not is_finished:
            raise ValueError(f"block {number + 1} does not unpack to the {size} bytes that it declares")
        return block
