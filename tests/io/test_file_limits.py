"""Damaged files, and files that declare absurd sizes, are refused by name, soon, and in little memory."""

import io
import os
import random
import re
import struct
import time
import tracemalloc
import warnings
import zipfile
import zlib
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from file_samples import numbered, read, vtk_image, write_with_itk, write_with_vtk
from PIL import Image
from scipy.io import savemat

import pac_mpi as pac

SHAPE = (6, 5, 4)
VALUES = numbered(SHAPE)
# For a longer search, raise it: PAC_FUZZ_ROUNDS=5000 pytest tests/io/test_file_limits.py
FUZZ_ROUNDS = int(os.environ.get("PAC_FUZZ_ROUNDS", "25"))


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module", autouse=True)
def loaded_libraries(tmp_path_factory):
    """Imports and compiled loops are not to count against a file."""
    import imagecodecs
    import SimpleITK  # noqa: F401

    imagecodecs.lz4_encode(b"")
    write_with_vtk(path := tmp_path_factory.mktemp("first") / "a.vti", vtk_image(VALUES))
    read(path, SHAPE)


@contextmanager
def within_a_second_and_32_mib():
    start = time.process_time()
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert time.process_time() - start < 1 and peak < 32 << 20


def refused(name, message, shape=(8, 8, 8), **options):
    with within_a_second_and_32_mib(), pytest.raises(pac.InputError, match=f"{re.escape(name)}.*({message})"):
        read(name, shape, resample=True, **options)


def png(*chunks, size=(4, 4)):
    chunks = b"IHDR" + struct.pack(">2I5B", *size, 8, 0, 0, 0, 0), *chunks, b"IEND"
    framed = (struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def replace_in(name, old, new):
    data = Path(name).read_bytes()
    assert old in data
    Path(name).write_bytes(data.replace(old, new))


@pytest.mark.parametrize(
    ("shape", "message"),
    [((10**6, 10**6), "the limit is 5.5e"), ((10**5, 10**5), "100,000 points a byte"), ((0, 5), "holds no values")],
)
def test_hdf5_that_declares_more_than_it_holds(shape, message):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("u", shape, "f4", chunks=True, maxshape=(None, None))
    refused("a.h5", message, (8, 8))


def test_a_virtual_dataset_counts_the_files_that_it_names():
    with h5py.File("part.h5", "w") as file:
        file["u"] = VALUES
    for name, shape in ("a.h5", SHAPE), ("b.h5", (10**5, 10**5, 4)):
        layout = h5py.VirtualLayout(shape, VALUES.dtype)
        layout[:6, :5] = h5py.VirtualSource("part.h5", "u", SHAPE)
        with h5py.File(name, "w") as file:
            file.create_virtual_dataset("u", layout)
    assert np.array_equal(read("a.h5", SHAPE), VALUES)
    refused("b.h5", "points a byte")
    Path("part.h5").unlink()
    with pytest.warns(pac.PacWarning, match=r"part\.h5, which is missing"):
        read("a.h5", SHAPE)


def test_an_hdf5_chunk_too_large_to_unpack():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("u", (8, 8), "f8", chunks=(20000, 20000), maxshape=(None, None), compression="gzip")
    refused("a.h5", "a compressed chunk of 2.98 GiB", (8, 8))


def test_png_of_too_many_frames_or_pixels_or_too_few_rows():
    rows = b"IDAT" + zlib.compress(b"\0abcd" * 4)
    frame = b"fcTL" + struct.pack(">5I2H2B", 0, 4, 4, 0, 0, 1, 1, 0, 0)
    Path("a.png").write_bytes(png(b"acTL" + struct.pack(">2I", 2 * 10**9, 0), frame, rows))
    refused("a.png", "2,000,000,000 images, and the limit for a stack is 100,000")
    Path("a.png").write_bytes(png(rows, size=(30000, 30000)))
    refused("a.png", "points a byte")
    Path("a.png").write_bytes(png(rows, size=(4, 5)))
    refused("a.png", "Not enough image data", (4, 5))


def test_an_animated_png_is_a_stack():
    first, *rest = (Image.fromarray(page) for page in VALUES.astype("u1")[:, ::-1].T)
    first.save("a.png", save_all=True, append_images=rest)
    assert np.array_equal(read("a.png", SHAPE, levels=[-1, 1]), VALUES)


@pytest.mark.parametrize(
    "description",
    [
        *(
            f'<?xml version="1.0"?><OME><Image><Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="4" SizeY="4" '
            f'SizeZ="{planes}" SizeC="1" SizeT="1"><TiffData PlaneCount="{listed}"/></Pixels></Image></OME>'
            for planes, listed in [(2 * 10**8, 1), (1, 2 * 10**8)]
        ),
        "ImageJ=1.11a\nimages=200000000\nslices=200000000\n",
        '{"shape": [200000000, 4, 4], "truncated": true}',
    ],
    ids=["OME size", "OME count", "ImageJ", "tifffile"],
)
def test_a_tiff_of_too_many_planes(description):
    tifffile.imwrite("a.tif", np.zeros((4, 4), "u1"), description=description, metadata=None)
    refused("a.tif", "200,?000,?000 images|cut short")


def test_a_tiff_strip_too_large_to_unpack():
    tifffile.imwrite("a.tif", np.zeros((4, 4), "u1"), compression="zlib", metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for tag in "ImageWidth", "ImageLength", "RowsPerStrip":
            file.pages[0].tags[tag].overwrite(60000)
    refused("a.tif", "a compressed strip or tile of 3.35 GiB")


def vti_of_one_block(extent, declared_bytes, block, compressor="ZLib"):
    text = (
        f'<VTKFile type="ImageData" compressor="vtk{compressor}DataCompressor"><ImageData><Piece Extent="{extent}">'
        '<PointData><DataArray type="UInt8" format="appended" offset="0"/></PointData></Piece></ImageData>'
        '<AppendedData encoding="raw">_'
    )
    return text.encode() + struct.pack("<4I", 1, declared_bytes, 0, len(block)) + block


def test_a_vti_block_that_inflates_beyond_its_size_or_the_limit():
    # After a full flush, the same bytes stand for each further MiB of zeros.
    packer = zlib.compressobj()
    first, further = (packer.compress(bytes(1 << 20)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    Path("a.vti").write_bytes(vti_of_one_block("0 7 0 7 0 7", 512, first + 2999 * further))
    refused("a.vti", "does not unpack to the 512 bytes")
    Path("a.vti").write_bytes(vti_of_one_block("1 1024 1 1024 1 3000", 3000 << 20, first + 2999 * further))
    refused("a.vti", "a compressed block of 2.93 GiB, .* the limit is 2 GiB")
    Path("a.vti").write_bytes(b'<!DOCTYPE a [<!ENTITY b "c">]>' + vti_of_one_block("0 7 0 7 0 7", 512, first))
    refused("a.vti", "entities")


def test_numpy_headers_that_declare_too_much():
    Path("a.npy").write_bytes(start := b"\x93NUMPY\x02\x00\xff\xff\xff\xff")
    refused("a.npy", "header")
    with zipfile.ZipFile("a.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("u.npy", start + bytes(40 << 20))
    refused("a.npz", "header")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("shape", [(20, 20, 20), (3, 3, 3)])
def test_an_npz_with_bytes_zeroed(save, shape):
    save("a.npz", np.random.default_rng(0).uniform(-1, 1, (20, 20, 20)))
    data = Path("a.npz").read_bytes()
    Path("a.npz").write_bytes(data[:30000] + bytes(4000) + data[34000:])
    refused("a.npz", "checksum|cut short|decompressing", shape)


@pytest.mark.parametrize(
    ("name", "compress", "message"),
    [
        ("a.nrrd", False, "cut short"),
        ("a.nrrd", True, "the limit is 2 GiB"),
        ("a.mha", True, "the limit is 2 GiB"),
        ("a.mha", False, "cut short"),
        ("a.vtk", False, "cut short"),
    ],
)
def test_itk_headers_that_declare_too_much(name, compress, message):
    write_with_itk(name, VALUES, compress)
    replace_in(name, b"6 5 4", b"900 900 900")
    refused(name, "cut short|fit its size")
    replace_in(name, b"900 900 900", b"2000 2000 2000")
    refused(name, message)


def test_a_mat_variable_too_large_to_load():
    savemat("a.mat", {"A": VALUES.astype(float)})
    replace_in("a.mat", struct.pack("=3i", *SHAPE), struct.pack("=3i", 2000, 2000, 2000))
    refused("a.mat", "the limit is")


def mutated(data, generator):
    """`data` with a few faults: flipped bytes, extreme numbers in text or binary, and parts lost or repeated."""
    for _ in range(generator.choice([1, 1, 2, 4])):
        at, kind = generator.randrange(len(data) + 1), generator.randrange(6)
        end = at + generator.choice([1, 4, 40, 4000])
        extreme = generator.choice([0, 1, -1, 7, 2**16, 2**31 - 1, 2**31, 2**32 - 1, 10**12, 2**63, 2**64 - 1])
        if kind == 0:
            data = data[:at] + generator.randbytes(1) + data[at + 1 :]
        elif kind == 1:
            data = (
                data[:at]
                + (extreme % 2**64).to_bytes(8, "little")[: (width := generator.choice([2, 4, 8]))]
                + data[at + width :]
            )
        elif kind == 2:
            data = data[:at] + data[at:end] * generator.choice([0, 2]) + data[end:]
        elif words := list(re.finditer(rb"-?\d+" if kind < 5 else rb"""(?<=["'])[\w<|]+(?=["'])""", data[:900])):
            word = generator.choice(words)
            others = ["nan", "1e308", "", "ascii", "binary", "raw", "Float32", "UInt64", "O", "(9,9)f8"]
            new = str(extreme if kind == 3 else generator.choice([extreme, *others]))
            data = data[: word.start()] + new.encode() + data[word.end() :]
    return data


def zipped(data, method):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("u.npy"), data, method)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "sample",
    [
        "npy",
        "npz",
        "npz deflated",
        "npz of a damaged npy",
        "vti SetDataModeToAscii",
        "vti SetDataModeToBinary SetCompressorTypeToNone",
        "vti EncodeAppendedDataOn SetCompressorTypeToLZMA",
        "vti EncodeAppendedDataOff SetCompressorTypeToZLib",
        "vti EncodeAppendedDataOff SetCompressorTypeToLZ4 SetHeaderTypeToUInt64",
    ],
)
def test_fuzzed_files_are_read_or_refused_by_name(sample):
    suffix, *settings = sample.split()
    path, method = Path(f"a.{suffix}"), zipfile.ZIP_STORED if sample == "npz" else zipfile.ZIP_DEFLATED
    np.save("a.npy", VALUES)
    if suffix == "vti":
        write_with_vtk(path, vtk_image(VALUES), *settings)
    elif sample in ("npz", "npz deflated"):
        path.write_bytes(zipped(Path("a.npy").read_bytes(), method))
    is_zipped_later = "damaged" in sample
    sound, generator, refusals = Path("a.npy" if is_zipped_later else path).read_bytes(), random.Random(sample), 0
    for number in range(FUZZ_ROUNDS):
        data = mutated(sound, generator)
        path.write_bytes(zipped(data, method) if is_zipped_later else data)
        with within_a_second_and_32_mib(), warnings.catch_warnings(action="ignore", category=pac.PacWarning):
            try:
                field = read(path, SHAPE, resample=number % 2 == 1)
            except pac.InputError as error:
                assert path.name in str(error)
                refusals += 1
            else:
                # A checksum covers all of an archive's array.
                assert sample not in ("npz", "npz deflated") or np.array_equal(field, VALUES)
    assert 0 < refusals < FUZZ_ROUNDS
