"""The formats of the extra [formats], held to the values of SciPy, SimpleITK and VTK; and odd paths to any format."""

import locale
import os
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from file_samples import numbered, read, vtk_image, write_with_itk, write_with_vtk
from PIL import Image
from scipy.io import loadmat, savemat
from scipy.sparse import eye

import pac_mpi as pac

SHAPE = (6, 5, 4)
VALUES = numbered(SHAPE)
ITK_NAMES = ["a.vtk", "a.nrrd", "a.nhdr", "a.mha", "a.mhd", "a.mrc"]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pac_mpi.io.file_field._READ_POINTS", 20)
    # The tests' own calls of SimpleITK change the locale.
    before = locale.setlocale(locale.LC_ALL)
    yield
    locale.setlocale(locale.LC_ALL, before)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("dtype", ["f8", "f4", "u1", "i8", "?"])
def test_mat(dtype, compress):
    savemat("a.mat", {"note": "text", "A": VALUES.astype(dtype), "info": {"h": 1}}, do_compression=compress)
    assert np.array_equal(read("a.mat", SHAPE), loadmat("a.mat")["A"])


def test_a_mat_file_of_several_variables():
    savemat("a.mat", {"A": VALUES, "row": np.arange(5.0), "z": 1j * VALUES, "sparse": eye(3, dtype=bool).tocsc()})
    assert read("a.mat", (5,), dataset="row").tolist() == [0, 1, 2, 3, 4]
    assert np.array_equal(read("a.mat", (3, 3), dataset="sparse"), np.eye(3))
    for dataset, message in (None, "one of: A, row"), ("z", "real numbers"):
        with pytest.raises(pac.InputError, match=message):
            read("a.mat", SHAPE, dataset=dataset)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", ITK_NAMES)
def test_itk_formats(name, compress):
    for dtype, shape in ("u1", SHAPE), ("i2", SHAPE), ("f4", (7, 3)), ("u2", (2, 1, 3)):
        write_with_itk(name, values := numbered(shape, dtype), compress)
        assert np.array_equal(read(name, shape), values)
        assert np.array_equal(values.squeeze(), sitk.GetArrayFromImage(sitk.ReadImage(name)).T.squeeze())
    write_with_itk(name, VALUES, compress, Spacing=(1, 1, 4))
    with pytest.warns(pac.PacWarning, match="spacing 1, 1, 4"):
        read(name, SHAPE)
    assert np.array_equal(read(name, (6, 5, 16), resample=True)[..., ::4], VALUES)


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha"])
def test_a_direction_is_as_itk_places_it(name):
    write_with_itk(name, VALUES, Spacing=(1, 2, 3), Origin=(50, 60, 70), Direction=(0, 0, -1, 1, 0, 0, 0, -1, 0))
    upright = sitk.DICOMOrient(sitk.ReadImage(name), "LPS")
    low, sides = np.array(upright.GetOrigin()), np.multiply(upright.GetSize(), upright.GetSpacing())
    assert np.array_equal(read(name, upright.GetSize(), np.c_[low, low + sides]), sitk.GetArrayFromImage(upright).T)


@pytest.mark.parametrize("order", "<>")
def test_the_order_of_axes_in_an_mrc_file(order):
    # Columns run along z, rows along x and sections along y. The cell's sides and sampling are along x, y and z.
    header = struct.pack(f"{order}10i6f3i", 4, 6, 5, 1, 0, 0, 0, *SHAPE, 6, 10, 12, 90, 90, 90, 3, 1, 2)
    header = header.ljust(208, b"\0") + b"MAP " + (b"DD\0\0" if order == "<" else b"\x11\x11\0\0")
    Path("a.map").write_bytes(header.ljust(1024, b"\0") + VALUES.transpose(1, 0, 2).astype(f"{order}i2").tobytes())
    assert np.array_equal(read("a.map", SHAPE, [(0, 6), (0, 10), (0, 12)]), VALUES)


def test_a_metaimage_header_for_raw_values_of_the_other_byte_order():
    Path("scan.raw").write_bytes(b"skipped" + VALUES.T.astype(">i2").tobytes())
    for skipped in 7, -1:
        lines = "NDims = 3", "DimSize = 6 5 4", "ElementType = MET_SHORT", "ElementByteOrderMSB = True"
        Path("a.mhd").write_text("\r\n".join([*lines, f"HeaderSize = {skipped}", "ElementDataFile = scan.raw"]))
        assert np.array_equal(read("a.mhd", SHAPE), VALUES)


@pytest.mark.parametrize("cells", [False, True])
@pytest.mark.parametrize("mode", ["SetFileTypeToASCII", "SetFileTypeToBinary"])
def test_legacy_vtk_as_vtk_writes_it(mode, cells):
    for dtype in "i4", "f8":
        write_with_vtk("a.vtk", image := vtk_image(VALUES.astype(dtype), cells, spacing=(1, -1, 1)), mode)
        assert np.array_equal(read("a.vtk", SHAPE), VALUES[:, ::-1])
    Path("a.vtk").write_bytes(Path("a.vtk").read_bytes()[:-20])
    with pytest.raises(pac.InputError, match=r"cannot read a\.vtk"):
        read("a.vtk", SHAPE)
    (other := vtk_image(0 * VALUES).GetPointData().GetScalars()).SetName("other")
    (image.GetCellData() if cells else image.GetPointData()).AddArray(other)
    write_with_vtk("a.vtk", image, mode)
    with pytest.warns(pac.PacWarning, match="several arrays, and the first, u, is read"):
        assert np.array_equal(read("a.vtk", SHAPE), VALUES[:, ::-1])
    (image.GetCellData() if cells else image.GetPointData()).SetActiveScalars(None)
    write_with_vtk("a.vtk", image, mode)
    with pytest.raises(pac.InputError, match=r"save a \.vti"):
        read("a.vtk", SHAPE)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", [*ITK_NAMES, "a.mat"])
def test_a_file_that_is_cut_short_or_fails_its_checksum_is_refused(name, compress):
    values = np.random.default_rng(0).integers(0, 9, (20, 20, 20), "i2")
    savemat(name, {"A": values}, do_compression=compress) if name == "a.mat" else write_with_itk(name, values, compress)
    path = max(Path().iterdir(), key=os.path.getsize)
    data = path.read_bytes()
    damaged = [data[:-30]]
    if len(data) < values.nbytes:
        damaged += [data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :] for at in range(1000, 1005)]
    for each in damaged:
        path.write_bytes(each)
        with pytest.raises(pac.InputError, match=f"cannot read {name}"):
            read(name, values.shape)


def test_reading_leaves_the_locale_as_it_was():
    write_with_itk("a.vtk", VALUES)
    locale.setlocale(locale.LC_CTYPE, "C.UTF-8")
    read("a.vtk", SHAPE)
    assert locale.setlocale(locale.LC_CTYPE) == "C.UTF-8"


def test_colours_are_refused():
    sitk.WriteImage(sitk.GetImageFromArray(np.zeros((4, 5, 3), "u1"), isVector=True), "a.nrrd")
    with pytest.raises(pac.InputError, match="one number a point"):
        read("a.nrrd", (5, 4))


def test_a_missing_extra_is_named(monkeypatch):
    savemat("a.mat", {"A": VALUES})
    write_with_itk("a.nrrd", VALUES)
    for name, module, library in ("a.mat", "scipy.io", "scipy"), ("a.nrrd", "SimpleITK", "SimpleITK"):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(pac.InputError, match=rf"{name} .* extra \[formats\].*pip install {library}"):
            read(name, SHAPE)


@pytest.mark.parametrize("odd", [os.fsdecode(b"caf\xe9"), "back\\slash", "new\nline", "ünï 100%d [1]"], ids=ascii)
def test_every_reader_takes_any_path(odd):
    values = VALUES.astype("u1")
    pages = values[:, ::-1].T
    for name in ITK_NAMES:
        write_with_itk(name, values, compress=name == "a.nhdr")
    for name in "a.vti", "a.vtkhdf":
        write_with_vtk(name, vtk_image(values))
    np.save("a.npy", values)
    np.savez("a.npz", values)
    savemat("a.mat", {"A": values})
    with h5py.File("a.h5", "w") as file:
        file["u"] = values
    tifffile.imwrite("a.tif", pages, photometric="minisblack", compression="zlib")
    tifffile.imwrite("a.ome.tif", pages, photometric="minisblack", metadata={"axes": "ZYX"})
    for number, page in enumerate(pages):
        Image.fromarray(page).save(f"s{number}.png")
    names = os.listdir()
    Path(odd).mkdir()
    for name in names:
        os.link(name, f"{odd}/{name}")
        os.link(name, f"{odd}/{odd}{name}")
    for name in "s*.png", *(name for name in names if name.startswith("a.") and ".raw" not in name):
        # A header finds its file of values only if its own name is plain.
        for path in [f"{odd}/{name}"] + [f"{odd}/{odd}{name}"] * (name not in ("a.mhd", "a.nhdr")):
            assert np.array_equal(read(path, SHAPE, levels=[-1, 1]), values), path
