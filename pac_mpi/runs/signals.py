"""Signals that ask a run to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

_STOPPING = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class StopSignals:
    """Within the block, SIGUSR1, SIGTERM and SIGINT are only noted, for the run to act on at the end of a step.

    `exiting` says that the process ends after the block. If a signal has come, all three are then ignored.
    """

    def __init__(self, enabled: bool = True, *, exiting: bool = False) -> None:
        self._signals = _STOPPING if enabled and threading.current_thread() is threading.main_thread() else ()
        self._exiting = exiting
        self._before: dict[signal.Signals, Any] = {}
        self.received = 0

    def __enter__(self) -> Self:
        self._before = self._install()
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._before.items():
            # A launcher may repeat its signal while MPI shuts down, which must not spoil the exit status.
            signal.signal(number, signal.SIG_IGN if self.received and self._exiting else handler or signal.SIG_DFL)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep the signals waiting while MPI starts, since MPICH puts in a handler of its own."""
        signal.pthread_sigmask(signal.SIG_BLOCK, self._signals)
        try:
            yield
        finally:
            self._install()
            signal.pthread_sigmask(signal.SIG_UNBLOCK, self._signals)

    def _install(self) -> dict[signal.Signals, Any]:
        before = {number: signal.signal(number, self._note) for number in self._signals}
        for number in self._signals:
            signal.siginterrupt(number, False)
        return before

    def _note(self, number: int, frame: object) -> None:
        self.received = number
