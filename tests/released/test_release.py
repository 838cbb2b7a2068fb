"""Programs and stored runs of the releases 11edda0 and 6a60e25 give what they gave then.

Fixed steps are held to round-off. Adaptive steps may change, so they are held to a fine reference.
"""

import json
import shutil
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from released import program as first
from released import program_6a60e25 as second

import pac_mpi as pac

DATA = Path(__file__).parents[1] / "data"
PROGRAMS = {"11edda0": first, "6a60e25": second}
RECORDS = {release: json.loads((DATA / release / "results.json").read_text()) for release in PROGRAMS}
FIRST, SECOND = RECORDS.values()
DEFAULT_ACCURACY = 5e-3  # the root-mean-square error that docs/steps.md promises
SINGLE_ROUND_OFF = 5e-6
HOMES = {
    "errors": "InputError RunError PacWarning PacError",
    "grid": "Grid Box",
    "models.kernels": "Kernel GaussianKernel CompactKernel AngularKernel FormulaKernel LocalKernel",
    "models.potentials": "Potential Obstacle Regular Logarithmic",
    "models.potentials.base": "Potential",
    "models.potentials.obstacle": "Obstacle",
    "models.potentials.regular": "Regular",
    "models.potentials.logarithmic": "Logarithmic",
    "models.initial": "UniformNoise GaussianField InitialField",
    "models.interfaces": "match_interface",
    "models.mask": "Mask",
    "models.model": "AllenCahn Solidification Model CahnHilliard",
    "schedules": "Every EverySteps AtTimes Schedule",
    "simulation": "Simulation",
    "analysis": "interface_area structure_factor coarsening_length",
    "io.checkpoints": "CheckpointWriter",
    "io.diagnostics": "DiagnosticsWriter",
    "io.snapshots": "SnapshotWriter",
    "io.file_field": "FileField",
    "io.results": "open_run Run LazyField",
    "case": "load_case Case",
    "runs.job": "run_case Outcome",
    "cli.main": "main",
}


def imported(home, name):
    return getattr(import_module(f"pac_mpi.{home}"), name)


def rms(found, expected):
    return np.sqrt(np.mean(np.subtract(found, expected) ** 2))


def assert_same_result(found, expected, **tolerances):
    assert found.keys() == expected.keys()
    for key in expected:
        exact = key in ("columns", "precision")
        assert found[key] == (expected[key] if exact else pytest.approx(expected[key], **tolerances)), key


@pytest.mark.parametrize("name", SECOND["names"])
def test_a_public_name_stays_public_and_in_its_homes(name):
    homes = [home for home, names in HOMES.items() if name in names.split()]
    assert name in pac.__all__ and homes
    assert all(imported(home, name) is getattr(pac, name) for home in homes)


def test_the_other_released_names_are_still_what_the_public_ones_use():
    run = pac.open_run(DATA / "6a60e25/default")
    assert isinstance(run, imported("io.results", "Run"))
    assert isinstance(run.field(), imported("io.results", "LazyField"))
    assert imported("cli.main", "main")(["examples"]) == 0
    subclasses = {
        ("errors", "PacError"): "InputError RunError",
        ("grid", "Box"): "Grid",
        ("models.initial", "InitialField"): "UniformNoise GaussianField FileField",
        ("models.model", "Model"): "AllenCahn Solidification CahnHilliard",
        ("schedules", "Schedule"): "Every EverySteps AtTimes",
    }
    for base, names in subclasses.items():
        assert all(issubclass(getattr(pac, name), imported(*base)) for name in names.split()), base


# Their default was "u". It is None, which means u for every model but grains, which have none.
MEAN_THE_FIRST_FIELD = {("Simulation.plot", "field"), ("Run.plot", "field"), ("Run.field", "name")}


def test_arguments_keep_their_names_places_and_defaults():
    signatures = json.loads(json.dumps(second.signatures(), default=repr))
    for name, released in SECOND["signatures"].items():
        defaults = {argument: default for argument, _, default in signatures[name]}
        places = [[argument for argument, positional, _ in each if positional] for each in (released, signatures[name])]
        assert places[1][: len(places[0])] == places[0], name
        for argument, _, default in released:
            expected = None if (name, argument) in MEAN_THE_FIRST_FIELD else default
            assert defaults.pop(argument) == expected or default == "required", (name, argument)
        assert "required" not in defaults.values(), name


def test_matched_interfaces_keep_their_parameters():
    assert second.matched_parameters() == pytest.approx(SECOND["matched"], rel=1e-8, abs=0)


@pytest.fixture(scope="module")
def first_results():
    with warnings.catch_warnings():
        # Later releases rightly advise against one of its coarse grids.
        warnings.filterwarnings("ignore", ".*freeze on the grid", pac.PacWarning)
        return first.results()


@pytest.mark.parametrize("name", FIRST["results"])
@pytest.mark.filterwarnings("ignore:at ξ")
def test_the_first_program_gives_the_same_results(first_results, name):
    found, expected = first_results[name], FIRST["results"][name]
    # That release's coarsening length, the second of these measures, was wrong for waves between two shells.
    found, expected = (result | {"shape": result["shape"][:1]} for result in (found, expected))
    assert_same_result(found, expected, rel=1e-12, abs=1e-13)


@pytest.mark.parametrize("name", SECOND["fixed"])
def test_fixed_steps_give_the_same_results(name):
    expected, found = SECOND["fixed"][name], second.fixed_result(second.FIXED[name])
    # The round-off of docs/formats.md: Cahn-Hilliard's many sweeps magnify it.
    round_off = SINGLE_ROUND_OFF if "single" in name else 1e-10 if "bdf2" in name else 1e-12
    if "single" in name or "converged" in name:
        # Where sweeps end near round-off, it decides their number.
        for result in expected, found:
            result["row"][result["columns"].split().index("convolutions")] = 0
    assert_same_result(found, expected, rel=round_off, abs=round_off)


@pytest.mark.parametrize("name", SECOND["references"])
def test_default_steps_keep_their_accuracy(name):
    sim, reference = second.ADAPTIVE[name]({}), SECOND["references"][name]
    assert rms(sim.u.ravel()[::3], reference) > 10 * DEFAULT_ACCURACY
    assert sim.run(second.ADAPTIVE_END)
    assert rms(sim.u.ravel()[::3], reference) < DEFAULT_ACCURACY


@pytest.mark.parametrize("name", list(SECOND["references"])[1::3])
def test_adaptive_steps_keep_their_tolerance(name):
    sim = second.ADAPTIVE[name]({"adaptive_tolerance": 1e-5, "norm": "rms", "max_dt": 0.5})
    assert sim.run(second.ADAPTIVE_END)
    # At worst the errors of the steps add up.
    assert rms(sim.u.ravel()[::3], SECOND["references"][name]) < 1e-5 * min(sim.step, 100)


@pytest.mark.parametrize(
    ("release", "name", "stored_at", "end"),
    [("11edda0", name, 0.1, 0.2) for name in first.STORED_CASES]
    + [("6a60e25", name, second.STORED_AT, second.RESUMED_TO) for name in second.STORED_CASES],
)
def test_a_stored_run_opens_and_goes_on(cli, release, name, stored_at, end):
    shutil.copytree(DATA / release / name, "run")
    cli("info", "run")
    before = pac.open_run("run")
    rows, field = before.diagnostics, before.field()[...]
    single = field.dtype == np.float32
    open_points = before.field("solid")[...] == 0 if "mask" in before.case else ...
    assert before.times.tolist() == [stored_at]
    assert field[open_points].mean(dtype=float) == pytest.approx(rows["mean"][-1], abs=1e-7 if single else 1e-15)
    assert "warning" not in cli("resume", "run", time__end=end)
    after = pac.open_run("run")
    assert np.array_equal(after.field(time=stored_at), field)
    assert np.array_equal(after.diagnostics["energy"][: len(rows["energy"])], rows["energy"])
    found, expected = after.field()[...].ravel()[::7], RECORDS[release]["continued"][name]
    if name.startswith("default"):
        assert rms(found, expected) < DEFAULT_ACCURACY < rms(field.ravel()[::7], expected) / 5
    else:
        # "adaptive" keeps its tolerance, not the sizes of its steps.
        allowed = {"adaptive": 1e-5, "cahn-hilliard": 1e-10}.get(name, SINGLE_ROUND_OFF if single else 1e-13)
        assert found == pytest.approx(expected, abs=allowed)


@pytest.mark.parametrize("name", ["default", "masked"])
def test_a_stored_run_goes_on_from_python(tmp_path, name):
    folder = shutil.copytree(DATA / "6a60e25" / name, tmp_path / name)
    case = second.stored_case(name).with_changes({"time.end": second.RESUMED_TO})
    outcome = pac.run_case(case, folder, resume=True, wall_time="1h")
    assert isinstance(outcome, imported("runs.job", "Outcome"))
    assert outcome.finished and not outcome.stopped_by
    error = rms(outcome.simulation.u.ravel()[::7], SECOND["continued"][name])
    assert error < (DEFAULT_ACCURACY if name == "default" else 1e-13)


@pytest.mark.parametrize("release", PROGRAMS)
def test_a_script_goes_on_from_its_files(tmp_path, release):
    folder = shutil.copytree(DATA / release / "script", tmp_path / "run")
    sim = PROGRAMS[release].script_with_writers(folder, 0.4)
    assert sim.u.ravel()[::7] == pytest.approx(RECORDS[release]["continued"]["script"], abs=1e-13)
    run = pac.open_run(folder)
    assert run.diagnostics["step"].tolist() == [0, 2, 4, 6, 8]
    assert run.times == pytest.approx([0.1, 0.3, 0.4])
