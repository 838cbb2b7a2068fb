"""Grain growth by OpenPhase 2.0, in a process of its own that runs openphase_driver.cpp."""

import math
import os
import subprocess
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import numpy as np

from benchmarks.resident import resident_bytes

_SETTINGS = {
    "RunTimeControl": "SimTtl=grains nSteps=1 FTime=1 STime=1 LUnits=m TUnits=s MUnits=kg EUnits=J dt={dt} "
    "nOMP={threads} Restrt=No tStart=0 tRstrt=1",
    "GridParameters": "Nx={size} Ny={size} Nz={size} dx=1 IWidth={width}",
    "Settings": "Phase_0=metal",
    "PhaseField": "ConsiderNucleusVolume=No",
    "InterfaceProperties": "EnergyModel_0_0=ISO Sigma_0_0=1 MobilityModel_0_0=ISO Mu_0_0={mobility}",
    "BoundaryConditions": " ".join(f"BC{end}{axis}=Periodic" for axis in "XYZ" for end in "0N"),
}


def driver() -> Path | None:
    """Return the compiled driver that OPENPHASE_DRIVER names, if it names one."""
    return Path(path).resolve(strict=True) if (path := os.environ.get("OPENPHASE_DRIVER")) else None


class OpenPhase(ExitStack):
    """A run from a periodic cube of `labels`, 0 and up, with h = 1. Use it in a `with` statement.

    Its equation is that of `GrainGrowth` with the local kernel, M = c_F = 1 and ε = `width`/π.
    """

    def __init__(self, labels: np.ndarray, width: float, dt: float, threads: int) -> None:
        super().__init__()
        self._labels = labels
        self._values = {"size": len(labels), "width": width, "mobility": (width / math.pi) ** 2}
        self._values |= {"dt": dt, "threads": threads}

    def __enter__(self) -> Self:
        folder = Path(self.enter_context(TemporaryDirectory()))
        self._labels.astype(np.int32).tofile(folder / "labels")
        with (folder / "input.opi").open("w") as file:
            for section, settings in _SETTINGS.items():
                lines = [f"${each.replace('=', ' : ')}" for each in settings.format(**self._values).split()]
                print(f"@{section}", *lines, sep="\n", file=file)
        # OpenPhase prints its own messages to standard output, so the answers have a pipe to themselves.
        read_end, write_end = os.pipe()
        self._answers = self.enter_context(os.fdopen(read_end))
        log = self._log = self.enter_context((folder / "log").open("w"))
        words = [str(driver()), "input.opi", "labels", f"/dev/fd/{write_end}"]
        streams = {"stdin": subprocess.PIPE, "stdout": log, "stderr": log, "pass_fds": [write_end]}
        self._process = self.enter_context(subprocess.Popen(words, cwd=folder, text=True, **streams))
        os.close(write_end)
        self.advance(0)
        return self

    def advance(self, steps: int) -> None:
        """Take some steps, and note the grains' `volumes` and the process's `peak_bytes` after them."""
        print(steps, file=self._process.stdin, flush=True)
        if not (answer := self._answers.readline().split()):
            status, printed = self._process.wait(), Path(self._log.name).read_text()
            raise RuntimeError(f"OpenPhase's driver has ended with the status {status}, after:\n{printed[-1000:]}")
        self.volumes, self.peak_bytes = np.array(answer, float), resident_bytes("VmHWM", self._process.pid)
