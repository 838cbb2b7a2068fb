"""Replays the calls of all ranks on a cluster that SimGrid simulates, and reads off the time."""

import re
import resource
import shutil
import subprocess
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.cluster.calls import Call, Message, Reduction


class Cluster(NamedTuple):
    """Nodes of consecutive ranks, each with one full-duplex link to a switch that never blocks."""

    ranks_on_a_node: int = 128
    gigabits: float = 100

    def platform(self, nodes: int) -> str:
        """Return SimGrid's description. A core does one flop a nanosecond, so that work can be given as time."""
        # Within a node a message costs only its latency, since the recorded work includes its copy.
        return f"""<?xml version="1.0"?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <cluster id="cluster" prefix="node" suffix="" radical="0-{nodes - 1}" speed="1Gf" core="{self.ranks_on_a_node}"
           bw="{self.gigabits}Gbps" lat="1us" sharing_policy="SPLITDUPLEX" loopback_bw="1PBps" loopback_lat="0.5us"/>
</platform>
"""


def require_simgrid() -> None:
    """Exit with the remedy if SimGrid is missing."""
    if not shutil.which("smpirun"):
        raise SystemExit("this study needs SimGrid's smpirun; on Debian or Ubuntu: apt-get install libsimgrid-dev")


def replayed_seconds(calls_of_ranks: Iterable[Sequence[Call]], seconds: Sequence[float], cluster: Cluster) -> float:
    """Return when the last rank ends, if each works for so many `seconds` before each call and after the last."""
    with TemporaryDirectory() as name:
        folder, traces = Path(name), []
        for rank, calls in enumerate(calls_of_ranks):
            traces.append(f"{rank}.txt")
            (folder / traces[-1]).write_text("".join(f"{rank} {line}\n" for line in _actions(rank, calls, seconds)))
        nodes = [rank // cluster.ranks_on_a_node for rank in range(len(traces))]
        (folder / "traces").write_text("".join(f"{trace}\n" for trace in traces))
        (folder / "hosts").write_text("".join(f"node{node}\n" for node in nodes))
        (folder / "platform.xml").write_text(cluster.platform(nodes[-1] + 1))
        # SimGrid keeps every rank's file open.
        resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
        files = "-platform", "platform.xml", "-hostfile", "hosts", "-replay", "traces"
        # Open MPI and MPICH reduce a few numbers by recursive doubling.
        settings = "--cfg=smpi/allreduce:rdb", "--cfg=smpi/privatization:no", "--cfg=contexts/stack-size:256"
        words = ["smpirun", "-np", str(len(traces)), *files, *settings]
        log = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=3000, check=False).stderr
    if not (found := re.search(r"Simulation time ([\d.]+)", log)):
        raise RuntimeError(f"SimGrid has not finished its replay:\n{log[-2000:]}")
    return float(found[1])


def _actions(rank: int, calls: Sequence[Call], seconds: Sequence[float]) -> Iterator[str]:
    """Yield the lines of a rank's trace."""
    waits, counts = [], Counter()
    yield "init"
    for work, call in zip(seconds, [*calls, None], strict=True):
        yield f"sleep {work:.9f}"
        if isinstance(call, Message):
            # A wait names its message by the ranks and the tag, so each gets a tag of its own, in MPI's order.
            counts[kind := call[:3]] += 1
            tag = 3 * counts[kind] + call.tag
            yield f"{'isend' if call.is_send else 'irecv'} {call.peer} {tag} {call.bytes}"
            waits.append(f"wait {rank} {call.peer} {tag}" if call.is_send else f"wait {call.peer} {rank} {tag}")
        elif isinstance(call, Reduction):
            yield f"allreduce {call.bytes} 0"
        elif call:
            yield from (waits[number] for number in call.numbers)
    yield "finalize"
