"""A simulation's state into a checkpoint and out of one, whether either of the two is dense or on bricks."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pac_mpi.grid import Grid
from pac_mpi.grid.decomposition import Piece, shifted
from pac_mpi.io.formats.brick_view import BrickView
from pac_mpi.io.formats.checkpoint import Header, write_brick_checkpoint, write_checkpoint
from pac_mpi.io.formats.stored_bricks import VALUES, OwnBricks
from pac_mpi.io.pieces import aligned_pieces
from pac_mpi.io.storage.checksum import partial_checksum
from pac_mpi.io.storage.durable import UnreadableError, reading
from pac_mpi.io.storage.file_order import FileOrder
from pac_mpi.io.storage.reading import DamagedError, load_dataset, open_to_read, require_checksum, verify_dataset
from pac_mpi.io.stored_phases import load_phases, own_phases
from pac_mpi.models.domain import SOLID
from pac_mpi.models.initial import InitialField, Reader
from pac_mpi.models.potentials import Obstacle
from pac_mpi.models.sparse import SparseDomain
from pac_mpi.models.sparse_start import field_on_bricks
from pac_mpi.models.state import UNBOUNDED, Limits
from pac_mpi.operators.bricks import SIDE, BrickField, Bricks, Tiling
from pac_mpi.simulation import Simulation
from pac_mpi.simulation.grain_integrator import GrainIntegrator
from pac_mpi.support.memory import require_memory
from pac_mpi.support.parallel import together


def write_state(sim: Simulation, path: Path, case: str) -> None:
    """Write a checkpoint that holds the fields as `sim` does. Collective."""
    integrator = sim.integrator
    if fields := _fields_on_bricks(sim):
        write_brick_checkpoint(sim.grid, path, fields, integrator.record(), case)
    else:
        blocks = {name: integrator.block(name) for name in integrator.state.fields} | sim.model.domain.arrays
        write_checkpoint(sim.grid, path, blocks, integrator.record(), case)


def load_state(sim: Simulation, path: Path, header: Header) -> None:
    """Put `sim` in the state of a checkpoint, and verify all of that on the way. Collective."""
    grid, integrator, domain = sim.grid, sim.integrator, sim.model.domain
    wanted = [name for name in header.field_names if name in integrator.state.fields]
    if header.bricks:
        # While they are put in order, the bricks stand twice.
        require_memory(grid.comm, 2 * header.size_of(f"{wanted[0]}/{VALUES}") * grid.dtype.itemsize / grid.ranks)

    def read(target: Any) -> BrickField | None:
        for name in header.field_names:
            for dataset in [] if name in wanted else header.datasets_of(name):
                verify_dataset(grid.comm, path, header, dataset)
        if isinstance(integrator, GrainIntegrator):
            with _reading_bricks(grid, path, header):
                load_phases(grid, header.open_bricks(path, "grain"), target)
        elif isinstance(domain, SparseDomain):
            return _load_two_phases(domain, path, header)
        else:
            for name in wanted:
                StoredField(path, header).fill(name, grid, target[name], UNBOUNDED)
        return None

    integrator.restore(header.numbers, header.field_names, read)


class StoredField(InitialField):
    """A field of the checkpoint at `path`, on the grid that it was written for. It is verified as it is read."""

    def __init__(self, path: Path, header: Header) -> None:
        self._path, self._header = path, header

    def fill(self, name: str, grid: Grid, field: np.ndarray, bounds: Limits) -> None:
        if not self._header.bricks:
            load_dataset(FileOrder(grid), self._path, self._header, name, field)
            return
        with self.reader(name, grid, bounds) as reader:
            for piece in aligned_pieces(grid.local_slices, SIDE):
                field[piece] = reader.read(piece)

    @contextmanager
    def reader(self, name: str, grid: Grid, bounds: Limits) -> Iterator[Reader]:
        path, header, shares = self._path, self._header, []
        if header.bricks:
            view = cache(lambda: BrickView(path, header, name))
            with _reading_bricks(grid, path, header):
                yield Reader(lambda piece: view().values_on(shifted(piece, grid.local_slices)))
            return

        def read(piece: Piece) -> np.ndarray:
            where = shifted(piece, grid.local_slices)
            with reading(path), open_to_read(path) as file:
                values = np.asarray(file[name][where])
            shares.append(partial_checksum(values, where, grid.shape, values.dtype.newbyteorder("=")))
            return values

        yield Reader(read, aligned_pieces(grid.local_slices, SIDE))
        require_checksum(grid.comm, path, name, sum(shares), header.checksums[name])


@contextmanager
def _reading_bricks(grid: Grid, path: Path, header: Header) -> Iterator[None]:
    """Report a bad CRC as damage only if the whole datasets, which any other ranks can verify too, bear that out."""
    try:
        with together(grid.comm):
            yield
    except DamagedError as error:
        for dataset in header.checksums:
            verify_dataset(grid.comm, path, header, dataset)
        raise UnreadableError.of(path, "two readings of it differ") from error


def _fields_on_bricks(sim: Simulation) -> dict[str, OwnBricks]:
    """Return this rank's bricks of each field and of any solid, or none if `sim` is dense."""
    grid, integrator, domain, solid = sim.grid, sim.integrator, sim.model.domain, None
    if isinstance(integrator, GrainIntegrator):
        fields = {"grain": own_phases(grid, integrator.phases.stored())}
        if (block := domain.arrays.get(SOLID)) is not None:
            solid = BrickField.from_boxes(Tiling(grid), lambda piece: np.where(block[piece], 1, -1), np.float32)
    elif isinstance(domain, SparseDomain) and (bricks := integrator.state.bricks):
        fields, solid = {"u": _own_bricks(BrickField(bricks, integrator.state.fields["u"]))}, domain.solid
    else:
        return {}
    return fields | ({SOLID: _own_bricks(solid)} if solid else {})


def _own_bricks(field: BrickField) -> OwnBricks:
    bricks, pool = field
    tile = (bricks.tiling.side,) * bricks.labels.ndim

    def values(rows: slice) -> np.ndarray:
        return pool[bricks.starts[rows.start] : bricks.starts[rows.stop]]

    return OwnBricks(tile, -1.0, bricks.labels, bricks.tiles, np.ones_like(bricks.tiles), pool.dtype, values)


def _load_two_phases(domain: SparseDomain, path: Path, header: Header) -> BrickField:
    grid, tiling = domain.grid, domain.tiling
    if not header.bricks:
        return field_on_bricks("u", StoredField(path, header), tiling, Obstacle.bounds, domain.solid)
    with _reading_bricks(grid, path, header):
        patch = header.open_bricks(path, "u").on(grid.local_slices, whole_tiles=False)
    return BrickField(Bricks(tiling, patch.labels), patch.pool)
