"""What a user at a prompt, or in a notebook, sees and does."""

import copy
import io
import pickle
import sys

import numpy as np
import pytest
from PIL import Image
from setups import THERMAL, failing_after, simulation

import pac_mpi as pac

PARTS = [
    "GaussianKernel(epsilon=0.1, delta=0.2)",
    "GaussianKernel(epsilon=0.1, delta=(0.2, 0.3))",
    "LocalKernel(epsilon=0.2)",
    "CompactKernel(epsilon=0.1, delta=0.5)",
    "AngularKernel(epsilon=0.1, delta=0.2, strength=0.3, folds=6)",
    "FormulaKernel(formula='where(r < 0.5 & abs(x) < 1, max(1 - r, 0), 0)')",
    "Obstacle(c_f=1.5)",
    "Regular(c_f=2.0)",
    "Logarithmic(c_f=1.0, theta_c=0.3)",
]
OTHERS = [
    "Grid(shape=(8, 6), bounds=((0.0, 1.0), (0.0, 2.0)), precision='single', boundary=('wall', 'periodic'))",
    "AllenCahn(grid=Grid(shape=(9,)), kernel=LocalKernel(epsilon=0.2), potential=Regular(c_f=2.0), forcing='x * t')",
    "Mask(solid='x > 0', value=-1)",
    "UniformNoise(low=0.0, seed=3)",
    "GaussianField(std=0.1, length=0.2)",
    "FileField(file='a.png', resample=True)",
    "Every(interval=0.5)",
    "EverySteps(steps=3)",
    "AtTimes(times=[0.0, 2.0])",
    "DiagnosticsWriter(path='a/b.csv', interface_area=True)",
    "SnapshotWriter(folder='a', precision='single', stride=2)",
    "CheckpointWriter(folder='a', keep=3, overwrite=True)",
]


def made(call):
    return eval(call, {name: getattr(pac, name) for name in pac.__all__})


@pytest.mark.parametrize("call", PARTS + OTHERS, ids=lambda call: call.partition("(")[0])
def test_an_object_prints_the_call_that_makes_it(call):
    assert repr(made(call)) == call


def test_summaries_are_short_and_say_what_there_is(stored):
    run, sim = stored
    assert repr(pac.Mask(np.zeros((30, 30)))) == "Mask(solid=<array of shape (30, 30)>)"
    assert repr(pac.AtTimes(range(100))) == "AtTimes(times=[0.0, 1.0, … 97 more, 99.0])"
    for fact in "t = 0.3, after 3 steps", "explicit2, dt = 0.1", "(7, 6, 5)", "Obstacle(c_f=1.0)", "SnapshotWriter(":
        assert fact in repr(sim)
    for fact in str(run.path), "3, from 0 to 0.3", "u, of shape (7, 6, 5)", "4 rows", "energy":
        assert fact in repr(run)
    case = pac.load_case("two-drops-2d")
    assert "[kernel]" in repr(case) and "None" not in repr(case)


@pytest.mark.parametrize("call", PARTS, ids=lambda call: call.partition("(")[0])
def test_kernels_and_potentials_survive_copying_and_pickling(call):
    def result(part):
        kernel = part if isinstance(part, pac.Kernel) else pac.GaussianKernel(0.1, 0.2)
        model = pac.AllenCahn(pac.Grid((20, 16)), kernel, pac.Regular(1) if part is kernel else part)
        sim = pac.Simulation(model, "0.5 * cos(pi*x)", dt=0.01, scheme="euler")
        sim.run(0.02)
        return sim.u

    part = made(call)
    expected = result(part)
    for twin in copy.copy(part), copy.deepcopy(part), pickle.loads(pickle.dumps(part)):
        assert twin is not part and repr(twin) == call
        assert np.array_equal(result(twin), expected)


def test_a_bar_shows_how_far_a_run_has_come(capsys):
    sim = simulation()
    sim.run(0.2)
    assert not capsys.readouterr().out
    sim.run(0.5, progress=True)
    states = capsys.readouterr().out.split("\r")
    assert "t = 0.2 of 0.5" in states[1] and states[-1].startswith("100%") and states[-1].endswith("\n")
    with pytest.raises(ZeroDivisionError):
        simulation(model={"forcing": failing_after(7)}, scheme="euler").run(1, progress=True)
    assert capsys.readouterr().out.split("\r")[-1].startswith(" 30%")
    assert simulation().run(0, progress=True)


def writers(folder):
    kinds = {
        pac.DiagnosticsWriter: "diagnostics.csv",
        pac.SnapshotWriter: "snapshots",
        pac.CheckpointWriter: "checkpoints",
    }
    return [kind(folder / name) for kind, name in kinds.items()]


def cell(sim, callbacks, until, **options):
    for each in callbacks:
        sim.attach(each)
    sim.run(until, **options)


@pytest.mark.parametrize("new_writers", [False, True])
def test_a_cell_runs_again_with_one_more_word(tmp_path, new_writers):
    kept = writers(tmp_path)
    cell(simulation(), kept, 0.5)
    sim = simulation(u=-0.25)
    with pytest.raises(pac.InputError, match=r"overwrite=True to run\(\)"):
        cell(sim, writers(tmp_path) if new_writers else kept, 0.2)
    assert len(pac.open_run(tmp_path).times) == 6
    # The word takes only another run's files, however often it is given.
    for until in 0.2, 0.3:
        cell(sim, writers(tmp_path) if new_writers else kept, until, overwrite=True)
    run = pac.open_run(tmp_path)
    assert run.diagnostics["step"].tolist() == [0, 1, 2, 3] and run.times == pytest.approx([0, 0.1, 0.2, 0.3])
    assert run.diagnostics["mean"][0] == run.field(time=0)[5] == -0.25
    assert [path.name[-4:] for path in sorted((tmp_path / "checkpoints").iterdir())] == ["2.h5", "3.h5"]


def test_a_new_writer_of_the_same_file_goes_on_with_it(tmp_path):
    sim, path = simulation(), tmp_path / "diagnostics.csv"
    cell(sim, [pac.DiagnosticsWriter(path)], 0.1)
    cell(sim, [pac.DiagnosticsWriter(path, interface_area=True, overwrite=True)], 0.3)
    columns = pac.open_run(tmp_path).diagnostics
    assert columns["step"].tolist() == [0, 1, 2, 3]
    assert np.isnan(columns["interface_area"]).tolist() == [True, True, False, False]


@pytest.mark.filterwarnings("ignore:at ξ")
def test_a_simulation_a_run_and_a_stored_field_give_one_picture(tmp_path):
    parts = pac.Grid((24, 20)), pac.GaussianKernel(0.1, 0.2), pac.Obstacle(1)
    model = pac.Solidification(*parts, mask=pac.Mask("x > 0.5"), **THERMAL)
    sim = pac.Simulation(model, "sin(3*y)", temperature="x * y", dt=1e-4)
    pac.SnapshotWriter(tmp_path / "snapshots")(sim)
    run = pac.open_run(tmp_path)
    figures = (
        sim.plot("temperature", size=120),
        run.plot("temperature", size=120),
        run.field("temperature").plot(size=120),
    )
    first, *others = (np.asarray(Image.open(io.BytesIO(figure._repr_png_()))) for figure in figures)
    assert all(np.array_equal(first, other) for other in others)
    field, solid = figures[0].axes[0].images
    assert np.array_equal(field.get_array(), sim.temperature.T)
    assert np.array_equal(~solid.get_array().mask, sim.solid.T)


def test_a_field_that_is_not_finite_can_be_looked_at():
    sim = simulation(shape=(16, 16), model={"forcing": "sqrt(0.05 - t)"})
    with pytest.raises(pac.RunError, match="not finite"):
        sim.run(1)
    [image] = sim.plot().axes[0].images
    assert image.get_array().mask.any() and image.get_clim() == (-1, 1)


def test_a_missing_matplotlib_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "pac_mpi.pictures.fields", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(pac.InputError, match=r"needs matplotlib, from the extra \[plot\]"):
        simulation().plot()
