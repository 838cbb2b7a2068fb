"""A run's progress, in a terminal or a notebook."""

import sys
import time
from typing import Any

_LAYOUT = "{percentage:3.0f}%|{bar}| t = {n:.4g} of {total:g}, {remaining} left"


class TimeBar:
    """A bar of model time, redrawn at most every so many `seconds`. It is text, so a notebook needs no widgets."""

    def __init__(self, *, leave: bool, seconds: float) -> None:
        self._leave, self._seconds = leave, seconds
        self._bar: Any = None
        self._drawn = self._time = 0.0

    def show(self, model_time: float, end: float) -> None:
        """Move the bar to `model_time`, and open it if it is closed. This is cheap enough for every step."""
        self._time = min(model_time, end)
        if self._bar is None:
            from tqdm import tqdm

            # The size is given, since the terminal that mpirun makes has none.
            style = {"bar_format": _LAYOUT, "ncols": 79, "nrows": 24, "leave": self._leave}
            self._bar = tqdm(total=end, initial=self._time, file=sys.stdout, mininterval=0, miniters=0, **style)
        if (now := time.monotonic()) - self._drawn > self._seconds:
            self._bar.update(self._time - self._bar.n)
            self._drawn = now

    def close(self) -> None:
        """Erase the bar, or with `leave` draw it a last time."""
        if self._bar is not None:
            self._bar.n = self._time
            self._bar.close()
            self._bar = None


def lasting_bar() -> TimeBar:
    """Return a bar that stays on the screen when it is closed, and that does not flood a log file."""
    watched = sys.stdout.isatty() or "ipykernel" in sys.modules
    return TimeBar(leave=True, seconds=0.1 if watched else 60)
