"""Records a simulation's calls to MPI and the time between them: on real ranks, or as one rank of an imagined job."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
from mpi4py import MPI

import pac_mpi as pac
from benchmarks.cluster.calls import Call, Message, Reduction, Sweep, Wait, moved
from pac_mpi.grid import Partition

_REQUEST = MPI.Request
_UNUSED_TAG = 1 << 20


@dataclass
class Recording:
    """The calls of one rank, and the `seconds` that it has worked before each of them and after the last."""

    calls: list[Call] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    outline: list[Sweep | Reduction] = field(default_factory=list)


class Recorder(MPI.Intracomm):
    """A communicator that notes the calls which it passes on. The cost of a call counts as work after it."""

    _recording: Recording | None = None

    def record(self, sim: pac.Simulation, steps: int) -> Recording:
        """Take a step of `sim`, whose grid must use this communicator alone, and record so many more. Collective."""
        recording, first = Recording(), sim.step + 1

        def switch(_: pac.Simulation) -> None:
            if sim.step == first:
                self._recording, self._travelling, self._started, self._clock = recording, {}, 0, time.perf_counter()
            elif sim.step == first + steps:
                self._recording = None
                recording.seconds.append(time.perf_counter() - self._clock)
                sim.stop()

        # With this one among them, a test costs what it does in a run, but leaves every message to its wait.
        never = MPI.COMM_SELF.Irecv(np.empty(0), 0, _UNUSED_TAG)
        requests = SimpleNamespace(Waitall=self._wait, Testall=lambda some: _REQUEST.Testall([*some, never]))
        sim.attach(switch)
        with mock.patch.object(MPI, "Request", requests):
            sim.run(1e3 * sim.model.time_scale)
        sim.detach_all()
        never.Cancel()
        never.Wait()
        return recording

    def Allreduce(self, source: Any, values: np.ndarray, op: MPI.Op) -> None:
        if self._recording:
            self._recording.outline.append(self._note(Reduction(memoryview(values).nbytes)))
        super().Allreduce(source, values, op)

    def Isend(self, values: np.ndarray, peer: int, tag: int) -> MPI.Request:
        return self._start(super().Isend, values, Message(True, peer, tag, values.nbytes))

    def Irecv(self, values: np.ndarray, peer: int, tag: int) -> MPI.Request:
        return self._start(super().Irecv, values, Message(False, peer, tag, values.nbytes))

    def _address(self, message: Message) -> tuple[int, int]:
        """Return the rank and the tag with which a message is passed on."""
        return message.peer, message.tag

    def _start(self, start: Callable[..., MPI.Request], values: np.ndarray, message: Message) -> MPI.Request:
        if not self._recording:
            return start(values, *self._address(message))
        if not self._travelling:
            self._recording.outline.append(Sweep("single" if values.itemsize == 4 else "double"))
        request = start(values, *self._address(self._note(message)))
        self._travelling[id(request)], self._started = self._started, self._started + 1
        return request

    def _wait(self, requests: list[MPI.Request]) -> None:
        if self._recording and requests:
            self._note(Wait(tuple(sorted(self._travelling.pop(id(request)) for request in requests))))
        _REQUEST.Waitall(requests)

    def _note(self, call: Any) -> Any:
        before, self._clock = self._clock, time.perf_counter()
        self._recording.seconds.append(self._clock - before)
        self._recording.calls.append(call)
        return call


class StandIn(Recorder):
    """One process in the place of a rank of `partition`, in a job whose blocks all hold the same values.

    What it sends to one side then equals what it receives from the other, so its messages come back to it, and MPI
    copies each once.
    """

    size = rank = 0

    def play(self, partition: Partition, rank: int) -> None:
        """Take the place of `rank` from now on."""
        self.size, self.rank = partition.ranks, rank
        self._partition, self._directions = partition, {}

    def Split_type(self, kind: int) -> MPI.Intracomm:
        return MPI.COMM_SELF.Dup()

    def Allreduce(self, source: Any, values: np.ndarray, op: MPI.Op) -> None:
        super().Allreduce(source, values, op)
        # Pairs are a sum and a maximum, as `sums_and_maxima` sends them.
        if op == MPI.SUM or np.iscomplexobj(values):
            values.real *= self.size

    def _address(self, message: Message) -> tuple[int, int]:
        ends = (self.rank, message.peer) if message.is_send else (message.peer, self.rank)
        if ends not in self._directions:
            self._directions[ends] = moved(self._partition, 0, *ends)
        return 0, message.tag * self.size + self._directions[ends]
