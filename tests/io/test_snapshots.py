"""Snapshots through VTK's own reader, their checksums, and their indexes."""

import itertools
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from setups import simulation
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkContourFilter
from vtkmodules.vtkIOHDF import vtkHDFReader
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import pac_mpi as pac
from pac_mpi.io.formats.snapshot import read_header
from pac_mpi.io.formats.snapshot_index import SnapshotIndex
from pac_mpi.io.storage.reading import verify

DATA = Path(__file__).parents[1] / "data"
BOX = [[-1, 1], [0, 1.5], [-0.5, 0.7]]


def points_and_u(image):
    points = np.array([image.GetPoint(index) for index in range(image.GetNumberOfPoints())])
    return points, vtk_to_numpy(image.GetPointData().GetArray("u")).copy()


def through_vtkhdf(path):
    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def through_xdmf(folder):
    """The time, the points and u of each entry, by the reader that ParaView calls XDMF Reader."""
    # VisIt and ParaView read an origin and a spacing in opposite orders, and lists of coordinates alike.
    assert {each.get("GeometryType") for each in ElementTree.parse(folder / "run.xdmf").iter("Geometry")} == {"VXVYVZ"}
    reader, entries = vtkXdmfReader(), []
    reader.SetFileName(str(folder / "run.xdmf"))
    for time in indexed_times(folder):
        reader.UpdateTimeStep(time)
        entries.append((time, *points_and_u(reader.GetOutputDataObject(0))))
    return entries


def indexed_times(folder):
    times = [entry["time"] for entry in json.loads((folder / "run.hdf.series").read_text())["files"]]
    assert times == [float(time.get("Value")) for time in ElementTree.parse(folder / "run.xdmf").iter("Time")]
    return times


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
    image = through_vtkhdf("run/snapshots/step_000000000.vtkhdf")
    points, u = points_and_u(image)
    assert image.GetDimensions() == (*(-(-size // stride) for size in [12, 10, 9][:ndim]), *[1] * (3 - ndim))
    assert u.itemsize == {"double": 8, "single": 4}[precision]
    assert u == pytest.approx(points @ [1, 10, 100], abs=1e-5)
    time, found_points, found_u = through_xdmf(Path("run/snapshots"))[0]
    assert time == 0 and found_points == pytest.approx(points) and np.array_equal(found_u, u)
    if ndim > 1:
        image.GetPointData().SetActiveScalars("u")
        contour = vtkContourFilter()
        contour.SetInputData(image)
        contour.SetValue(0, 5)
        contour.Update()
        assert vtk_to_numpy(contour.GetOutput().GetPoints().GetData()) @ [1, 10, 100] == pytest.approx(5, abs=1e-4)


FLAT = [*((shape, 1) for shape in itertools.product([1, 4], [1, 3], [1, 2])), ((4, 1), 1), ((1, 3), 1), ((5, 2, 3), 2)]


@pytest.mark.parametrize(("shape", "stride"), FLAT, ids=str)
def test_axes_of_one_point(tmp_path, capfd, shape, stride):
    model = pac.AllenCahn(pac.Grid(shape, BOX[: len(shape)]), pac.LocalKernel(9), pac.Regular(1))
    sim = pac.Simulation(model, " + ".join(["x", "y/10", "z/100"][: len(shape)]), dt=1e-4)
    pac.SnapshotWriter(tmp_path / "snapshots", stride=stride)(sim)
    path, expected = tmp_path / "snapshots/step_000000000.vtkhdf", sim.u[(slice(None, None, stride),) * len(shape)]
    for points, u in points_and_u(through_vtkhdf(path)), through_xdmf(path.parent)[0][1:]:
        assert np.array_equal(u, expected.ravel("F")) and u == pytest.approx(points @ [1, 0.1, 0.01])
    assert capfd.readouterr().err == ""
    field = pac.open_run(tmp_path).field()
    for index in ..., 0, (..., 0), (slice(None, None, -1), -1), (slice(None), slice(0)), (0,) * len(shape):
        assert np.array_equal(field[index], expected[index])
    assert verify(MPI.COMM_SELF, path, read_header).shape == list(expected.shape)
    if stride == 1:
        assert np.array_equal(pac.Simulation(model, pac.FileField(path), dt=1e-4).u, expected)


def test_a_stored_snapshot_of_format_2(cli):
    assert "1 sound" in cli("info", DATA / "flat.vtkhdf")
    assert read_header(DATA / "flat.vtkhdf").shape == [4, 1, 2]


def test_the_coordinates_follow_the_stride_and_go_with_their_snapshots(cli):
    folder = Path("run/snapshots")
    cli("run", "small.toml", "--out=run", time__end=0.01)
    next(folder.glob("axes_*")).unlink()
    cli("resume", "run", time__end=0.05, output__snapshot_stride=3)
    for grid, size in zip(ElementTree.parse(folder / "run.xdmf").iter("Geometry"), [12, 4], strict=True):
        name, dataset = grid[0].text.split(":")
        with h5py.File(folder / name) as file:
            assert file[dataset][...] == pytest.approx(np.linspace(-1, 1, size, endpoint=False))
    pac.SnapshotWriter(folder, overwrite=True)(simulation())
    assert len(list(folder.glob("axes_*"))) == 1
    cli("run", "small.toml", "--out=run", "--overwrite", time__end=0.01, output__snapshot_every="")
    assert not list(folder.iterdir())


def test_the_index_has_true_times_also_after_a_failure(cli):
    cli("run", "small.toml", "--out=run", time__dt=0.03, model__forcing="sqrt(0.14 - t)", status=1)
    files = json.loads(Path("run/snapshots/run.hdf.series").read_text())["files"]
    assert [entry["time"] for entry in files] == pytest.approx([0, 0.06, 0.12, 0.15])
    assert [entry["name"] for entry in files] == sorted(path.name for path in Path("run/snapshots").glob("*.vtkhdf"))
    assert indexed_times(Path("run/snapshots")) == [entry["time"] for entry in files]


def test_info_finds_one_wrong_bit_and_the_snapshot_is_no_initial_field(cli):
    cli("run", "small.toml", "--out=run", time__end=0.05)
    assert "snapshots: 2, from t = 0 to 0.05; 2 sound" in cli("info", "run")
    path = Path("run/snapshots/step_000000005.vtkhdf")
    with h5py.File(path, "r+") as file:
        file["VTKHDF/PointData/u"][3, 4, 5] = np.nextafter(file["VTKHDF/PointData/u"][3, 4, 5], 0)
    for target in "run", path:
        assert f"{path} is damaged" in cli("info", target, status=1)
    for settings in {}, {"grid__shape": [8, 8, 8]}:
        source = f"{{file='{path}', resample=true}}"
        assert "fails its checksum" in cli("run", "small.toml", initial__u=source, status=2, **settings)


def test_stored_snapshots_with_and_without_checksums(cli):
    assert "1 sound" in cli("info", DATA / "checksummed.vtkhdf")
    assert "without checksums" in cli("info", DATA / "format-1/snapshots/step_000000003.vtkhdf")


def test_a_restart_indexes_the_snapshots_of_the_release(cli):
    shutil.copytree(DATA / "format-1", "old")
    cli("resume", "old", time__end=2 * pac.open_run("old").times[-1])
    times = [time for time, *_ in through_xdmf(Path("old/snapshots"))]
    assert len(times) > 2 and times == indexed_times(Path("old/snapshots")) == pac.open_run("old").times.tolist()


def test_a_snapshot_touches_no_earlier_one_and_a_restart_opens_none(tmp_path, monkeypatch):
    sim, writer = simulation(), pac.SnapshotWriter(tmp_path)
    sim.attach(writer)
    sim.run(0.2)
    with monkeypatch.context() as patch:
        for name in "listdir", "scandir":
            patch.delattr(os, name)
        sim.run(0.4)
    monkeypatch.delattr("pac_mpi.io.snapshots.read_header")
    pac.SnapshotWriter(tmp_path).rewind(sim)
    assert indexed_times(tmp_path) == pytest.approx([0, 0.1, 0.2, 0.3, 0.4])


def test_the_indexes_grow_at_a_constant_cost_and_are_always_whole(tmp_path, monkeypatch):
    header, index, written, pwrite = read_header(DATA / "checksummed.vtkhdf"), SnapshotIndex(tmp_path), [], os.pwrite
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.delattr(os, "posix_fadvise")
    monkeypatch.setattr(os, "pwrite", lambda *arguments: written.append(pwrite(*arguments)) or written[-1])
    for step in range(2000):
        index.add(replace(header, step=step, time=step / 7))
        if step < 30 or step % 333 == 0:
            assert indexed_times(tmp_path) == [each / 7 for each in range(step + 1)]
    grown = [path.read_bytes() for path in sorted(tmp_path.iterdir())]
    # To write them anew each time would take a thousand times their size.
    assert sum(written) < 16 * sum(map(len, grown))
    index.write()
    assert [path.read_bytes() for path in sorted(tmp_path.iterdir())] == grown
