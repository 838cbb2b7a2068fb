"""Checkpoints and snapshots of the sparse engine and of grains."""

import json
import os
import shutil
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from on_bricks import DROP_CASE, GRAIN_CASE, LARGE_LABEL, SHAPES, SOLID, ball, drop, grains, labels, shown
from setups import contents
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import pac_mpi as pac
from pac_mpi.io.results import Frame
from pac_mpi.io.storage import chunks
from pac_mpi.support import memory

DATA = Path(__file__).parents[1] / "data"
KINDS = {
    "drop": drop,
    "no flux": lambda *given, **options: drop(*given, mask=pac.Mask(SOLID), **options),
    "held": lambda *given, **options: drop(*given, mask=pac.Mask(SOLID, "cos(x/9)"), **options),
    "grains": grains,
    "particles": lambda *given, **options: grains(*given, mask=pac.Mask(SOLID), **options),
}
CASES = {"drop": DROP_CASE, "grains": GRAIN_CASE}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_POINTS", 256)


@pytest.fixture(scope="module", params=list(zip(KINDS, (3, 2, 3, 3, 2), strict=True)), ids=str)
def saved(request, tmp_path_factory):
    """How to make a simulation; its fields at t = 1, and a folder that has those; and the simulation at t = 2."""
    kind, ndim = request.param
    folder, sim = tmp_path_factory.mktemp("bricks"), KINDS[kind](SHAPES[ndim])
    sim.run(1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "CHUNK_POINTS", 256)
        pac.SnapshotWriter(folder / "snapshots")(sim)
    pac.CheckpointWriter(folder / "checkpoints")(sim)
    fields = {name: field.copy() for name, field in shown(sim).items()}
    sim.run(2)
    return lambda *start, **options: KINDS[kind](SHAPES[ndim], *start, **options), fields, folder, sim


def newest(folder, kind):
    return max(Path(folder, kind).glob("step_*"))


def test_a_restart_is_bit_for_bit(saved):
    make, _, folder, straight = saved
    again = make(1)
    assert pac.CheckpointWriter(folder / "checkpoints").restore(again) and again.run(2)
    assert again.diagnostics() == straight.diagnostics()
    if isinstance(straight.model, pac.GrainGrowth):
        assert np.array_equal(again.grains()["volume"], straight.grains()["volume"])
    for name, field in shown(straight).items():
        assert np.array_equal(shown(again)[name], field)


def slices_of(size):
    return st.integers(-size, size - 1) | st.slices(size)


@settings(max_examples=25)
@given(st.data())
def test_any_part_of_a_stored_field_is_what_the_simulation_showed(saved, data):
    _, fields, folder, _ = saved
    frame = Frame(newest(folder, data.draw(st.sampled_from(["checkpoints", "snapshots"]))))
    assert list(frame.fields) == list(fields)
    name = data.draw(st.sampled_from(list(fields)))
    index = tuple(data.draw(slices_of(size)) for size in fields[name].shape)
    found = frame.fields[name][index]
    assert found.shape == fields[name][index].shape and found.dtype == frame.fields[name].dtype
    assert np.all(found == fields[name][index] if name != "boundary" else abs(found - fields[name][index]) < 1e-15)


def test_vtk_reads_a_snapshot(saved, capfd):
    _, fields, folder, _ = saved
    direct, indexed = vtkHDFReader(), vtkXdmfReader()
    direct.SetFileName(str(newest(folder, "snapshots")))
    indexed.SetFileName(str(folder / "snapshots/run.xdmf"))
    for reader in direct, indexed:
        reader.Update()
        arrays = reader.GetOutputDataObject(0).GetPointData()
        for name, field in fields.items():
            assert np.array_equal(vtk_to_numpy(arrays.GetArray(name)), field.ravel("F"))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("kind", ["checkpoints", "snapshots"])
def test_a_stored_state_is_an_initial_field(saved, kind):
    make, fields, folder, _ = saved
    name, source = next(iter(fields)), pac.FileField(newest(folder, kind))
    assert np.array_equal(make(source).field(name), fields[name])
    if name == "u":
        assert np.array_equal(make(source, engine="stencil").u, fields[name])


@pytest.mark.parametrize("kind", ["drop", "held"])
@pytest.mark.parametrize(("first", "second"), [("sparse", "stencil"), ("fft", "sparse")])
def test_a_checkpoint_resumes_on_another_engine(tmp_path, kind, first, second):
    sim, again = KINDS[kind](SHAPES[2], engine=first, dt=0.1), KINDS[kind](SHAPES[2], 1, engine=second, dt=0.1)
    sim.run(0.5)
    pac.CheckpointWriter(tmp_path)(sim)
    assert pac.CheckpointWriter(tmp_path).restore(again) and np.array_equal(again.u, sim.u)
    assert sim.run(1) and again.run(1) and abs(again.u - sim.u).max() < 1e-12


@pytest.mark.parametrize("name", ["6a60e25/wetting", "11edda0/implicit"])
def test_a_released_run_resumes_on_the_sparse_engine(cli, name):
    for engine in "stencil", "sparse":
        end = 1.5 * pac.open_run(shutil.copytree(DATA / name, engine)).times[-1]
        cli("resume", engine, time__end=end, time__scheme="chebyshev", time__dt=end / 30, parallel__convolution=engine)
    assert "format_version 3" in cli("info", newest("sparse", "checkpoints"))
    assert abs(pac.open_run("sparse").field()[...] - pac.open_run("stencil").field()[...]).max() < 1e-12


@pytest.mark.parametrize("name", CASES)
def test_stored_runs_of_format_3(cli, name):
    expected = json.loads((DATA / "format-3/energies.json").read_text())[name]
    run = pac.open_run(shutil.copytree(DATA / "format-3" / name, "run"))
    assert np.array_equal(run.field(), Frame(newest("run", "checkpoints")).fields[run.field_names[0]])
    assert "1 sound" in cli("info", "run")
    cli("resume", "run", time__end=1)
    assert pac.open_run("run").diagnostics["energy"][-1] == pytest.approx(expected, rel=1e-9)


def flip_a_bit(path, dataset):
    with h5py.File(path) as file:
        identifier = file[dataset].id
        offset = identifier.get_offset() or identifier.get_chunk_info(0).byte_offset
        offset += identifier.get_storage_size() // 2 if identifier.get_offset() else 9
    with path.open("r+b") as file:
        byte = file.read()[offset] ^ 4
        file.seek(offset)
        file.write(bytes([byte]))


@pytest.mark.parametrize(
    ("name", "field", "table"),
    [
        *(("drop", "u", table) for table in ("blocks", "labels", "bricks", "crcs", "values")),
        ("grains", "grain", "values"),
    ],
)
def test_one_wrong_bit_in_a_checkpoint_is_found_by_every_reader(cli, name, field, table):
    Path("case.toml").write_text(CASES[name])
    cli("run", "case.toml", "--out=run", output__snapshot_every="")
    path, expected = newest("run", "checkpoints"), pac.open_run("run").field()[...]
    flip_a_bit(path, f"{field}/{table}")
    assert f"/{field}/{table} fails its checksum" in cli("info", "run", status=1)
    assert "is damaged" in cli("run", "case.toml", "--out=new", status=2, **{f"initial__{field}": f"{{file='{path}'}}"})
    with pytest.raises(pac.RunError, match="is damaged"):
        pac.open_run("run").field()[...]
    assert "is kept as" in cli("resume", "run")
    assert np.array_equal(pac.open_run("run").field(), expected)


def test_one_wrong_bit_in_a_compressed_snapshot_is_found(cli):
    Path("case.toml").write_text(DROP_CASE)
    cli("run", "case.toml", "--out=run")
    flip_a_bit(path := newest("run", "snapshots"), "VTKHDF/PointData/u")
    assert f"{path} is damaged" in cli("info", "run", status=1)
    assert str(path) in cli("run", "case.toml", "--out=new", status=2, initial__u=f"{{file='{path}'}}")


def test_no_failed_read_sets_a_checkpoint_aside_or_goes_unnoticed(tmp_path, monkeypatch):
    sim, checkpoints, calls, preadv = drop(SHAPES[2]), pac.CheckpointWriter(tmp_path), [], os.preadv
    checkpoints(sim)
    before, u, faulty = contents(tmp_path), sim.u.copy(), 0

    def read(descriptor, buffers, offset):
        calls.append(offset)
        if len(calls) != faulty:
            return preadv(descriptor, buffers, offset)
        buffers[0][:] = bytes(len(buffers[0]))
        return len(buffers[0])

    monkeypatch.setattr(os, "preadv", read)
    refusals = 0
    while len(calls) >= faulty:
        calls.clear()
        faulty += 1
        sim.integrator.state.begin_change(["u"])
        try:
            assert checkpoints.restore(sim) and np.array_equal(sim.u, u)
        except pac.RunError as error:
            refusals += 1
            assert "may well be sound" in str(error)
    assert refusals > 5 and contents(tmp_path) == before


def test_no_dense_field_is_made_and_files_follow_the_interface(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_POINTS", 1 << 18)
    shape = 5000, 4000
    dense = 8 * np.prod(shape)
    # Compiling and importing take more memory than all that follows.
    drop(SHAPES[2]).plot()
    tracemalloc.start()
    try:
        sim, again = drop(shape), drop(shape, 1)
        sim.attach(pac.DiagnosticsWriter(tmp_path / "diagnostics.csv"))
        sim.attach(pac.SnapshotWriter(tmp_path / "snapshots"), pac.AtTimes([0]))
        sim.attach(pac.CheckpointWriter(tmp_path / "checkpoints"), pac.AtTimes([]), at_end=True)
        sim.run(0.1)
        assert pac.CheckpointWriter(tmp_path / "checkpoints").restore(again)
        run = pac.open_run(tmp_path)
        assert sim.plot() and run.plot() and run.field()[12, 12] == 1
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < dense / 3
    assert run.diagnostics["positive_fraction"][0] * np.prod(shape) == pytest.approx(
        np.sum(ball(*np.ogrid[:30, :30]) > 0)
    )
    assert all(newest(tmp_path, kind).stat().st_size < 30_000 for kind in ("checkpoints", "snapshots"))


@pytest.mark.parametrize("name", CASES)
def test_memory_that_grows_ends_in_a_checkpoint_from_which_the_run_goes_on(cli, monkeypatch, name):
    Path("case.toml").write_text(CASES[name])
    growing = {"model__forcing": 0.9, "time__end": 12} if name == "drop" else {}
    cli("run", "case.toml", "--out=whole", **growing)
    needs, real = [], memory.require_room_to_grow

    def on_a_node_that_just_holds_the_start(comm, size, what):
        needs.append(size + memory._OWN_BYTES)
        # These few grains never need more than was allowed for their first step, so their node shrinks instead.
        room = memory._OWN_BYTES if name == "grains" and len(needs) > 3 else needs[0] + 1
        with monkeypatch.context() as patch:
            patch.setattr(memory, "node_memory", lambda: room / memory._USABLE_SHARE)
            real(comm, size, what)

    with monkeypatch.context() as patch:
        for module in "schemes.on_bricks", "simulation.grain_integrator":
            patch.setattr(f"pac_mpi.{module}.require_room_to_grow", on_a_node_that_just_holds_the_start)
        message = cli("run", "case.toml", "--out=cut", status=1, **growing)
    assert "on more nodes" in message and f"saved up to here: {newest('cut', 'checkpoints')}" in message
    cli("resume", "cut")
    assert np.array_equal(pac.open_run("cut").field(), pac.open_run("whole").field())
    assert Path("cut/diagnostics.csv").read_text() == Path("whole/diagnostics.csv").read_text()


def test_the_table_of_grains_survives_a_restart_and_keeps_large_labels(cli):
    np.save("labels.npy", labels((43, 30)))
    Path("case.toml").write_text(GRAIN_CASE)
    for folder in "whole", "cut":
        cli("run", "case.toml", f"--out={folder}", initial__grain="{file='labels.npy'}")
    newest("cut", "checkpoints").unlink()
    with Path("cut/grains.csv").open("a") as file:
        file.write("99,4.5,3,1")
    cli("resume", "cut")
    assert Path("cut/grains.csv").read_text() == Path("whole/grains.csv").read_text()
    table, (found, counts) = pac.open_run("cut").grains, np.unique(labels((43, 30)), return_counts=True)
    first = table["step"] == 0
    assert sorted(set(table["time"])) == [0, 2, 4] and found.max() > LARGE_LABEL
    assert np.array_equal(table["label"][first], found) and np.array_equal(table["volume"][first], counts)
    with pytest.raises(pac.InputError, match="GrainsWriter is not supported with"):
        pac.GrainsWriter("other.csv")(drop(SHAPES[2]))


def test_labels_from_files(tmp_path):
    shape = 13, 10, 9
    ids = (labels((39, 30, 27))[::3, ::3, ::3] % 1000).astype(np.int32)
    tifffile.imwrite(tmp_path / "stack.tif", ids.T[:, ::-1].astype(np.uint16), photometric="minisblack")
    with h5py.File(tmp_path / "a.dream3d", "w") as file:
        for name, values in {"FeatureIds": ids, "Phases": 0 * ids}.items():
            file[f"DataContainers/Volume/CellData/{name}"] = values.T[..., None]
    for name in "stack.tif", "a.dream3d":
        assert np.array_equal(grains(shape, pac.FileField(tmp_path / name)).field("grain"), ids)
    finer = grains((39, 30, 27), pac.FileField(tmp_path / "stack.tif", resample=True), boundary="wall")
    assert np.array_equal(finer.field("grain"), ids.repeat(3, 0).repeat(3, 1).repeat(3, 2))
    np.save(tmp_path / "blurred.npy", ids + 0.5 * (ids == ids.max()))
    with pytest.raises(pac.InputError, match=r"blurred.npy must be whole numbers"):
        grains(shape, pac.FileField(tmp_path / "blurred.npy"))
    with pytest.raises(pac.InputError, match="threshold is not supported with grains"):
        grains(shape, pac.FileField(tmp_path / "stack.tif", threshold=0))


@pytest.mark.parametrize("resample", [1, 2])
def test_the_sparse_engine_reads_files_as_the_dense_ones_do(tmp_path, resample):
    stored = tuple(size // resample for size in SHAPES[3])
    greys = (127.5 * (1 + ball(*np.ogrid[tuple(map(slice, stored))]))).astype(np.uint8)
    tifffile.imwrite(tmp_path / "u.tif", greys.T, photometric="minisblack")
    np.save(tmp_path / "solid.npy", np.broadcast_to(np.arange(stored[0])[:, None, None] - 0.7 * stored[0], stored))
    u, solid = (pac.FileField(tmp_path / name, resample=True) for name in ("u.tif", "solid.npy"))
    sparse, dense = (drop(SHAPES[3], u, engine, pac.Mask(solid)) for engine in ("sparse", "stencil"))
    assert np.array_equal(sparse.u, dense.u) and np.array_equal(sparse.solid, dense.solid)
    np.save(tmp_path / "bad.npy", np.where(greys == 255, 1.5, -1))
    with pytest.raises(pac.InputError, match=rf"at {np.sum(greys == 255)} of {greys.size} points.*set levels"):
        drop(SHAPES[3], pac.FileField(tmp_path / "bad.npy", resample=True))
