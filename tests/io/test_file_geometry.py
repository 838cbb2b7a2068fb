"""What a file says of its own geometry is applied, or compared with the grid and warned of."""

import json
from itertools import permutations, product
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from file_samples import numbered, read, vtk_image, write_with_vtk
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import pac_mpi as pac
from pac_mpi.io.readers.slices import matching_files

SHAPE = (5, 4, 3)
VALUES = numbered(SHAPE)
GREYS = np.random.default_rng(0).integers(0, 256, (6, 8, 10), np.uint8)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pac_mpi.io.file_field._READ_POINTS", 11)


def save_slices(names):
    for number, name in enumerate(names):
        Image.fromarray(np.full((1, 2), number, np.uint8)).save(f"{name}.png")


@pytest.mark.parametrize(
    "names",
    [
        "z0.0 z0.25 z0.5 z0.75 z1.0",
        "z0 z0,5 z1 z1,5",
        "z_-2 z_-1 z_0 z_1 z_2",
        "z-1.5 z-0.5 z+0.5 z+1.5",
        "z_-3 z_-2 z_-1",
        "z5.0e-01 z1.0e+00 z1.5e+00",
        "z0.0 z0.3 z0.7 z1.0",
        "slice-8 slice-9 slice-10",
        "scan2.8 scan2.9 scan2.10 scan2.11",
        "2024-03-01_s9_t17 2024-03-01_s10_t95 2024-03-01_s11_t96",
        "a b c",
    ],
)
def test_slices_are_ordered_by_the_value_of_their_numbers(names):
    save_slices(names := names.split())
    assert read("*.png", (2, 1, len(names)), levels=[-1, 1])[0, 0].tolist() == list(range(len(names)))


@given(
    st.integers(-30, 30),
    st.sampled_from([1, 2, 10, 0.5, 0.25, 0.1]),
    st.integers(2, 12),
    st.sampled_from(["g", "07.2f"]),
)
def test_evenly_numbered_slices_keep_their_order(tmp_path_factory, first, step, count, form):
    folder = tmp_path_factory.mktemp("slices")
    paths = [folder / f"z_{(first + number) * step:{form}}.tif" for number in range(count)]
    for path in paths:
        path.touch()
    assert matching_files(folder / "z*.tif") == (paths, ())


@pytest.mark.parametrize(
    ("names", "step"),
    [
        ("s0 s1 s2 s5 s6 s7", "s2.png to s5.png"),
        ("s0 s1 s2 s_preview", "s2.png to s_preview.png"),
        ("z0_c0 z0_c1 z1_c0 z1_c1", "z0_c0.png to z0_c1.png"),
        ("s01 s1", "s01.png to s1.png"),
    ],
)
def test_unevenly_numbered_slices_get_a_warning(names, step):
    save_slices(names.split())
    with pytest.warns(pac.PacWarning, match=f"not evenly numbered, as from {step}"):
        read("*.png", (2, 1, 8), levels=[-1, 1], resample=True)


def as_vtk_places_it(image, values, cells):
    """The values on an upright grid, by the position that VTK gives each, and that grid's bounds."""
    positions = np.empty((values.size, 3))
    for number, position in enumerate(positions):
        index = np.array(np.unravel_index(number, values.shape, "F")) + image.GetExtent()[::2] + cells / 2
        image.TransformContinuousIndexToPhysicalPoint(index, position)
    axes, indices = zip(*(np.unique(each.round(9), return_inverse=True) for each in positions.T), strict=True)
    expected = np.empty([len(axis) for axis in axes])
    expected[indices] = values.ravel("F")
    return expected, [(1.5 * axis[0] - axis[1] / 2, 1.5 * axis[-1] - axis[-2] / 2) for axis in axes]


@pytest.mark.parametrize("cells", [False, True])
@pytest.mark.parametrize("name", ["a.vti", "a.vtkhdf"])
def test_every_direction_and_sign_of_spacing_is_as_vtk_places_it(name, cells):
    for order, signs in product(permutations(range(3)), [(1, 1, 1), (-1, 1, 1), (1, -1, -1)]):
        place = {"first": (7, 0, -9), "spacing": (0.5, 2, 3 * signs[0]), "origin": (10, -20, 30)}
        image = vtk_image(VALUES, cells, direction=np.eye(3)[list(order)] * signs, **place)
        write_with_vtk(name, image)
        expected, bounds = as_vtk_places_it(image, VALUES, cells)
        assert np.array_equal(read(name, expected.shape, bounds), expected)
        np.save("upright.npy", expected)
        finer = {"shape": (7, 9, 8), "bounds": bounds, "boundary": ["wall", "periodic", "wall"], "resample": True}
        assert read(name, **finer) == pytest.approx(read("upright.npy", **finer), abs=1e-12)


@pytest.mark.parametrize("name", ["a.vti", "a.vtkhdf"])
@pytest.mark.parametrize("flat", range(3))
def test_a_plane_keeps_the_spacing_of_its_own_axes(name, flat):
    write_with_vtk(name, vtk_image(np.expand_dims(VALUES[..., 0], flat), spacing=np.insert([2, -3], flat, 7)))
    assert np.array_equal(read(name, (5, 4), [(0, 10), (0, 12)]), VALUES[:, ::-1, 0])
    with pytest.warns(pac.PacWarning, match="spacing 2, 3 along x and y"):
        read(name, (5, 4))


def test_an_oblique_direction_gets_a_warning_and_a_degenerate_one_is_refused():
    cos, sin = np.cos(np.radians(80)), np.sin(np.radians(80))
    write_with_vtk("a.vti", vtk_image(VALUES, direction=[[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]))
    with pytest.warns(pac.PacWarning, match="up to 10° off"):
        assert np.array_equal(read("a.vti", (4, 5, 3)), np.rot90(VALUES))
    text = Path("a.vti").read_text()
    for spacing, message in ("1 0 1", "spans no volume"), ("1 nan 1", "not finite"):
        Path("a.vti").write_text(text.replace('Spacing="1 1 1"', f'Spacing="{spacing}"'))
        with pytest.raises(pac.InputError, match=message):
            read("a.vti", (4, 5, 3))


def test_an_origin_is_compared_with_the_box_in_any_unit():
    write_with_vtk("a.vti", vtk_image(VALUES, cells=True, spacing=(2, 2, 2), origin=(10, 0, -4)))
    bounds = np.array([(10, 20), (0, 8), (-4, 2)])
    for unit in 1, 1e-6:
        read("a.vti", SHAPE, unit * bounds)
    with pytest.warns(pac.PacWarning, match=r"begins at \(10, 0, -4\).* begin grid.bounds at \(5, 0, -2\)"):
        read("a.vti", SHAPE)


def test_a_spacing_of_1_counts_only_if_the_file_is_resampled():
    write_with_vtk("a.vti", vtk_image(VALUES))
    read("a.vti", SHAPE, (-1, 1))
    with pytest.warns(pac.PacWarning, match="stretched"):
        read("a.vti", (8, 8, 8), resample=True)


def test_our_own_files_warn_of_any_other_box(stored):
    run, sim = stored
    bounds = np.array(sim.grid.bounds)
    for path in [*Path(run.path).glob("checkpoints/*.h5"), *Path(run.path).glob("*/*.vtkhdf")]:
        read(path, (9, 9, 9), bounds, resample=True)
        for other, message in (2 * bounds, "the file's sides"), (bounds + 1, "moved to fit"):
            with pytest.warns(pac.PacWarning, match=message):
                read(path, sim.grid.shape, other)
    assert path.suffix == ".vtkhdf"


@pytest.mark.parametrize("shape", [(5, 1, 3), (1, 4, 2), (2, 3, 1), (4, 1), (1, 4), (3,)], ids=str)
def test_a_snapshot_with_an_axis_of_one_point(shape):
    values, bounds = numbered(shape) / 100, [(0, size) for size in shape]
    model = pac.AllenCahn(pac.Grid(shape, bounds), pac.LocalKernel(1), pac.Regular(1))
    pac.SnapshotWriter("snapshots")(pac.Simulation(model, values))
    assert np.array_equal(read("snapshots/step_000000000.vtkhdf", shape), values)


@pytest.mark.parametrize("shape", [(4, 4, 4), (5, 4, 1)])
@pytest.mark.parametrize("version", [6, 7])
def test_dream3d(version, shape):
    labels = numbered(shape, "i4") + 2**30
    with h5py.File("a.dream3d", "w") as file:
        image = file.create_group("DataContainers/Image" if version == 6 else "DataStructure/Image")
        image["Cells/FeatureIds"], image["Cells/Angles"] = labels.T[..., None], np.zeros((*shape[::-1], 3))
        image["Features/Volumes"] = np.ones((9, 1))
        for key, value in {"SPACING": [1, 2, 4], "ORIGIN": [0, 0, 0]}.items():
            if version == 6:
                image[f"_SIMPL_GEOMETRY/{key}"] = value
            else:
                image.attrs[f"_{key}"] = value
        full_name = image["Cells/FeatureIds"].name
    bounds = [(0, size * step) for size, step in zip(shape, [1, 2, 4], strict=True)]
    for dataset in "FeatureIds", full_name:
        assert np.array_equal(read("a.dream3d", shape, bounds, dataset=dataset), labels)
    assert np.array_equal(read("a.dream3d", shape, bounds, dataset=dataset, label=2**30 + 7) > 0, labels == 2**30 + 7)
    with pytest.warns(pac.PacWarning, match="spacing 1, 2"):
        read("a.dream3d", shape, dataset="FeatureIds")
    for dataset, message in (None, "one of: Angles, FeatureIds$"), ("Angles", "3 numbers a point"):
        with pytest.raises(pac.InputError, match=message):
            read("a.dream3d", shape, dataset=dataset)


def test_hdf5_axes_that_have_names_or_coordinates():
    with h5py.File("a.h5", "w") as file:
        file["labelled"], file["netcdf"] = VALUES.transpose(1, 2, 0), VALUES[:, ::-1].T
        file["fiji"], file["ilastik"] = VALUES.T, VALUES.T[None, ..., None]
        for dimension, name in zip(file["labelled"].dims, "yzx", strict=True):
            dimension.label = name
        for dimension, name, size, step in zip(file["netcdf"].dims, "zyx", SHAPE[::-1], [4, -1, 1], strict=True):
            file[name] = step * np.arange(size)
            file[name].make_scale()
            dimension.attach_scale(file[name])
        file["fiji"].attrs["element_size_um"] = [4, 1, 1]
        file["ilastik"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "tzyxc"]})
        with h5py.File("copy.h5", "w") as other:
            file.copy("netcdf", other)
    assert np.array_equal(read("copy.h5", SHAPE[::-1]), VALUES[:, ::-1].T)
    for dataset in "labelled", "ilastik":
        assert np.array_equal(read("a.h5", SHAPE, dataset=dataset), VALUES)
    for dataset in "netcdf", "fiji":
        with pytest.warns(pac.PacWarning, match="spacing 1, 1, 4 along x, y and z"):
            assert np.array_equal(read("a.h5", SHAPE, dataset=dataset), VALUES)


@pytest.mark.parametrize("shape", [SHAPE, (10, 8, 6)])
def test_a_wrong_order_of_axes_is_named_and_resample_is_not_advised(shape):
    np.save("a.npy", VALUES.transpose(2, 0, 1))
    cause = r"transposition.*numpy.transpose\(field, \(1, 2, 0\)\)"
    with pytest.raises(pac.InputError, match=cause) as refusal:
        read("a.npy", shape)
    assert "resample" not in str(refusal.value)
    with pytest.warns(pac.PacWarning, match=cause):
        read("a.npy", shape, resample=True)
    read("a.npy", shape, [(0, 3), (0, 5), (0, 4)], resample=True)


@pytest.mark.parametrize(("stored", "planes"), [((3, 8, 10), "separate"), ((6, 8, 3), "contig")])
def test_slices_that_were_saved_as_colours_are_named(stored, planes):
    tifffile.imwrite("a.tif", np.resize(GREYS, stored), photometric="rgb", planarconfig=planes)
    with pytest.raises(pac.InputError, match=r"one colour image.*minisblack") as refusal:
        read("a.tif", stored[::-1])
    assert "resample" not in str(refusal.value)
    with pytest.warns(pac.PacWarning, match="one colour image"):
        read("a.tif", stored[::-1], resample=True)
    read("a.tif", stored[::-1], resample=True, channel=0)


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "metadata": {"axes": "ZYX", "spacing": 4}},
        {
            "imagej": True,
            "resolution": (2, 2),
            "metadata": {"axes": "ZYX", "spacing": 2e3, "unit": "um", "zunit": "nm"},
        },
        {"resolution": (2, 2), "metadata": {"spacing": 2}},
        {
            "ome": True,
            "metadata": {
                "axes": "ZYX",
                "PhysicalSizeX": 0.5,
                "PhysicalSizeY": 0.5,
                "PhysicalSizeZ": 0.002,
                "PhysicalSizeZUnit": "mm",
            },
        },
    ],
    ids=["ImageJ", "ImageJ in two units", "tifffile", "OME"],
)
def test_slices_four_pixels_apart_get_a_warning_on_cubic_cells(options):
    tifffile.imwrite("a.tif", GREYS, **options)
    with pytest.warns(pac.PacWarning, match=r"sides are (10, 8, 24|5, 4, 12), but the box's are 10, 8, 6"):
        read("a.tif", (10, 8, 6))
    read("a.tif", (10, 8, 6), [(0, 1), (0, 0.8), (0, 2.4)])
    read("a.tif", (10, 8, 24), resample=True)


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.bmp", "a.tif"])
def test_pixels_that_are_not_square_get_a_warning(name):
    Image.fromarray(GREYS[0]).save(name, dpi=(300, 150))
    with pytest.warns(pac.PacWarning, match="along x and y"):
        read(name, (10, 8))
    read(name, (10, 8), [(0, 10), (0, 16)])


def test_check_gives_the_warnings_of_a_header():
    tifffile.imwrite("a.tif", GREYS, imagej=True, metadata={"axes": "ZYX", "spacing": 4})
    (warning,) = pac.FileField("a.tif").check("u", pac.Grid((10, 8, 6)))
    assert "spacing 1, 1, 4" in warning
