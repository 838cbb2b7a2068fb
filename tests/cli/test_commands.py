"""What the commands print and write."""

import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import h5py
import launch
import pytest

import pac_mpi as pac


def test_a_runs_folder(cli):
    printed = cli("run", "small.toml", time__end=0.205)
    folder = Path("runs/small")
    assert (folder / "run.log").read_text() == printed
    assert re.search(r"process grid +1 × 1", printed)
    assert "step 21, t = 0.205 (100%)" in printed
    assert "\r" not in printed
    header = (folder / "diagnostics.csv").read_text().partition("\n")[0]
    assert header == "step,time,dt,energy,mean,min,max,mixed_fraction,convolutions,positive_fraction"
    rows = pac.open_run(folder).diagnostics
    assert rows["step"].tolist() == [*range(0, 21, 2), 21]
    assert rows["convolutions"][-1] == 42
    assert sorted(path.name for path in folder.glob("checkpoints/*")) == ["step_000000018.h5", "step_000000021.h5"]
    with h5py.File(folder / "checkpoints/step_000000021.h5") as file:
        assert [file.attrs[name] for name in ("format_version", "step", "time")] == [1, 21, 0.205]
        assert file["u"].shape == (12, 10, 9)
        assert file["u"][...].max() == rows["max"][-1]


def test_solidification_adds_its_columns(cli):
    cli("run", "solidification-2d", "--out=run", grid__shape=[32, 32], time__end=0.001)
    assert list(pac.open_run("run").diagnostics)[-3:] == ["temperature_mean", "enthalpy", "positive_fraction"]


def test_a_rising_energy_is_warned_of_once(cli):
    line = {"grid__shape": 64, "grid__bounds": [-1, 1], "initial__u": "0.1 * cos(5*pi*x)", "potential__c_f": 4.5}
    box_kernel = {"kernel__type": "formula", "kernel__formula": "8 * (abs(x) < 0.3)"}
    printed = cli("run", "small.toml", time__scheme="euler", time__dt=9, time__end=90, **line, **box_kernel)
    assert printed.count("is beyond the limit") == printed.count("the energy has risen") == 1


def test_a_grid_that_cannot_fit_is_refused_at_once(cli):
    assert "does not fit in memory" in cli("run", "bubbles-3d", grid__shape=[20000] * 3, status=2)
    assert not Path("runs").exists()


def test_check_plans_a_huge_run(cli):
    printed = cli("check", "bubbles-3d", "--ranks=32768", grid__shape=[8192] * 3)
    for text in "2.4, with c_γ = 4", "410", "dt < 0.8333", "77 × 77 × 39", "512 × 64", "checkpoints of 4 TiB":
        assert text in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["check", "small.toml", "--ranks=127"], "rank counts that work: 112, 120, 125, 126"),
        (["check", "small.toml", "--set=initial.u=3*x"], "outside [-1, 1]"),
        (["check", "small.toml", "--set=initial.u={file='no.npy'}"], "there is no file"),
        (["run", "bubles-3d"], "did you mean bubbles-3d"),
        (["run", "small.toml", "--resume", "--overwrite"], "not allowed with"),
        (["run", "small.toml", "--wall-time=90"], "give units"),
        (["run", "small.toml", "--stall-timeout=0"], "the stall timeout: '0' is not a duration"),
        (["run", "small.toml", "--set", "end=1"], "section.key=VALUE"),
        (["run", "small.toml", "--out", ""], "--out: it is empty"),
        (["resume", ""], "it is empty"),
        (["resume", "nowhere"], "holds no run"),
        (["plot", "."], "holds no run"),
        (["info", "nothing"], "there is no"),
        (["examples", "star"], "did you mean star-3d"),
    ],
)
def test_mistakes(cli, words, message):
    assert message in cli(*words, status=2)
    assert sorted(os.listdir()) == ["small.toml"]


def test_hints_to_resume_quote_the_folder(cli):
    Path("my run").mkdir()
    Path("my run/STOP").touch()
    assert "pac-mpi resume 'my run'" in cli("run", "small.toml", "--out=my run", status=75)
    assert "pac-mpi resume 'my run'" in cli("run", "my run", status=2)
    with pytest.raises(pac.InputError, match="folder is empty"):
        pac.run_case("small.toml", "")


def test_an_example_prints_as_a_case(cli):
    assert re.search(r"^bubbles-3d +\w", cli("examples"), re.MULTILINE)
    Path("mine.toml").write_text(cli("examples", "bubbles-3d"))
    assert cli("check", "mine.toml") == cli("check", "bubbles-3d")


@pytest.mark.usefixtures("cli")
def test_serial_commands_start_no_mpi_under_a_launcher_and_print_once():
    script = (
        "import sys; from pac_mpi.cli.main import main\n"
        "assert main(['examples']) == main(['check', 'small.toml']) == 0\n"
        "parallel = sys.modules.get('pac_mpi.support.parallel')\n"
        "assert not (parallel and parallel.MPI.Is_initialized())"
    )
    result = launch.python("-c", script, ranks=2)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("bubbles-3d") == result.stdout.count("on 2 ranks") == 1


def test_doctor(tmp_path):
    assert launch.pac_mpi("doctor", ranks=2, cwd=tmp_path).stdout.count("ok  ") == 6
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("cli")
def test_a_terminal_gets_a_bar_and_a_log_does_not():
    ours, theirs = pty.openpty()
    words = ["mpirun", "-n", "2", sys.executable, "-m", "pac_mpi", "run", "small.toml"]
    subprocess.run(
        words, stdout=theirs, stdin=subprocess.DEVNULL, env=os.environ | launch.ENVIRONMENT, timeout=180, check=True
    )
    assert re.search(r"0%\|.*left", os.read(ours, 65536).decode(errors="replace"))
    printed = launch.pac_mpi("run", "small.toml", "--overwrite", ranks=2).stdout
    assert "|" not in printed
    assert printed.count("(50%)") == 1


@pytest.mark.usefixtures("cli")
def test_run_imports_nothing_for_pictures_and_asks_for_no_threads():
    script = (
        "import sys; from pac_mpi.cli.main import main; main(['run', 'small.toml']); print(*sys.modules);"
        "from mpi4py import MPI; assert MPI.Query_thread() == MPI.THREAD_FUNNELED"
    )
    result = launch.python("-c", script)
    assert result.returncode == 0, result.stderr
    loaded = set(result.stdout.split())
    assert "pac_mpi.runs.job" in loaded
    assert not loaded & {"matplotlib", "skimage", "PIL", "xarray", "tqdm"}


@pytest.mark.usefixtures("cli")
def test_a_warm_start_makes_no_file_outside_the_run_and_only_rank_0_looks_into_it():
    script = """
import os, sys
from mpi4py import MPI
seen, events = [], ("open", "os.listdir", "os.scandir", "os.mkdir")
sys.addaudithook(lambda event, what: event in events and seen.append((event, what)))
from pac_mpi.cli.main import main
assert main(["run", "small.toml", "--out=the-run", "--set=time.end=0.01", "--overwrite"]) == 0
for event, (path, *rest) in list(seen):
    if "the-run" in str(path) or "small.toml" in str(path):
        assert MPI.COMM_WORLD.rank == 0 or str(path).endswith(".partial"), path
    elif event == "os.mkdir" or (event == "open" and path != os.devnull and rest[1] & (os.O_WRONLY | os.O_RDWR)):
        print("made", path)
"""
    # The first start may have to compile.
    for _ in range(2):
        result = launch.python("-B", "-c", script, ranks=2)
        assert result.returncode == 0, result.stderr
        if "made" not in result.stdout:
            break
    assert "made" not in result.stdout
