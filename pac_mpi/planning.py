"""What a run will need, worked out without allocating its grid."""

import math

from pac_mpi.decomposition import largest_block
from pac_mpi.grid import Box
from pac_mpi.models.discrete_kernel import resolution_warning
from pac_mpi.models.physics import Physics
from pac_mpi.schemes import scheme_for
from pac_mpi.schemes.limits import step_limits, step_warning
from pac_mpi.schemes.stepping import Stepping
from pac_mpi.spectral.layout import Band, Layout, exchanged_bytes, full_band
from pac_mpi.spectral.symbol import SymbolSummary

ProcessGrid = tuple[int, int]


def advice(box: Box, physics: Physics, stepping: Stepping, symbol: SymbolSummary, largest_u: float = 1) -> list[str]:
    """Warnings about the step size and the resolution. Raises InputError for a step that cannot work."""
    found = (
        step_warning(step_limits(physics, symbol, stepping.scheme, largest_u), stepping),
        resolution_warning(physics.kernel, box, symbol),
    )
    return [text for text in found if text]


def stored_fields(physics: Physics, stepping: Stepping) -> int:
    """The fields of the state, and so of a checkpoint."""
    return 1 + (physics.thermal is not None) + scheme_for(physics, stepping).carries_slope(physics)


def field_bytes(box: Box, process_grid: ProcessGrid) -> int:
    """One field, on the rank that holds the most."""
    return math.prod(largest_block(box.shape, process_grid)) * box.dtype.itemsize


def transform_bytes(box: Box, process_grid: ProcessGrid, band: Band, spectra: float = 0) -> float:
    """A transform and some spectra, on the rank that holds the most."""
    if box.ndim == 1:
        return (6 + spectra) * box.points * box.dtype.itemsize
    layout = Layout(box, band, process_grid, rank=0)
    return layout.buffer_bytes() + spectra * layout.spectrum_bytes()


def solver_bytes(
    box: Box, process_grid: ProcessGrid, physics: Physics, stepping: Stepping, symbol: SymbolSummary
) -> float:
    """The arrays of a simulation, on the rank that holds the most."""
    scheme = scheme_for(physics, stepping)
    fields = stored_fields(physics, stepping) + scheme.keeps_trial(physics, stepping) + physics.conserve_mass
    # One spectrum of u, one of a trial, and a real table for a symbol that is not a product.
    spectra = scheme.order + (0 if symbol.separable else 0.5)
    total = fields * field_bytes(box, process_grid) + transform_bytes(box, process_grid, symbol.band, spectra)
    if physics.thermal:
        total += transform_bytes(box, process_grid, full_band(box), spectra=scheme.order - 1)
    return total


def bytes_per_step(
    box: Box, process_grid: ProcessGrid, physics: Physics, stepping: Stepping, symbol: SymbolSummary
) -> int:
    """What all ranks send to others in the transforms of one step; for implicit2, of its least two sweeps."""

    def transform_pair(band: Band) -> int:
        if box.ndim == 1:
            return (process_grid[0] - 1) * box.points * box.dtype.itemsize
        return 2 * exchanged_bytes(box, band, process_grid)

    order = scheme_for(physics, stepping).order
    total = order * transform_pair(symbol.band)
    if physics.thermal:
        heat = transform_pair(full_band(box))
        # The second-order step has one more forward transform, and in 1D only that direction sends.
        total += order * heat + (order - 1) * (heat if box.ndim == 1 else heat // 2)
    return total
