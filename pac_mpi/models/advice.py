"""Warnings about a model that runs, but may not mean what its user intends."""

from collections.abc import Iterator

from pac_mpi.grid import Grid
from pac_mpi.models.base import Model
from pac_mpi.models.resolution import resolution_warning


def model_warnings(model: Model) -> Iterator[str | None]:
    """Yield each warning about `model`, or None for a check that it passes."""
    if isinstance(model.grid, Grid):
        yield model.domain.warning()
    yield resolution_warning(model)
    widths, sides = model.kernel.widths(model.grid), model.grid.lengths
    if widths and all(width > 10 * side for width, side in zip(widths, sides, strict=True)):
        yield (
            f"delta = {min(widths):g} is far wider than the box, whose longest side is {max(sides):g}, so all points "
            "interact alike; give delta and bounds in the same units"
        )
