"""A simulation whose u lies on bricks."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from pac_mpi.errors import InputError, MemoryFullError, RunError
from pac_mpi.models.initial import FieldLike
from pac_mpi.models.sparse import SparseDomain
from pac_mpi.models.sparse_start import field_on_bricks
from pac_mpi.models.state import Field, State
from pac_mpi.operators.bricks import BrickField
from pac_mpi.schemes.on_bricks import OnBricks
from pac_mpi.simulation.integrator import Integrator
from pac_mpi.support.memory import format_bytes, node_memory


class SparseIntegrator(Integrator):
    """An `Integrator` on the sparse engine. Only `block` makes a dense field."""

    scheme: OnBricks

    def block(self, name: str) -> np.ndarray:
        """Return a dense copy of this rank's block of a field. Not collective."""
        if self.grid.field_bytes > node_memory() / 2:
            raise RunError(
                f"a dense block of {name} would take {format_bytes(self.grid.field_bytes)}, on a node that has "
                f"{format_bytes(node_memory())}; write a snapshot, and read parts of it with open_run"
            )
        return self.read(name, tuple(slice(0, size) for size in self.grid.local_shape))

    def _start(self, sources: Mapping[str, FieldLike]) -> None:
        [field] = self.model.fields
        self.state = State(self.model.domain, {field.name: self.grid.dtype})
        self._take(self._made(field, sources.get(field.name)))

    def _made(self, field: Field, source: FieldLike | None) -> BrickField:
        domain = self.model.domain
        assert isinstance(domain, SparseDomain)
        source = self._given(field, source)
        return field_on_bricks(field.name, source, domain.tiling, self.model.bounds_of(field), domain.solid)

    def _replace(self, names: list[str], values: BrickField) -> None:
        self._take(values)

    def _read_state(self, stored: Collection[str], read: Callable[[Any], Any]) -> None:
        self._take(read(None), keeps_bricks=True)
        self._follow_u(stored)

    def _take(self, u: BrickField, *, keeps_bricks: bool = False) -> None:
        try:
            self.scheme.take(self.state, u, keeps_bricks=keeps_bricks)
        except MemoryFullError as error:
            raise InputError(f"the grid does not fit in memory: {error.shortage}; use more nodes") from None
