"""Initial fields from users' files."""

import pickle
import tomllib

import h5py
import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat
from setups import SMALL_CASE, final_fields, noise
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

import pac_mpi as pac

SHAPE = (6, 5, 4)


def start(path, shape=SHAPE, bounds=(-1, 1), **options):
    model = pac.AllenCahn(pac.Grid(shape, bounds), pac.GaussianKernel(2, 4), pac.Obstacle(1))
    return pac.Simulation(model, pac.FileField(path, **options), dt=0.01).u


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "f2", "i1", ">i4", "u2", "?"])
def test_every_type_and_order(tmp_path, dtype):
    values = (abs(noise(SHAPE)) > 0.5 if "f" not in dtype else noise(SHAPE)).astype(dtype)
    np.save(tmp_path / "c.npy", values)
    np.save(tmp_path / "fortran.npy", np.asfortranarray(values))
    with h5py.File(tmp_path / "packed.h5", "w") as file:
        file.create_dataset("deep/down", data=values, compression="gzip", chunks=(2, 2, 3))
    for name in "c.npy", "fortran.npy", "packed.h5":
        assert np.array_equal(start(tmp_path / name), values)
    assert start(tmp_path / "c.npy", levels=[-3, 1]) == pytest.approx((values.astype(float) + 1) / 2)


def test_one_of_several_datasets_needs_its_name(tmp_path):
    with h5py.File(tmp_path / "two.h5", "w") as file:
        file["a"], file["b/c"] = noise(SHAPE), noise(SHAPE, 1)
    assert np.array_equal(start(tmp_path / "two.h5", dataset="b/c"), noise(SHAPE, 1))
    for name in None, "b":
        with pytest.raises(pac.InputError, match="set dataset to one of: a, b/c"):
            start(tmp_path / "two.h5", dataset=name)


def test_a_run_goes_on_from_a_checkpoint_or_snapshot_also_on_a_finer_grid(cli):
    cli("run", "small.toml", "--out=coarse")
    u = final_fields("coarse")["u"]
    bounds = tomllib.loads(SMALL_CASE)["grid"]["bounds"]
    for name in "checkpoints/step_000000020.h5", "snapshots/step_000000020.vtkhdf":
        assert np.array_equal(start(f"coarse/{name}", u.shape, bounds), u)
        source = f"{{file = 'coarse/{name}', resample = true}}"
        cli("run", "small.toml", "--out=fine", "--overwrite", grid__shape=[24, 30, 9], initial__u=source)
        fine = pac.open_run("fine").field("u", 0)[...]
        assert np.array_equal(fine[::2, ::3], u)
        assert fine[-1, ::3] == pytest.approx((u[-1] + u[0]) / 2)
    source = "{file = 'coarse/checkpoints/step_000000020.h5'}"
    assert "would remove the initial" in cli(
        "run", "small.toml", "--out=coarse", "--overwrite", initial__u=source, status=2
    )


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA", "I;16"])
def test_images_look_the_same_in_a_plot(tmp_path, mode, suffix):
    top_left_white = np.array([[1, 0, 0], [0, 0, 0]], np.uint8)
    image = Image.fromarray(top_left_white * np.uint16(65535) if mode == "I;16" else top_left_white * 255)
    (image if mode == "I;16" else image.convert(mode)).save(tmp_path / f"image{suffix}")
    assert start(tmp_path / f"image{suffix}", (3, 2)).tolist() == [[-1, 1], [-1, -1], [-1, -1]]


def test_stacks_run_along_z_in_the_order_of_their_numbers(tmp_path):
    grey = np.random.default_rng(0).integers(0, 256, (11, 5, 6), np.uint8)
    pages = [Image.fromarray(page) for page in grey]
    pages[0].save(tmp_path / "stack.tiff", save_all=True, append_images=pages[1:], compression="tiff_lzw")
    for number, page in enumerate(pages):
        page.save(tmp_path / f"slice{number}.png")
    for name in "stack.tiff", "slice*.png":
        assert start(tmp_path / name, (6, 5, 11)) == pytest.approx(grey[:, ::-1].T / 127.5 - 1)


def test_another_shape_is_refused_with_both(tmp_path):
    np.save(tmp_path / "u.npy", noise((4, 5, 6)))
    with pytest.raises(pac.InputError, match=r"\(4, 5, 6\), but the grid's is \(6, 5, 4\).*transposition"):
        start(tmp_path / "u.npy")
    with pytest.raises(pac.InputError, match=r"\(7, 5, 4\); change grid.shape, or set resample = true"):
        start(tmp_path / "u.npy", (7, 5, 4))


@pytest.mark.parametrize("shape", [SHAPE, (3, 3, 3)])
@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "NaN or infinite at 2 of 120"), (3, "at 2 of 120.*from 0 to 3")]
)
def test_bad_values_are_refused_with_their_count(tmp_path, shape, value, message):
    values = np.zeros(SHAPE)
    values[1, 1, 1:3] = value
    np.save(tmp_path / "u.npy", values)
    with pytest.raises(pac.InputError, match=message):
        start(tmp_path / "u.npy", shape, resample=True)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_unusable_files_are_refused_and_pickles_never_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([Trap(tmp_path / "loaded")]), allow_pickle=True)
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(Trap(tmp_path / "loaded")))
    np.save(tmp_path / "complex.npy", np.zeros(SHAPE, complex))
    (tmp_path / "short.npy").write_bytes((tmp_path / "complex.npy").read_bytes()[:200])
    (tmp_path / "broken.png").write_bytes(b"\x89PNG and no more")
    (tmp_path / "empty.tif").touch()
    expected = {
        "empty.tif": "is empty",
        "\ud800.npy": "letters that this locale lacks",
        "objects.npy": "never loaded",
        "pickle.npy": "never loaded",
        "complex.npy": "real numbers",
        "short.npy": "cut short",
        "broken.png": "cannot read",
        "missing.npy": "there is no file",
    }
    for name, message in expected.items():
        with pytest.raises(pac.InputError, match=message):
            start(tmp_path / name)
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
def test_npz(tmp_path, monkeypatch, save, order):
    monkeypatch.setattr("pac_mpi.io.readers.numpy_files._BLOCK_BYTES", 100)
    monkeypatch.setattr("pac_mpi.io.readers.raw.Blocks._KEPT_BYTES", 0)
    monkeypatch.setattr("pac_mpi.io.file_field._READ_POINTS", 12)
    values = np.asarray(noise(SHAPE), ">f8", order)
    np.save(tmp_path / "u.npy", values)
    save(tmp_path / "one.npz", values)
    save(tmp_path / "more.npz", a=0 * values, b=values, objects=np.array([Trap(tmp_path / "loaded")]))
    assert np.array_equal(start(tmp_path / "one.npz"), values)
    finer = {"shape": (7, 9, 5), "resample": True}
    assert np.array_equal(start(tmp_path / "more.npz", dataset="b", **finer), start(tmp_path / "u.npy", **finer))
    for dataset, message in (None, "set dataset to one of: a, b"), ("objects", "real numbers"):
        with pytest.raises(pac.InputError, match=message):
            start(tmp_path / "more.npz", dataset=dataset)
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize("stored", [(6, 5, 4, 1), (1, 6, 5, 4), (1, 6, 5, 4, 1), (6, 1, 5, 4)], ids=str)
def test_spare_axes_of_length_1_are_dropped(tmp_path, stored):
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file["u"] = noise(SHAPE).reshape(stored)
    np.save(tmp_path / "u.npy", np.asfortranarray(noise(SHAPE).reshape(stored)))
    for name in "u.h5", "u.npy":
        assert np.array_equal(start(tmp_path / name), noise(SHAPE))


@pytest.mark.parametrize("shape", [(4, 4, 4), SHAPE])
def test_matlab_keeps_its_order(tmp_path, shape):
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["A"] = noise(shape).ravel("F").reshape(shape[::-1])
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert np.array_equal(start(tmp_path / "new.mat", shape), noise(shape))
    savemat(tmp_path / "old.mat", {"A": noise(shape)})
    assert np.array_equal(start(tmp_path / "old.mat", shape), noise(shape))


def write_vti(path, values, *settings, cells=False):
    image = vtkImageData()
    image.SetDimensions(*(size + cells for size in values.shape), *[1] * (3 - values.ndim))
    for name, each in ("other", 0 * values), ("u", values):
        (array := numpy_to_vtk(each.ravel("F"), deep=True)).SetName(name)
        # As ParaView has asked for it, the file has tags within the array.
        array.GetRange(-1)
        (image.GetCellData() if cells else image.GetPointData()).AddArray(array)
    writer = vtkXMLImageDataWriter()
    writer.SetInputData(image)
    writer.SetFileName(str(path))
    writer.SetBlockSize(96)
    for setting in settings:
        getattr(writer, setting)()
    assert writer.Write()


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize(
    "mode", ["SetDataModeToAscii", "SetDataModeToBinary", "EncodeAppendedDataOn", "EncodeAppendedDataOff"]
)
def test_vti_as_vtk_writes_it(tmp_path, monkeypatch, mode, compressor):
    monkeypatch.setattr("pac_mpi.io.file_field._READ_POINTS", 7)
    path, settings = tmp_path / "u.vti", (mode, f"SetCompressorTypeTo{compressor}")
    write_vti(path, noise(SHAPE), *settings)
    assert np.array_equal(start(path), noise(SHAPE))
    plane = noise((7, 5)).astype("f4")
    write_vti(path, plane, *settings, "SetHeaderTypeToUInt64", "SetByteOrderToBigEndian", cells=True)
    assert np.array_equal(start(path, (7, 5)), plane)
    assert not start(path, (7, 5), dataset="other").any()
    path.write_bytes(path.read_bytes()[:-120])
    with pytest.raises(pac.InputError, match="cannot read"):
        start(path, (7, 5))
