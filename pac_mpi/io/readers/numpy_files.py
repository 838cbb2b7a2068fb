"""NumPy's .npy and .npz files."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.lib.format import read_array_header_1_0, read_array_header_2_0, read_magic

from pac_mpi.errors import InputError
from pac_mpi.grid.decomposition import share
from pac_mpi.io.readers.base import StoredArray, chosen_dataset, require_numbers
from pac_mpi.io.readers.limits import require_plausible_shape
from pac_mpi.io.readers.raw import Blocks, FileBytes, RawArray, Stream
from pac_mpi.support.parallel import together

_BLOCK_BYTES = 4 << 20
# NumPy accepts no longer header, but would first read all that a file declares.
_HEADER_BYTES = 1 << 14
_CRC_POLYNOMIAL = 0xEDB88320


def open_npy(path: Path) -> StoredArray:
    """Open a .npy file."""
    with path.open("rb") as file:
        header = _read_header(path, file, path.stat().st_size)
    return RawArray(FileBytes(path, header.length), header.dtype, header.shape, header.is_fortran)


def open_npz(path: Path, dataset: str | None) -> StoredArray:
    """Open one array of an archive. `numpy.load` would give every rank all of it."""
    with zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        member = archive.getinfo(chosen_dataset(path, names, dataset) + ".npy")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path} is not compressed as NumPy does it; save it with numpy.savez or savez_compressed")
        with archive.open(member) as file:
            header = _read_header(path, file, member.file_size)
    # The checksum is at the member's end, which must therefore be read.
    if member.file_size != header.length + math.prod(header.shape) * header.dtype.itemsize:
        raise ValueError(f"{member.filename} is longer than its shape")
    # A member's own header is 30 bytes, which end with the lengths of two more parts.
    origin = member.header_offset + 30 + sum(struct.unpack("<HH", FileBytes(path, member.header_offset)(26, 4)))
    if member.compress_type == zipfile.ZIP_STORED:
        if origin + member.file_size > path.stat().st_size:
            raise EOFError("it is cut short")
        return _UncompressedMember(FileBytes(path, origin), member, header)
    stream = Blocks(_BLOCK_BYTES, _Inflater(FileBytes(path, origin), member, header.length))
    return RawArray(stream, header.dtype, header.shape, header.is_fortran)


class _Header(NamedTuple):
    shape: tuple[int, ...]
    """The sizes in the order of memory."""
    dtype: np.dtype
    is_fortran: bool
    length: int


def _read_header(path: Path, file: IO[bytes], file_bytes: int) -> _Header:
    """Read the header of an array of `file_bytes` bytes in all, and refuse one that cannot be a field."""
    start = io.BytesIO(file.read(_HEADER_BYTES))
    read = read_array_header_1_0 if read_magic(start) == (1, 0) else read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):  # NumPy advises saving files of Python 2 again.
        shape, is_fortran, dtype = read(start)
    if not dtype.hasobject and file_bytes < start.tell() + math.prod(shape) * dtype.itemsize:
        raise EOFError("it is cut short")
    require_numbers(str(path), dtype)
    require_plausible_shape(path, shape, path.stat().st_size)
    return _Header(tuple(map(int, shape[::-1] if is_fortran else shape)), dtype, is_fortran, start.tell())


class _UncompressedMember(RawArray):
    """An array that `numpy.savez` wrote. Each rank verifies a share of its CRC."""

    def __init__(self, source: FileBytes, member: zipfile.ZipInfo, header: _Header) -> None:
        values = FileBytes(source.path, source.origin + header.length)
        super().__init__(values, header.dtype, header.shape, header.is_fortran)
        self._source, self._member = source, member

    def verify(self, comm: MPI.Intracomm) -> None:
        own, crc = share(self._member.file_size, comm.size, comm.rank), 0
        with together(comm):
            for start in range(own.start, own.stop, _BLOCK_BYTES):
                crc = zlib.crc32(self._source(start, min(_BLOCK_BYTES, own.stop - start)), crc)
        if comm.allreduce(_shifted_crc(crc, self._member.file_size - own.stop), MPI.BXOR) != self._member.CRC:
            raise InputError(f"{self._source.path} is damaged: it fails its checksum; save or copy it again")


def _shifted_crc(crc: int, following_bytes: int) -> int:
    """Return what a part with the CRC `crc` adds, by XOR, to the CRC of a whole in which more bytes follow it."""
    power = 1 << 23  # x⁸, which shifts by one byte
    while following_bytes:
        if following_bytes & 1:
            crc = _crc_product(crc, power)
        power, following_bytes = _crc_product(power, power), following_bytes >> 1
    return crc


def _crc_product(first: int, second: int) -> int:
    """Multiply two polynomials modulo that of CRC-32. Bit 31 is the coefficient of x⁰."""
    product = 0
    for bit in reversed(range(32)):
        product ^= second * (first >> bit & 1)
        second = second >> 1 ^ _CRC_POLYNOMIAL * (second & 1)
    return product


class _Inflater:
    """Unpacks the values of a deflated member by blocks. Deflate runs only from its start, so this keeps bookmarks."""

    def __init__(self, packed: Stream, member: zipfile.ZipInfo, header_bytes: int) -> None:
        self._packed, self._member, self._header_bytes = packed, member, header_bytes
        self._bookmarks: list[tuple[Any, int, int]] = []
        """Before each block: zlib's state, the bytes that it has taken, and the CRC of those that it has given."""

    def __call__(self, number: int) -> bytes:
        if not self._bookmarks:
            self._bookmarks.append(self._inflate(zlib.decompressobj(-zlib.MAX_WBITS), 0, 0, self._header_bytes)[1])
        for each in range(min(number, len(self._bookmarks) - 1), number + 1):
            state, taken, crc = self._bookmarks[each]
            left = self._member.file_size - self._header_bytes - each * _BLOCK_BYTES
            block, bookmark = self._inflate(state.copy(), taken, crc, min(left, _BLOCK_BYTES))
            self._bookmarks[each + 1 : each + 2] = [bookmark]
            if left <= _BLOCK_BYTES and bookmark[2] != self._member.CRC:
                raise OSError("it fails its checksum")
        return block

    def _inflate(self, state: Any, taken: int, crc: int, count: int) -> tuple[bytes, tuple[Any, int, int]]:
        block = bytearray()
        while len(block) < count:
            packed = self._packed(taken, min(1 << 16, self._member.compress_size - taken))
            more = state.decompress(packed, count - len(block))
            if not more and (state.eof or not packed):
                raise EOFError("it is cut short")
            block += more
            taken += len(packed) - len(state.unconsumed_tail)
        return bytes(block), (state, taken, zlib.crc32(block, crc))
