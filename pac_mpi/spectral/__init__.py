"""The distributed transform, and convolution by it."""

from pac_mpi.grid import Grid
from pac_mpi.spectral.layout import Band, full_band
from pac_mpi.spectral.line import LineTransform
from pac_mpi.spectral.pencils import PencilTransform
from pac_mpi.spectral.transform import Transform


def make_transform(grid: Grid, band: Band | None = None) -> Transform:
    """The transform of `grid` that keeps `band`, or else every mode. Collective."""
    return (LineTransform if grid.ndim == 1 else PencilTransform)(grid, band or full_band(grid))
