"""The memory that a process really holds, as Linux counts it."""

import ctypes
import re
from collections.abc import Callable
from pathlib import Path


def resident_bytes(kind: str, process: int | str = "self") -> int:
    """Return the present size of a process for the `kind` "VmRSS", or its peak for "VmHWM"."""
    return 1024 * int(re.findall(rf"{kind}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0])


def added_bytes(call: Callable[[], object]) -> int:
    """Return how much `call` adds to this process's memory at its peak."""
    ctypes.CDLL(None).malloc_trim(0)  # so that it cannot hide in memory that was freed
    Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
    before = resident_bytes("VmRSS")
    call()
    return resident_bytes("VmHWM") - before
