"""How well halos hide behind the work: steps on two test hosts, whose links change their speed between turns.

links.sh starts this, with a rank on each host.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.engines import SIZE, stepwise
from benchmarks.timing import WORLD, report, seconds_of

STEPS = 6


def shape_link(gigabits: float | None) -> None:
    """Limit what this rank's host may send in a second, or with None lift the limit."""
    shaper = ["tbf", "rate", f"{gigabits}gbit", "burst", "256kb", "latency", "50ms"] if gigabits else ["noqueue"]
    subprocess.run(["tc", "qdisc", "replace", "dev", "eth0", "root", *shaper], check=True)


def bytes_sent() -> int:
    """Return the bytes that this rank's host has put on its link."""
    [counters] = (line.split() for line in Path("/proc/self/net/dev").read_text().splitlines() if "eth0:" in line)
    return int(counters[9])


def same_steps(cells: float, **stepping: Any) -> Callable[[], tuple[float, float]]:
    """Return a function that takes the same `STEPS` steps each time, and gives the seconds and the bytes of one."""
    sim = stepwise(SIZE, cells, "stencil", **stepping)
    start = sim.u.copy()

    def take() -> tuple[float, float]:
        again = type(sim)(sim.model, start, **stepping)
        again.attach(lambda again: again.stop() if again.step in (STEPS, 2 * STEPS) else None)
        again.run(1e3)
        before = bytes_sent()
        return seconds_of(lambda: again.run(1e3)) / STEPS, (bytes_sent() - before) / STEPS

    return take


def on_links(name: str, take: Callable[[], tuple[float, float]], targets: dict[float, str], rounds: int) -> None:
    turns: dict[float | None, list[tuple[float, float]]] = {rate: [] for rate in (None, *targets)}
    for _ in range(rounds):
        for rate, found in turns.items():
            shape_link(rate)
            found.append(take())
    unshaped, _ = np.transpose(turns[None])
    case = f"{SIZE}³, δ/h = 3, {name}"
    report(case, "ms per step, unshaped", 1e3 * unshaped)
    for rate, target in targets.items():
        seconds, sent = np.transpose(turns[rate])
        on_the_wire = 8 * sent / (rate * 1e9)
        report(f"{case}, {rate} Gbit/s", "time / unshaped", seconds / unshaped, target)
        report(f"{case}, {rate} Gbit/s", "time of its bytes alone / unshaped", on_the_wire / unshaped)
        report(f"{case}, {rate} Gbit/s", "time / the longer of those two", seconds / np.maximum(unshaped, on_the_wire))


def main(rounds: int) -> None:
    if os.environ.get("TEST_NETWORK", os.readlink("/proc/self/ns/net")) == os.readlink("/proc/self/ns/net"):
        sys.exit("this changes the speed of eth0, so it runs only on test hosts; use tools/benchmark links")
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[WORLD.rank % len(cores)]})
    on_links("default steps", same_steps(3), {5: "≤ 1.15", 2: "", 1: "≤ 1.5"}, rounds)
    on_links("`euler`", same_steps(3, scheme="euler", dt=0.005), {5: "", 2: ""}, rounds)


if __name__ == "__main__":
    main(int(sys.argv[1]))
