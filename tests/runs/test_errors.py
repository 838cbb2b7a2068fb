"""An error that leaves a sound state leaves a checkpoint of it."""

import re
from pathlib import Path

import launch
import numpy as np
import pytest
from setups import final_fields

import pac_mpi as pac
from pac_mpi.runs import job
from pac_mpi.simulation.integrator import Integrator
from pac_mpi.support import memory

pytestmark = pytest.mark.usefixtures("cli")

# With this limit on its sweeps, a step fails once the phases have begun to form.
STIFF = """
grid = {shape = [24, 16], bounds = [[0, 24], [0, 16]]}
kernel = {type = "local", epsilon = 1.5}
potential = {type = "obstacle", c_f = 1}
model = {equation = "cahn_hilliard"}
initial = {u = "0.3 * cos(pi*x/12) + 0.1 * cos(pi*y/8)"}
time = {dt = 2, end = 200, max_iterations = 12}
"""
GROWING_DROP = """
grid = {shape = [256, 256], bounds = [0, 256]}
kernel = {type = "local", epsilon = 1.6}
potential = {type = "obstacle", c_f = 1}
model = {forcing = "0.9"}
initial = {u = "clip((6 - hypot(x - 99, y - 99)) / 2, -1, 1)"}
time = {scheme = "chebyshev", dt = 0.5, end = 20}
parallel = {convolution = "sparse"}
"""


def checkpoints(folder="run"):
    return sorted(int(path.stem[5:]) for path in Path(folder).glob("checkpoints/*.h5"))


def fail_at(patch, step, owner, method, error):
    call = getattr(owner, method)

    def failing(self, *arguments):
        if (self.clock if owner is Integrator else arguments[0]).step == step:
            raise error
        return call(self, *arguments)

    patch.setattr(owner, method, failing)


@pytest.mark.filterwarnings("ignore::pac_mpi.PacWarning")
def test_bricks_that_outgrow_the_memory_leave_a_checkpoint_and_the_log_tells_of_the_tiles(cli, monkeypatch):
    Path("drop.toml").write_text(GROWING_DROP)
    with monkeypatch.context() as patch:
        patch.setattr(job, "require_memory", lambda *arguments: None)
        patch.setattr(memory, "_OWN_BYTES", 0)
        patch.setattr(memory, "node_memory", lambda: 200_000)
        printed = cli("run", "drop.toml", "--out=run", status=1)
    assert "more nodes" in printed and "The run is saved up to here" in printed
    assert 0 < checkpoints()[0] < 40
    assert re.search(r"\(100%\).*; \d+\.\d% of the tiles at work, 100% of them on", cli("resume", "run"))


@pytest.mark.filterwarnings("ignore::pac_mpi.PacWarning")
def test_sweeps_that_fail_leave_the_last_good_step_for_other_settings(cli):
    Path("stiff.toml").write_text(STIFF)
    printed = cli("run", "stiff.toml", "--out=run", status=1)
    [step] = checkpoints()
    cause, note = printed.partition("error: ")[2].splitlines()
    assert step > 1 and "max_iterations" in cause
    assert f"up to here: run/checkpoints/step_{step:09d}.h5" in note and "pac-mpi resume run" in note
    assert note in Path("run/run.log").read_text()
    # The same failure again has nothing new to save.
    saved = Path(f"run/checkpoints/step_{step:09d}.h5").stat().st_mtime_ns
    assert note in cli("resume", "run", status=1)
    assert Path(f"run/checkpoints/step_{step:09d}.h5").stat().st_mtime_ns == saved
    cli("resume", "run", time__max_iterations=1000)
    # The failed step has left no trace in the checkpoint.
    cli("run", "stiff.toml", "--out=stopped", time__end=2 * step)
    cli("resume", "stopped", time__end=200, time__max_iterations=1000)
    assert np.array_equal(final_fields("run")["u"], final_fields("stopped")["u"])


@pytest.mark.parametrize(
    ("writer", "step"), [(pac.DiagnosticsWriter, 10), (pac.SnapshotWriter, 10), (pac.SnapshotWriter, 20)]
)
def test_output_that_an_error_has_cut_short_is_made_up_for(cli, monkeypatch, writer, step):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError, match=f"step_{step:09d}.h5"):
        fail_at(patch, step, writer, "_write", ZeroDivisionError())
        pac.run_case("small.toml", "run")
    assert checkpoints()[-1] == step
    assert "resuming from" in cli("resume", "run")
    assert "nothing to do" in cli("resume", "run")
    pac.run_case("small.toml", "straight")
    for path in Path("straight/diagnostics.csv"), *Path("straight/snapshots").iterdir():
        assert Path("run", *path.parts[1:]).read_bytes() == path.read_bytes()


def test_the_checkpoint_of_an_error_removes_no_earlier_one(cli, monkeypatch):
    fail_at(monkeypatch, 9, Integrator, "take_step", pac.RunError("u blows up"))
    assert "error: u blows up\n" in cli("run", "small.toml", "--out=run", checkpoint__keep=1, status=1)
    assert checkpoints() == [6, 9]


def test_the_first_error_is_told_if_the_checkpoint_fails_too(cli, monkeypatch):
    fail_at(monkeypatch, 9, Integrator, "take_step", pac.RunError("u blows up"))
    fail_at(monkeypatch, 9, pac.CheckpointWriter, "_write", pac.RunError("the disk is full"))
    lines = cli("run", "small.toml", "--out=run", status=1).splitlines()
    assert lines[-3:-1] == ["error: u blows up", "Step 9 could not be saved: the disk is full"]
    assert lines[-1].startswith("The last checkpoint is: run/checkpoints/step_000000006.h5")


FAIL_ON_RANKS = """
import sys
from mpi4py import MPI
import pac_mpi as pac
from pac_mpi.cli.main import main
from pac_mpi.support import parallel

write = pac.SnapshotWriter._write

def failing(self, sim):
    if sim.step == 10 and MPI.COMM_WORLD.rank in ranks:
        raise pac.RunError("a fault")
    write(self, sim)

pac.SnapshotWriter._write, ranks = failing, (0, 1)
assert main(["run", "small.toml", "--out=both"]) == 1
ranks, parallel._MEETING_SECONDS = (1,), 0.2
sys.exit(main(["run", "small.toml", "--out=one"]))
"""


def test_ranks_save_together_and_never_wait_for_one_that_failed_alone():
    result = launch.python("-c", FAIL_ON_RANKS, ranks=2)
    assert result.returncode == 1 and result.stderr.count("error: a fault") == 2, result.stderr
    assert "The last checkpoint is: one/checkpoints/step_000000006.h5" in result.stderr
    assert (checkpoints("both"), checkpoints("one")) == ([6, 10], [6])
