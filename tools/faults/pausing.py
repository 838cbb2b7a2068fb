"""pac-mpi, whose rank 0 waits where a test wants to disturb it: python -m faults.pausing ARGUMENT...

Each start takes one word from the file `pauses`: `start`; `checkpoint`, as its first one is about to get its name; or
`writing`, as the ranks open its second. There it makes the file `paused`, and waits until that is removed or the run
has been sent SIGTERM.
"""

import runpy
import signal
import sys
import time
from pathlib import Path

from pac_mpi.cli.launcher import launched_rank

PLAN, PAUSED = Path("pauses"), Path("paused")


def pause() -> None:
    def wake(*arguments: object) -> None:
        handler(*arguments)
        PAUSED.unlink(missing_ok=True)

    if callable(handler := signal.getsignal(signal.SIGTERM)):
        signal.signal(signal.SIGTERM, wake)
    PAUSED.touch()
    while PAUSED.exists():
        time.sleep(0.05)


def pause_at(event: str, argument: int, pattern: str, count: int) -> None:
    """Pause at the `count`-th audit `event` in which that `argument` is a path that matches `pattern`."""

    def watch(name: str, arguments: tuple) -> None:
        nonlocal count
        if name == event and Path(arguments[argument]).match(pattern):
            count -= 1
            if count == 0:
                pause()

    sys.addaudithook(watch)


PAUSES = {
    "start": pause,
    "checkpoint": lambda: pause_at("os.rename", 1, "checkpoints/step_*.h5", 1),
    "writing": lambda: pause_at("os.chdir", 0, "checkpoints", 2),
}

if __name__ == "__main__":
    if launched_rank() == 0 and PLAN.exists() and (plan := PLAN.read_text().split()):
        PLAN.write_text(" ".join(plan[1:]))
        PAUSES[plan[0]]()
    runpy.run_module("pac_mpi", run_name="__main__")
