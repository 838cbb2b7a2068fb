"""What goes into a run between walls, and what comes out of it."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from mirrors import KERNELS, doubled, grids
from setups import ENGINES, THERMAL, final_fields, noise

import pac_mpi as pac

DATA = Path(__file__).parents[1] / "data"
BOX = {"grid__shape": [8, 5], "grid__bounds": [[0, 4], [-1, 1]], "grid__boundary": '["wall", "periodic"]'}
X, Y = np.array([0.25, 0.75, 1.25, 1.75, 2.25, 2.75, 3.25, 3.75]), np.array([-1, -0.6, -0.2, 0.2, 0.6])
WIDE = {"kernel__epsilon": 0.6, "kernel__delta": 0.8}


def start(grid, u):
    kernel = pac.GaussianKernel(*[2 * max(grid.spacing)] * 2)
    return pac.Simulation(pac.AllenCahn(grid, kernel, pac.Obstacle(1)), u, dt=0.01).u


@pytest.mark.parametrize("stride", [1, 3])
def test_formulas_and_files_have_the_points_at_the_centres_of_cells(cli, stride):
    keys = {"initial__u": "x/8 + y/4", "output__snapshot_stride": stride, "output__snapshot_every": ""}
    cli("run", "small.toml", "--out=run", output__snapshot_times=[0], time__end=0.01, **keys, **BOX, **WIDE)
    run, every = pac.open_run("run"), slice(None, None, stride)
    snapshot, checkpoint = run.field(time=0), run.field(time=0.01)
    assert snapshot[...] == pytest.approx(np.add.outer(X / 8, Y / 4)[every, every])
    assert np.concatenate(snapshot.coordinates) == pytest.approx(np.r_[X[every], Y[every]])
    assert np.concatenate(checkpoint.coordinates) == pytest.approx(np.r_[X, Y])
    with h5py.File("run/snapshots/step_000000000.vtkhdf") as file:
        assert file["VTKHDF"].attrs["Origin"].tolist() == [0.25, -1, 0]
    name, dataset = ElementTree.parse("run/snapshots/run.xdmf").findtext(".//Geometry/DataItem").split(":")
    with h5py.File(f"run/snapshots/{name}") as file:
        assert file[dataset][...] == pytest.approx(X[every])
    assert checkpoint.plot().axes[0].get_xlim() == pytest.approx((0, 4))


def test_a_forcing_and_a_mask_have_those_points_too():
    grid = pac.Grid(8, (0, 4), boundary="wall")
    model = pac.AllenCahn(grid, pac.LocalKernel(1), pac.Obstacle(1), forcing="x", mask=pac.Mask("x > 3", "x - 3"))
    sim = pac.Simulation(model, 0, dt=1e-9)
    sim.run(1e-9)
    assert np.r_[1e9 * sim.u[:5], sim.u[6:]] == pytest.approx([*X[:5], 0.25, 0.75])


@pytest.mark.parametrize("shape", [(19, 12), (3, 2)], ids=["finer", "coarser"])
@pytest.mark.parametrize("file", ["checkpoints/step_000000001.h5", "snapshots/step_000000001.vtkhdf"])
def test_resampling_is_flat_at_a_wall_and_wraps_elsewhere(cli, file, shape):
    np.save("u.npy", noise((8, 5)))
    keys = {"initial__u": "{file = 'u.npy'}", "time__end": 0.01, "output__snapshot_every": 0.01}
    cli("run", "small.toml", "--out=run", **keys, **BOX, **WIDE)
    grid = pac.Grid(shape, BOX["grid__bounds"], boundary=["wall", "periodic"])
    along_y = np.array([np.interp(grid.axis(1), Y, row, period=2) for row in final_fields("run")["u"]])
    expected = np.transpose([np.interp(grid.axis(0), X, column) for column in along_y.T])
    assert start(grid, pac.FileField(f"run/{file}", resample=True)) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_random_field_is_correlated_with_its_mirror_image_and_not_with_the_far_side(engine):
    # The columns lie many lengths apart, so each is a sample of its own.
    grid = pac.Grid((20, 8000), [(0, 1), (0, 4000)], boundary=["wall", "periodic"], convolution=engine)
    u, x = start(grid, pac.GaussianField(std=0.1, length=0.1)), grid.axis(0)
    images = x, -x, 2 - x
    covariance = sum(np.exp(-(np.subtract.outer(x, image) ** 2) / (2 * 0.1**2)) for image in images)
    assert u @ u.T / 8000 / 0.1**2 == pytest.approx(covariance, abs=0.08)


def test_a_wall_is_no_interface():
    grid = pac.Grid((120, 60), [(-1, 1), (0, 1)], boundary="wall")
    x, y = np.broadcast_arrays(*grid.coordinates())
    assert pac.interface_area(grid, 0.6 - np.hypot(x, y)) == pytest.approx(0.6 * np.pi, rel=0.01)
    assert pac.interface_area(grid, x - 0.3) == pytest.approx(1, rel=0.01)


def test_half_a_wave_between_walls_has_the_length_of_a_whole_one():
    grid = pac.Grid((30, 14), [(1, 4), (0, 1)], boundary=["wall", "periodic"])
    wave = start(grid, "cos(pi * (x - 1) / 3)")
    assert pac.coarsening_length(pac.structure_factor(grid, wave)) == pytest.approx(6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("value", [None, 0.4])
@pytest.mark.parametrize("heated", [False, True])
@pytest.mark.filterwarnings("ignore:the kernel reaches through", "ignore:the solid seals")
def test_a_mask_between_walls_is_mirrored_with_the_fields(engine, value, heated):
    grid, periodic = grids((11, 9), (True, True), convolution=engine)
    solid, u, runs = noise(grid.shape, 1) > 0.4, 0.9 * noise(grid.shape), []
    for each, unfold in (grid, np.asarray), (periodic, lambda field: doubled(grid, field)):
        parts, mask = (each, KERNELS["gaussian"], pac.Obstacle(1)), pac.Mask(unfold(solid), value)
        if heated:
            model = pac.Solidification(*parts, **THERMAL | {"mu": 0.8}, mask=mask)
        else:
            model = pac.AllenCahn(*parts, conserve_mass=True, mask=mask)
        runs.append(pac.Simulation(model, unfold(u), dt=0.05))
        runs[-1].run(0.2)
    half, whole = runs
    assert doubled(grid, half.u) == pytest.approx(whole.u, abs=1e-12)
    assert 4 * half.energy() == pytest.approx(whole.energy(), rel=1e-11)
    areas = [pac.interface_area(sim.grid, sim.u, sim.solid) for sim in runs]
    assert 4 * areas[0] == pytest.approx(areas[1], rel=1e-11)


def test_a_checkpoint_goes_on_only_between_the_same_walls(cli):
    cli("run", "small.toml", "--out=run", time__end=0.01, grid__boundary="wall")
    assert "grid.boundary cannot change" in cli("resume", "run", grid__boundary="periodic", status=2)
    with pytest.raises(pac.InputError, match=r"has boundary = \['wall', 'wall', 'wall'\]"):
        pac.CheckpointWriter("run/checkpoints").restore(pac.load_case("small.toml").simulation())


@pytest.mark.parametrize(("boundary", "version"), [("periodic", 1), ("wall", 2)])
def test_only_walls_need_format_2(cli, boundary, version):
    cli("run", "small.toml", "--out=run", time__end=0.01, grid__boundary=boundary, mask__solid="x > 0.5")
    with h5py.File("run/checkpoints/step_000000001.h5") as file:
        assert file.attrs["format_version"] == version


def test_a_run_stored_in_format_2_opens_and_goes_on(cli):
    shutil.copytree(DATA / "format-2", "old")
    with h5py.File("old/checkpoints/step_000000003.h5") as file:
        assert file.attrs["format_version"] == 2
    cli("info", "old")
    stored = pac.open_run("old")
    assert stored.field_names == ["u", "solid", "temperature"]
    assert np.concatenate(stored.field().coordinates) == pytest.approx(np.r_[X, Y])
    cli("run", "old/case.toml", "--out=new", time__end=0.06)
    cli("resume", "old", time__end=0.06)
    for name, field in final_fields("new").items():
        assert final_fields("old")[name] == pytest.approx(field, abs=1e-12)
