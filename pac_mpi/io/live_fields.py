"""The fields that a simulation on bricks shows, to be read a piece at a time."""

from functools import partial
from numbers import Real

import numpy as np

from pac_mpi.grid.decomposition import Piece
from pac_mpi.io.formats.brick_view import SkippingPure
from pac_mpi.io.formats.stored_bricks import only_label
from pac_mpi.io.storage.chunks import Read
from pac_mpi.models.domain import SOLID
from pac_mpi.models.sparse import SparseDomain
from pac_mpi.operators.bricks import Bricks
from pac_mpi.simulation import Simulation
from pac_mpi.simulation.grain_integrator import GrainIntegrator


def shown_on_bricks(sim: Simulation, dtype: np.dtype) -> dict[str, tuple[Read, np.dtype]]:
    """Return a reader for each field of a snapshot, with its type, or none if `sim` is dense. Floats get `dtype`."""
    integrator, domain, mask = sim.integrator, sim.model.domain, sim.model.mask
    fields: dict[str, tuple[Read, np.dtype]]
    if isinstance(integrator, GrainIntegrator):
        types = {"grain": np.dtype(np.int64), "boundary": dtype}
        fields = {name: (partial(integrator.read, name), kind) for name, kind in types.items()}
        return fields | {name: (block.__getitem__, dtype) for name, block in domain.arrays.items()}
    if not (isinstance(domain, SparseDomain) and (bricks := integrator.state.bricks)):
        return {}
    varies_in_solid = mask is not None and not isinstance(mask.value, Real | None)
    fields = {"u": (SkippingPure(partial(integrator.read, "u"), partial(_label_of, bricks), varies_in_solid), dtype)}
    if domain.solid:
        fields[SOLID] = SkippingPure(domain.read_solid, partial(_label_of, domain.solid.bricks), False), dtype
    return fields


def _label_of(bricks: Bricks, piece: Piece) -> int | None:
    side, index = bricks.tiling.side, []
    for part, axis in zip(piece, bricks.tiling.axes, strict=True):
        shift = axis.start % side
        index.append(slice((part.start + shift) // side, (part.stop - 1 + shift) // side + 1))
    return only_label(bricks.labels[tuple(index)])
