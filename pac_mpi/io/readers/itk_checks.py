"""Guards against the files that ITK misreads without an error.

It makes up the missing values of a legacy VTK or MRC file that is cut short, takes VTK's cells for points, ignores
MRC's order of axes, and overlooks damage to compressed values.
"""

import math
import os
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from pac_mpi.errors import InputError

_HEADER_BYTES = _CHUNK_BYTES = 1 << 20
_MRC_HEADER_BYTES = 1024
_VTK_ARRAY = re.compile(rb"(?im)^(POINT|CELL)_DATA.*\n\s*(COLOR_SCALARS.*\n|SCALARS.*\n(\s*LOOKUP_TABLE.*\n)?)")
_VTK_TEXT = re.compile(rb"(?im)^ASCII\s*$")


@dataclass
class Layout:
    """What ITK does not tell of a file."""

    is_seekable: bool = False
    """Whether ITK can read a region of it alone."""
    on_cells: bool = False
    axes: list[int] = field(default_factory=lambda: [0, 1, 2])
    """The axes of space along which its columns, rows and sections run."""
    warnings: tuple[str, ...] = ()
    value_check: Callable[[], None] | None = None
    """Raises if values that must be read whole are too few or damaged."""


def checked_head(path: Path, kind: str) -> bytes:
    """Return the first bytes of a file, with its header. Refuse the kinds of legacy VTK that ITK cannot read."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    if kind == "legacy VTK":
        array = _VTK_ARRAY.search(head)
        header = head[: array.end()].upper() if array else b""
        # As text, colours are stored as fractions of the values that VTK gives.
        is_rescaled = _VTK_TEXT.search(header) and b"\nCOLOR_SCALARS" in header
        if b"STRUCTURED_POINTS" not in header or b"\nDIRECTION" in header or is_rescaled:
            raise InputError(
                f"{path} is not STRUCTURED_POINTS that begin with an array of SCALARS; open it in ParaView and save a "
                ".vti, after Resample To Image if it is not an image"
            )
    return head


def examine(path: Path, kind: str, head: bytes, size: tuple[int, ...], item_bytes: int) -> Layout:
    """Return the layout of a file whose header ITK has accepted, with `size` points of `item_bytes` each."""
    examiners = {"legacy VTK": _legacy_vtk, "NRRD": _nrrd, "MetaImage": _metaimage, "MRC": _mrc}
    return examiners[kind](path, head, size, item_bytes)


def _legacy_vtk(path: Path, head: bytes, size: tuple[int, ...], item_bytes: int) -> Layout:
    array = next(_VTK_ARRAY.finditer(head))
    layout = Layout(on_cells=array[1].upper() == b"CELL")
    points = math.prod(max(1, each - layout.on_cells) for each in size)
    if _VTK_TEXT.search(head[: array.start()]):
        _require_length(path, array.end() + 2 * points - 1)
        layout.value_check = partial(_require_numbers_in_text, path, array.end(), points)
        rest: Iterator[bytes] = _chunks(path, array.end())
    else:
        _require_length(path, end := array.end() + points * item_bytes)
        layout.is_seekable, rest = not layout.on_cells, islice(_chunks(path, end), 1)
    if any(b"\nSCALARS " in chunk or b"\nFIELD " in chunk for chunk in rest):
        first = array[2].split()[1].decode(errors="replace")
        layout.warnings = (
            f"{path} holds several arrays, and the first, {first}, is read; for another, save a .vti and set dataset",
        )
    return layout


def _mrc(path: Path, head: bytes, size: tuple[int, ...], item_bytes: int) -> Layout:
    # The header's words 1, 17 to 19 and 24 are NX, MAPC, MAPR, MAPS and the length of the extended header.
    words = np.frombuffer(head, "<i4", 24)
    is_little_endian = bool(words[0] == size[0])
    words = words if is_little_endian else words.byteswap()
    _require_length(path, _MRC_HEADER_BYTES + int(words[23]) + math.prod(size) * item_bytes)
    axes = (words[16:19] - 1).tolist()
    # ITK writes past its buffer when it swaps the bytes of a region.
    return Layout(is_seekable=is_little_endian, axes=axes if sorted(axes) == [0, 1, 2] else [0, 1, 2])


def _metaimage(path: Path, head: bytes, size: tuple[int, ...], item_bytes: int) -> Layout:
    last_line = re.search(rb"(?m)^\s*ElementDataFile\s*=\s*(.*?)\s*?\n", head + b"\n")
    if not last_line or re.match(rb"LIST|.*%", last_line[1]):
        return Layout()
    header, total = head[: last_line.start()], math.prod(size) * item_bytes
    is_attached = last_line[1].upper() == b"LOCAL"
    source, start = (path, last_line.end()) if is_attached else (path.parent / os.fsdecode(last_line[1]), 0)
    if re.search(rb"CompressedData\s*=\s*[Tt1]", header):
        return Layout(value_check=partial(_require_sound_stream, source, start, total))
    if re.search(rb"BinaryData\s*=\s*[Ff0]", header):
        return Layout()
    _require_length(source, start + total)
    return Layout(is_seekable=True)


def _nrrd(path: Path, head: bytes, size: tuple[int, ...], item_bytes: int) -> Layout:
    blank_line = re.search(rb"\n\r?\n|\Z", head)
    assert blank_line
    header, total = head[: blank_line.start()], math.prod(size) * item_bytes
    detached = re.search(rb"(?m)^data ?file: *(.*?)\s*$", header)
    source, start = (path.parent / os.fsdecode(detached[1]), 0) if detached else (path, blank_line.end())
    if not source.is_file() or re.search(rb"line ?skip: *[1-9]", header):
        return Layout()
    if re.search(rb"(?m)^encoding: *gz", header):
        return Layout(value_check=partial(_require_sound_stream, source, start, total))
    if re.search(rb"(?m)^encoding: *raw", header):
        _require_length(source, start + total)
    return Layout()


def _require_length(path: Path, least: int) -> None:
    if path.stat().st_size < least:
        raise EOFError("it is cut short")


def _require_numbers_in_text(path: Path, start: int, least: int) -> None:
    """Raise unless `least` numbers follow `start`, before any keyword."""
    count, unfinished = 0, b""
    for chunk in chain(_chunks(path, start), [b"\n"]):
        numbers, *after_keyword = re.split(rb"[^\s\d.eE+-]", unfinished + chunk, maxsplit=1)
        words = numbers.split()
        unfinished = words.pop() if words and not numbers[-1:].isspace() else b""
        count += len(words)
        if after_keyword or count >= least:
            break
    if count < least:
        raise EOFError(f"it has {count} finite numbers where {least} are due")


def _require_sound_stream(path: Path, start: int, size: int) -> None:
    """Raise unless the zlib or gzip stream at `start` holds at least `size` bytes, and passes its checksum."""
    inflater, count = zlib.decompressobj(zlib.MAX_WBITS | 32), 0
    for packed in _chunks(path, start):
        while packed and count <= size + _HEADER_BYTES:
            count += len(inflater.decompress(packed, _CHUNK_BYTES))
            if inflater.eof and count >= size:
                return
            packed = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            if inflater.eof:  # gzip may go on with another member.
                inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
    raise EOFError("its compressed values do not fit its size")


def _chunks(path: Path, start: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        file.seek(start)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk
