"""A figure that shows itself in a notebook, and panels on it whose sizes are whole pixels."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DPI = 100


class Picture(Figure):
    """A figure that pyplot does not know, so that it needs no display and is freed like any other object."""

    def _repr_png_(self) -> bytes:
        self.savefig(data := BytesIO(), format="png", dpi=self.dpi)
        return data.getvalue()


def picture(width: float, height: float, **options: Any) -> Picture:
    """Return an empty figure of `width` by `height` pixels."""
    # Matplotlib rounds down.
    return Picture(figsize=((round(width) + 1e-6) / DPI, (round(height) + 1e-6) / DPI), dpi=DPI, **options)


def add_panel(figure: Figure, box: Sequence[float], **options: Any) -> Axes:
    """Add axes to `figure` at the `box` of left, bottom, width and height, in pixels."""
    left, bottom, width, height = np.divide(box, np.tile(figure.bbox.size, 2))
    return figure.add_axes((left, bottom, width, height), **options)


def even_columns(count: int, most: int) -> int:
    """Return the number of columns, at most `most`, that spreads `count` panels evenly over the fewest rows."""
    rows = -(-count // max(most, 1))
    return -(-count // rows)
