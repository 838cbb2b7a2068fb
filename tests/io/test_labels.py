"""Segmented volumes: labels are chosen exactly, and never blended."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from file_samples import read, vtk_image, write_with_vtk
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image

import pac_mpi as pac

LABELS = np.random.default_rng(0).integers(0, 4, (5, 6, 8), np.uint8)
TABLE = np.zeros((3, 256), np.uint8)
TABLE[:, 1:4] = [[0, 255, 255], [0, 255, 0], [255, 0, 0]]  # blue, yellow and red


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("dtype", ["u1", "f8"])
@pytest.mark.parametrize("boundary", ["periodic", "wall"])
@pytest.mark.parametrize("options", [{"threshold": 1.5}, {"label": 9}], ids=str)
def test_resampling_keeps_the_share_of_a_label(options, boundary, dtype):
    np.save("a.npy", np.array([1, 1, 1, 1, 9, 9, 9, 9], dtype))
    for size in 4, 16, 32, 40:
        assert np.mean(read("a.npy", (size,), boundary=boundary, resample=True, **options) == 1) == 0.5


@given(arrays("i2", array_shapes(max_dims=3, max_side=4), elements=st.integers(0, 5)), st.integers(2, 3))
def test_a_finer_grid_repeats_each_voxel(labels, factor):
    np.save("a.npy", labels)
    finer, chosen = labels, int(labels.max())
    for axis in range(labels.ndim):
        finer = finer.repeat(factor, axis)
    options = {"shape": finer.shape, "boundary": "wall", "resample": True}
    assert np.array_equal(read("a.npy", label=chosen, **options), np.where(finer == chosen, 1, -1))
    assert np.array_equal(read("a.npy", name="solid", **options) > 0, finer > 0)


def test_whole_numbers_are_clipped_before_they_are_interpolated_and_fractions_after():
    np.save("labels.npy", [1, 9])
    assert read("labels.npy", (4,), levels=[1, 2], clip=True, resample=True).tolist() == [-1, 0, 1, 0]
    np.save("distance.npy", [-0.5, 3.5])
    assert read("distance.npy", (8,), threshold=0, resample=True).tolist() == [-1] + [1] * 7


@pytest.mark.parametrize(("dtype", "base"), [("i4", 2**31 - 4), ("i8", -(2**63)), (">i8", 2**53), ("u8", 2**64 - 4)])
def test_large_labels_stay_apart(dtype, base):
    labels = (LABELS.astype(object) + base).astype(dtype)
    np.save("a.npy", labels)
    write_with_vtk("a.vti", vtk_image(labels.astype(dtype[-2:])), "SetDataModeToAscii")
    tifffile.imwrite("a.tif", labels[:, ::-1].T, photometric="minisblack")
    expected = np.where(LABELS % 2, 1, -1)
    for name in "a.npy", "a.vti", "a.tif":
        assert np.array_equal(read(name, LABELS.shape, label=[base + 1, base + 3]), expected)
        finer = read(name, (10, 6, 8), [(0, 5), (0, 6), (0, 8)], label=[base + 1, base + 3], resample=True)
        assert np.array_equal(finer, expected.repeat(2, 0))


def test_labels_of_floats_and_booleans():
    np.save("a.npy", np.array([0.1, 2, 2**24], "f4"))
    assert read("a.npy", (3,), label=np.array([0.1, 2])).tolist() == [1, 1, -1]
    with pytest.warns(pac.PacWarning, match="has the label 16777217"):
        assert read("a.npy", (3,), label=2**24 + 1).max() == -1
    np.save("a.npy", [True, False])
    assert read("a.npy", (2,), label=0).tolist() == [-1, 1]
    np.save("a.npy", [1, np.nan])
    with pytest.raises(pac.InputError, match="NaN"):
        read("a.npy", (2,), label=1)


def test_a_label_that_no_point_has_gets_a_warning():
    np.save("a.npy", LABELS)
    with pytest.warns(pac.PacWarning, match=r"no point of a.npy has the label 257, -1, 1.5;"):
        assert np.array_equal(read("a.npy", LABELS.shape, label=[257, 2, -1, 1.5]) > 0, LABELS == 2)


@pytest.mark.parametrize("kind", ["palette", "LUT", "PNG"])
def test_labels_under_a_colour_table(kind):
    labels, name = LABELS[0] * (60 if kind == "LUT" else 1), "a.png" if kind == "PNG" else "a.tif"
    if kind == "PNG":
        (image := Image.fromarray(labels)).putpalette(TABLE.T.ravel().tolist())
        image.save(name)
    else:
        table = {"metadata": {"LUTs": [TABLE]}} if kind == "LUT" else {"colormap": TABLE.astype("u2") * 256}
        tifffile.imwrite(name, labels, imagej=True, **table)
    for field in "solid", "u":
        with pytest.warns(pac.PacWarning, match="colour table.*set label"):
            read(name, (8, 6), name=field)
    for options in {"label": np.unique(labels)[1:]}, {"threshold": 0.5}:
        assert np.array_equal(read(name, (8, 6), name="solid", **options) > 0, labels[::-1].T > 0)


def test_a_label_is_the_stored_value_of_an_inverted_image():
    tifffile.imwrite("a.tif", LABELS[0], photometric="miniswhite")
    assert np.array_equal(read("a.tif", (8, 6), label=1) > 0, LABELS[0, ::-1].T == 1)


@pytest.mark.parametrize(
    "options",
    [
        *({"label": label} for label in ([], "1", True, np.nan, [[1, 2]], 2.0**53)),
        {"label": 1, "threshold": 0},
        {"label": 1, "levels": [0, 1]},
        {"levels": [1, 1]},
        {"levels": 1},
    ],
    ids=str,
)
def test_bad_arguments_are_refused_with_their_key(options):
    with pytest.raises(pac.InputError) as refusal:
        pac.FileField("a.npy", **options)
    assert refusal.value.key == next(iter(options))


def test_label_in_a_case_that_resumes(cli):
    np.save("a.npy", LABELS)
    keys = {"grid__shape": list(LABELS.shape), "kernel__delta": 1, "time__end": 0.01}
    keys |= {"mask__solid": "{file = 'a.npy', label = 0}", "initial__u": "{file = 'a.npy', label = [1, 3]}"}
    cli("run", "small.toml", "--out=run", **keys)
    Path("a.npy").unlink()
    cli("resume", "run", time__end=0.02)
    run = pac.open_run("run")
    assert np.array_equal(run.field("u", 0), np.choose(LABELS, [0, 1, -1, 1]))
    keys["mask__solid"] = "{file = 'a.npy', label = 0, threshold = 1}"
    assert "mask.solid.label conflicts" in cli("check", "small.toml", status=2, **keys)
