"""The compiled distributed FFT, and the convolution and the solves that run on it."""

from collections.abc import Mapping

from pac_mpi.grid import Grid
from pac_mpi.operators.spectral.block_transform import BlockTransform
from pac_mpi.operators.spectral.cosines import Wave
from pac_mpi.operators.spectral.layout import Band, full_band
from pac_mpi.operators.spectral.pencil_transform import PencilTransform
from pac_mpi.operators.spectral.transform import Transform
from pac_mpi.operators.spectral.transform_1d import CosineTransform1D, Transform1D
from pac_mpi.support.fftw import require_fftw


def make_transform(grid: Grid, band: Band | None = None, waves: Mapping[int, Wave] | None = None) -> Transform:
    """Return the transform of `grid` that keeps `band`, or else every mode. Collective.

    Along an axis with walls it takes plain cosines, unless `waves` has another kind for that axis.
    """
    if not grid.has_whole_lines:
        return BlockTransform(grid, make_transform(grid.in_pencils(), band, waves))
    require_fftw(grid.precision)
    band, per_axis = band or full_band(grid), [(waves or {}).get(axis, Wave()) for axis in range(grid.ndim)]
    if grid.ndim > 1:
        return PencilTransform(grid, band, per_axis)
    return CosineTransform1D(grid, band, *per_axis) if grid.walls[0] else Transform1D(grid, band)
