"""A `pac-mpi` job whose ranks can be killed one by one or all at once."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

TIME_OUT = 120


class Job:
    """A job that starts at once, and of which no process is left when its `with` block ends."""

    def __init__(self, arguments: list[str], ranks: int, scratch: Path) -> None:
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        # A killed Open MPI cannot remove its shared memory and sockets.
        folders = ("TMPDIR", "OMPI_MCA_btl_vader_backing_directory", "OMPI_MCA_btl_sm_backing_directory")
        self.log, self._mark = scratch / "job.log", f"TMPDIR={scratch}".encode()
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*launcher, sys.executable, "-m", "pac_mpi", *arguments],
                env=os.environ | dict.fromkeys(folders, str(scratch)),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def __enter__(self) -> "Job":
        return self

    def __exit__(self, *_: object) -> None:
        while pids := self.pids():
            kill(pids)
        self.process.wait()

    def pids(self) -> list[int]:
        """Return the job's live processes, the launcher last. They are known by their environment, even orphans."""
        found = []
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if self._mark in (entry / "environ").read_bytes().split(b"\0"):
                    found.append(int(entry.name))
        if self.process.poll() is None:
            return [*(pid for pid in found if pid != self.process.pid), self.process.pid]
        return found

    def wait_until(self, condition: Callable[[], object] = lambda: False) -> bool:
        """Wait for `condition`; False if the job ends first."""
        deadline = time.monotonic() + TIME_OUT
        while self.process.poll() is None:
            if condition():
                return True
            if time.monotonic() > deadline:
                raise TimeoutError(f"the job hangs; its output:\n{self.log.read_text()}")
            time.sleep(0.0003)
        return False


def kill(pids: list[int]) -> None:
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
