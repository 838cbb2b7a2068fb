"""What needs MPI and FFTW, and what does not."""

import launch
import pytest
from mpi4py_fft.fftw import fftlib

import pac_mpi as pac

READ_AND_THEN_RUN = """
import subprocess, sys, types
import pac_mpi as pac
from pac_mpi.cli.main import main

run = pac.open_run("run")
assert run.field()[...].shape == run.to_xarray().u.shape[1:] == (12, 10, 9)
run.plot(times=0, slice="z", size=100)
sampled = ['--set=kernel.type=formula', '--set=kernel.formula=exp(-r^2 / 0.1)']
masked = ["--set=mask.solid={file='run/snapshots/step_000000000.vtkhdf', threshold=0}"]
for words in ["examples"], ["info", "run"], ["plot", "run", "--field=history"]:
    assert main(words) == 0
for settings in [], sampled, masked:
    assert main(["check", "small.toml", *settings]) == 0
assert main(["check", "small.toml", "--set=initial.u=3*x"]) == 2

assert pac.InputError and not sys.modules["pac_mpi.support.parallel"].MPI.Is_initialized()
subprocess.run(["mpirun", "-n", "2", "true"], check=True)

from mpi4py import MPI
assert type(MPI) is types.ModuleType and MPI.DOUBLE.Get_size() == 8
assert pac.Grid((4, 4)).comm is MPI.COMM_WORLD
key = MPI.Comm.Create_keyval(delete_fn=lambda *what: print("finalised", flush=True))
MPI.COMM_SELF.Set_attr(key, 1)
MPI.Finalize()
"""


def test_reading_and_checking_start_no_mpi_and_the_programs_own_import_does(cli):
    cli("run", "small.toml", "--out=run", time__end=0.02)
    result = launch.python("-c", READ_AND_THEN_RUN)
    assert result.returncode == 0, result.stderr
    assert result.stdout.endswith("finalised\n")


@pytest.mark.parametrize(
    "program",
    [
        "pac.SnapshotWriter; from mpi4py import MPI; assert MPI.DOUBLE.Get_size() == 8",
        "pac.open_run; assert pac.Grid(4).comm.allreduce(1) == 1",
        "pac.open_run; from mpi4py_fft.distarray import DistArray; assert DistArray((4, 6)).shape == (4, 6)",
        "pac.open_run; import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI; mpi4py.MPI.Init()",
    ],
)
def test_a_program_gets_mpi_as_if_pac_mpi_had_not_loaded_it(program):
    result = launch.python("-c", f"import pac_mpi as pac; {program}")
    assert result.returncode == 0, result.stderr


def test_a_missing_fftw_gets_the_remedy_of_doctor(cli, monkeypatch):
    monkeypatch.delitem(fftlib, "D")
    remedy = cli("doctor", status=1).partition("to mend it: ")[2]
    assert "libfftw3-dev" in remedy
    assert remedy in cli("run", "small.toml", parallel__convolution="fft", status=1)
    with pytest.raises(pac.RunError, match="cannot load FFTW in double precision"):
        pac.structure_factor(pac.Grid(8), pac.Grid(8).zeros())
