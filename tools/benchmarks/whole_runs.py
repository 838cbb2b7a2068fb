"""Whole runs of the command line: their start-up, their memory, and a billion points."""

import csv
import os
import re
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.table import row

GIB = 2**30
INTERPRETER = 0.3 * GIB
HEAT = ["mu=0.01", "diffusivity=1", "latent_heat=0.5", "alpha=0.9", "rho=10", "theta_e=1"]
LOGARITHMIC = ["potential.type=logarithmic", "potential.theta_c=0.2"]
IMPLICIT = ["time.scheme=implicit2", "time.tolerance=1e-6"]
MEMORY_CASES = {
    "`euler`": (["time.scheme=euler"], 1.3),
    "`euler` on pencils": (["time.scheme=euler", "parallel.process_grid=[1, {ranks}]"], 1.3),
    "`explicit2`": ([], 2.5),
    "`implicit2`": (IMPLICIT, 2.5),
    "`implicit2`, logarithmic": (IMPLICIT + LOGARITHMIC, 3.5),
    "solidification, `euler`": (["time.scheme=euler", *(f"thermal.{each}" for each in HEAT)], 5),
    "solidification, `explicit2`": ([f"thermal.{each}" for each in HEAT], 5),
}


def bubbles(size: int, steps: int, *settings: str) -> list[str]:
    """The arguments for some steps of the bubbles, with diagnostics at each."""
    sized = [f"grid.shape=[{size}, {size}, {size}]", f"time.end={steps * 0.005}", "output.diagnostics_steps=1"]
    return ["bubbles-3d", *(f"--set={each}" for each in (*sized, *settings))]


def measured(ranks: int, *words: str, **environment: str) -> list[int]:
    """Run a command, and return the peak memory of each rank."""
    command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "benchmarks.measured", *words]
    printed = subprocess.check_output(command, text=True, timeout=3600, env=os.environ | environment)
    return [int(word) for word in printed.splitlines()[-1].split()]


def planned(ranks: int, words: list[str]) -> float:
    """The memory per rank that `check` gives."""
    printed = subprocess.check_output(["pac-mpi", "check", *words, f"--ranks={ranks}"], text=True, timeout=60)
    match = re.search(r"memory per rank +([\d.]+) (.)iB", printed)
    assert match, printed
    return float(match[1]) * {"M": 2**20, "G": GIB}[match[2]]


def start_up(ranks: int, rounds: int) -> None:
    seconds = []
    with TemporaryDirectory(dir=".") as folder:
        command = ["mpirun", "-n", str(ranks), "pac-mpi", "run", *bubbles(64, 10), "--out", folder, "--overwrite"]
        for _ in range(rounds + 1):
            start = time.perf_counter()
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
                assert process.stdout
                seconds += [time.perf_counter() - start for line in process.stdout if line.startswith("step 1,")]
    print(row("`mpirun … run`, 64³, after the first call", "seconds to the end of step 1", seconds[1:], "< 3"))


def memory(ranks: int, rounds: int) -> None:
    for case, (settings, target) in MEMORY_CASES.items():
        words = bubbles(512, 2, *(each.format(ranks=ranks) for each in settings))
        with TemporaryDirectory(dir=".") as folder:
            peaks = measured(ranks, "run", *words, "--out", folder)
        fields = (sum(peaks) - ranks * INTERPRETER) / (8 * 512**3)
        print(row(f"512³, {case}", "fields in memory", fields, f"≤ {target}"))
        print(row("", "`check` / measured", planned(ranks, words) / max(peaks), "within 15 %"), flush=True)


def billion(ranks: int, rounds: int) -> None:
    """Each writer stores over 2 GiB per rank, and another rank count reads it."""
    words = bubbles(1024, 6, "time.scheme=euler", "output.snapshot_stride=4", "checkpoint.keep=1")

    def last_energy(folder: str) -> float:
        with Path(folder, "diagnostics.csv").open() as file:
            return float(list(csv.DictReader(file))[-1]["energy"])

    with TemporaryDirectory(dir=".") as folder:
        peaks = measured(ranks, "run", *words, "--out", folder)
        straight = last_energy(folder)
        print(row("1024³, `euler`", "GiB in memory, in all", sum(peaks) / GIB))
        print(row("", "`check` / measured", planned(ranks, words) / max(peaks), "within 15 %"), flush=True)
        measured(ranks, "run", *words, "--set=time.end=0.01", "--out", folder, "--overwrite")
        measured(ranks + 1, "resume", folder, "--set=time.end=0.02", MPI_IO="1", OMPI_MCA_mpi_yield_when_idle="1")
        measured(ranks, "resume", folder, "--set=time.end=0.03")
        difference = abs(last_energy(folder) - straight)
    if not difference < 1e-12:
        raise RuntimeError(f"after two restarts the energy differs by {difference:.3g}")
    measure = "energy's difference from a straight run / 1e-15"
    print(row(f"1024³ on {ranks}, then {ranks + 1}, then {ranks} ranks", measure, difference / 1e-15))


STUDIES = {"start-up": start_up, "memory": memory, "billion": billion}
