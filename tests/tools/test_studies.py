"""tools/reproduce, alone and under mpirun, and what its studies measure with."""

import math
from pathlib import Path

import launch
import pytest
from studies import cubic, grain_laws, sharp_motion
from studies.__main__ import main
from studies.running import time_of_one_phase

import pac_mpi as pac


def test_a_study_is_the_same_on_3_ranks_and_redrawn_from_its_numbers(tmp_path, monkeypatch):
    main(["cubic", "--out", str(tmp_path)])
    picture, tables = tmp_path / "cubic-crystal.png", tmp_path / "cubic.md"
    before = picture.read_bytes(), tables.read_bytes()
    picture.unlink()
    tables.unlink()
    monkeypatch.delattr(cubic, "measure")
    main(["cubic", "--out", str(tmp_path), "--redraw"])
    assert (picture.read_bytes(), tables.read_bytes()) == before

    tools = {"PYTHONPATH": str(Path(cubic.__file__).parents[1])}
    shared = launch.python("-m", "studies", "cubic", "--out", tmp_path / "shared", ranks=3, env=tools)
    heading, table = (tmp_path / "shared/cubic.md").read_text().split("\n", 1)
    assert shared.returncode == 0 and shared.stdout.count(heading) == 1 and "3 rank" in heading
    assert table == tables.read_text().split("\n", 1)[1]


@pytest.mark.parametrize(("start", "latest", "expected"), [(0.5, 1, 0.7), (-0.25, 2, 1.4), (0.5, 0.6, math.nan)])
def test_the_time_at_which_one_phase_is_left(start, latest, expected):
    # A uniform u grows as exp(t), so it meets the obstacle at t = −ln|u|.
    model = pac.AllenCahn(pac.Grid(32), pac.GaussianKernel(0.1, 0.2), pac.Obstacle(1))
    found = time_of_one_phase(pac.Simulation(model, start, dt=0.005), every=0.1, latest=latest)
    assert found == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(("words", "cause"), [(["cubik"], "no study"), (["cubic", "--redraw"], "no numbers")])
def test_a_mistake_is_refused(tmp_path, capsys, words, cause):
    with pytest.raises(SystemExit, match="2"):
        main([*words, "--out", str(tmp_path)])
    assert cause in capsys.readouterr().err


def test_a_sharp_disc_moves_as_the_square_of_its_curvature():
    """In the solver, along the radius without it, and by the law for large radii."""
    on_grid, radial = sharp_motion.on_the_grid(3, cells=10), sharp_motion.along_the_radius(3, 2, rings=200, steps=200)
    assert on_grid == pytest.approx(radial, rel=0.01)
    for ndim in 2, 3:
        assert sharp_motion.along_the_radius(6, ndim, rings=300, steps=500) == pytest.approx(sharp_motion.LAW, rel=0.02)


@pytest.mark.parametrize("ratio", grain_laws.RATIOS)
def test_a_triple_junction_moves_at_the_speed_of_its_law(ratio):
    assert grain_laws.junction(ratio, width=64, epsilon=2.5)["speed"] == pytest.approx(1, rel=0.03)
