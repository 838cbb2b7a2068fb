"""Snapshots through VTK's own reader, lazy fields, and pictures."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from setups import noise
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkContourFilter
from vtkmodules.vtkIOHDF import vtkHDFReader

import pac_mpi as pac
from pac_mpi.io.results import LazyField
from pac_mpi.pictures.fields import FieldPictures

BOX = [[-1, 1], [0, 1.5], [-0.5, 0.7]]


@pytest.mark.parametrize(("stride", "precision"), [(1, "double"), (2, "single")])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_x_is_x_in_vtk(cli, ndim, stride, precision):
    cli(
        "run",
        "small.toml",
        "--out=run",
        grid__shape=[12, 10, 9][:ndim],
        grid__bounds=BOX[:ndim],
        potential__type="regular",
        initial__u=" + ".join(["x", "10*y", "100*z"][:ndim]),
        time__end=1e-6,
        output__snapshot_stride=stride,
        output__snapshot_precision=precision,
    )
    reader = vtkHDFReader()
    reader.SetFileName("run/snapshots/step_000000000.vtkhdf")
    reader.Update()
    image = reader.GetOutput()
    points = np.array([image.GetPoint(index) for index in range(image.GetNumberOfPoints())])
    u = vtk_to_numpy(image.GetPointData().GetArray("u"))
    assert image.GetDimensions() == (*(-(-size // stride) for size in [12, 10, 9][:ndim]), *[1] * (3 - ndim))
    assert u.itemsize == {"double": 8, "single": 4}[precision]
    assert u == pytest.approx(points @ [1, 10, 100], abs=1e-5)
    if ndim > 1:
        image.GetPointData().SetActiveScalars("u")
        contour = vtkContourFilter()
        contour.SetInputData(image)
        contour.SetValue(0, 5)
        contour.Update()
        assert vtk_to_numpy(contour.GetOutput().GetPoints().GetData()) @ [1, 10, 100] == pytest.approx(5, abs=1e-4)


def test_the_index_has_true_times_also_after_a_failure(cli):
    cli("run", "small.toml", "--out=run", time__dt=0.03, model__forcing="sqrt(0.14 - t)", status=1)
    files = json.loads(Path("run/snapshots/run.hdf.series").read_text())["files"]
    assert [entry["time"] for entry in files] == pytest.approx([0, 0.06, 0.12, 0.15])
    assert [entry["name"] for entry in files] == sorted(path.name for path in Path("run/snapshots").glob("*.vtkhdf"))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    model = pac.AllenCahn(pac.Grid((7, 6, 5), BOX), pac.GaussianKernel(0.4, 0.5), pac.Obstacle(1))
    sim = pac.Simulation(model, noise((7, 6, 5)), dt=0.1)
    sim.attach(pac.SnapshotWriter(folder / "snapshots"), pac.AtTimes([0, 0.1]))
    sim.attach(pac.DiagnosticsWriter(folder / "diagnostics.csv"))
    sim.attach(pac.CheckpointWriter(folder / "checkpoints"), pac.AtTimes([]), at_end=True)
    sim.run(0.3)
    return pac.open_run(folder), sim


@given(st.tuples(st.slices(7) | st.integers(-7, 6), st.slices(6) | st.just(...), st.slices(5) | st.integers(-5, 4)))
def test_lazy_fields_index_like_arrays(stored, index):
    run, sim = stored
    for time, whole in (0, noise((7, 6, 5))), (0.29, sim.u):
        assert np.array_equal(run.field("u", time)[index], whole[index])
        assert np.array_equal(run.field("u", time)[index[0]], whole[index[0]])


def test_open_run_and_xarray(stored):
    run, sim = stored
    assert run.times == pytest.approx([0, 0.1, 0.3])
    assert run.diagnostics["energy"][-1] == sim.energy()
    data = run.to_xarray()
    assert data.u.dims == ("time", "x", "y", "z")
    assert data.y.values == pytest.approx(np.arange(6) * 0.25)
    assert np.array_equal(data.u.sel(time=0, y=0.5), noise((7, 6, 5))[:, 2])
    assert np.array_equal(data.u.isel(x=1).values[-1], sim.u[1])


@pytest.mark.parametrize(
    ("case", "shape", "pictures"),
    [
        ("sharp-interface-1d", [64], ["u"]),
        ("solidification-2d", [40, 32], ["u", "temperature"]),
        ("bubbles-3d", [32, 30, 30], ["u", "surface"]),
    ],
)
def test_pictures(cli, monkeypatch, case, shape, pictures):
    monkeypatch.delenv("DISPLAY", raising=False)
    options = {"time__end": 0.01, "output__snapshot_every": 0.005, "output__structure_factor": "true"}
    cli("run", case, "--out=run", grid__shape=shape, **options)
    named = sorted(Path(line) for line in cli("plot", "run", "--animate").splitlines())
    expected = ["history.png", "structure_factor.png", *(name + kind for name in pictures for kind in (".png", ".gif"))]
    assert named == sorted(Path("run/plots", name) for name in expected)
    for path in named:
        with Image.open(path) as image:
            assert getattr(image, "n_frames", 1) == (3 if path.suffix == ".gif" else 1)
            assert np.asarray(image.convert("L")).std() > 10


def test_maps_share_one_scale_and_read_only_slices(stored, monkeypatch):
    sizes, read = [], LazyField.__getitem__
    monkeypatch.setattr(
        LazyField, "__getitem__", lambda *arguments: sizes.append((got := read(*arguments)).size) or got
    )
    pictures = FieldPictures(stored[0], "u", [0, 0.3])
    images = [image for time in (0, 0.3) for axes in pictures.draw([time]).axes for image in axes.images]
    assert [image.get_clim() for image in images] == [(-1, 1)] * 6
    assert np.array_equal(images[0].get_array(), noise((7, 6, 5))[:, :, 2].T)
    assert max(sizes) == 42
