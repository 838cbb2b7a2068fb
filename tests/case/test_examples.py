"""Every bundled example, cut down, runs from the command line, keeps its equation's laws, and gives what it gave."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from released.examples import TEXTS, cut_down, is_adaptive, sample

import pac_mpi as pac

RELEASED = json.loads((Path(__file__).parents[1] / "data/6a60e25/examples.json").read_text())
DEFAULT_ACCURACY = 5e-3


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def assert_laws_hold(tables, rows, round_off):
    model = tables.get("model", {})
    assert np.isfinite(list(rows.values())).all()
    if model.get("equation") == "grains":
        assert np.diff(rows["grains"]).max() <= 0
    elif tables["potential"]["type"] in ("obstacle", "logarithmic"):
        assert rows["min"].min() >= -1 and rows["max"].max() <= 1
    if model.get("conserve_mass") or model.get("equation") == "cahn_hilliard":
        assert np.ptp(rows["mean"]) < round_off
    if "thermal" in tables:
        assert rows["enthalpy"] == pytest.approx(rows["enthalpy"][0], rel=10 * round_off, abs=0)
    elif "forcing" not in model:
        assert np.diff(rows["energy"]).max() < 0


@pytest.mark.filterwarnings("default::pac_mpi.errors.PacWarning")
@pytest.mark.parametrize("name", sorted(TEXTS))
def test_it_keeps_its_laws_and_its_released_result(cli, name):
    tables, settings = tomllib.loads(TEXTS[name]), cut_down(name)
    cli("run", name, "--out", "out", **settings, output__diagnostics_steps=1, output__snapshot_times=[0])
    run = pac.open_run("out")
    field = "boundary" if "grain" in tables["initial"] else "u"
    rows, first, last = run.diagnostics, sample(run.field(field, time=0)[...]), sample(run.field(field)[...])
    round_off = 5e-6 if tables["grid"].get("precision") == "single" else 1e-12
    assert rows["time"][-1] == run.times[-1] == pytest.approx(settings["time.end"], rel=1e-15)
    assert_laws_hold(tables, rows, round_off)
    assert rms(last - first) > (5 * DEFAULT_ACCURACY if is_adaptive(name) else 1e-4), "nothing happens in the window"

    if name in RELEASED and is_adaptive(name):
        assert rms(last - RELEASED[name]["u"]) < max(DEFAULT_ACCURACY, tables["time"].get("adaptive_tolerance", 0))
    elif name in RELEASED:
        assert last == pytest.approx(RELEASED[name]["u"], abs=round_off)
        assert rows["energy"][-1] == pytest.approx(RELEASED[name]["energy"], rel=10 * round_off, abs=0)


def test_no_released_example_is_gone():
    assert RELEASED.keys() <= TEXTS.keys()


def test_each_is_listed_with_its_first_line(cli):
    listing = cli("examples")
    for text in TEXTS.values():
        assert text.startswith("# ") and text.splitlines()[0].removeprefix("# ") in listing


@pytest.mark.parametrize("name", sorted(TEXTS))
def test_it_is_sound_at_full_size(cli, name):
    assert "warning" not in cli("check", name, "--ranks", 1).lower()
    tables = tomllib.loads(TEXTS[name])
    assert max(tables["output"].get("snapshot_times", [0])) <= tables["time"]["end"]
