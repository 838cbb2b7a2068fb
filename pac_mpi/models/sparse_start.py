"""Initial fields and solids on bricks, made a small box at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pac_mpi.errors import InputError
from pac_mpi.grid.decomposition import Piece, extent
from pac_mpi.models.initial import Admissible, FieldLike, InitialField, Reader, title_of, values_by_piece
from pac_mpi.models.state import UNBOUNDED, Limits
from pac_mpi.operators.bricks import BrickField, Tiling
from pac_mpi.support.memory import format_bytes, node_memory, ranks_on_node
from pac_mpi.support.parallel import together

Finish = Callable[[Piece, np.ndarray], Any]


def field_on_bricks(
    name: str, source: FieldLike, tiling: Tiling, bounds: Limits, solid: BrickField | None
) -> BrickField:
    """Return the field `name` from its source, with any values in the `solid`. Collective."""

    def finish(piece: Piece, values: np.ndarray) -> np.ndarray:
        if solid and values.size > 1 and (solid.bricks.labels[tiling.tiles_of(piece)] != -1).any():
            # Whatever the source has there, deep in the solid it needs no bricks.
            values = np.where(solid.read(piece) > 0, -1, values)
        return np.clip(values, *bounds)

    return _on_bricks(name, source, tiling, bounds, finish, tiling.grid.dtype)


def solid_on_bricks(name: str, source: FieldLike, tiling: Tiling) -> BrickField:
    """Return the field that is 1 where a source is above 0, and −1 elsewhere. Collective."""

    def finish(piece: Piece, values: np.ndarray) -> np.ndarray:
        return np.where(values > 0, np.float32(1), np.float32(-1))

    return _on_bricks(name, source, tiling, UNBOUNDED, finish, np.dtype(np.float32))


def _on_bricks(
    name: str, source: FieldLike, tiling: Tiling, bounds: Limits, finish: Finish, dtype: np.dtype
) -> BrickField:
    grid, admissible = tiling.grid, Admissible(title_of(name), bounds)
    # The steps need several such fields, so a start that takes this much could never run.
    most_bytes = node_memory() / ranks_on_node(grid.comm) / 2

    def checked(piece: Piece) -> Any:
        values = np.asarray(reader.read(piece), grid.dtype)
        admissible.add(values, repeats=int(np.prod(extent(piece))) // values.size)
        return finish(piece, values)

    with _reader(name, source, tiling, bounds) as reader, together(grid.comm), np.errstate(all="ignore"):
        try:
            field = BrickField.from_boxes(tiling, checked, dtype, reader.boxes, most_bytes=most_bytes)
        except MemoryError:
            raise InputError(
                f"{title_of(name)} does not fit in memory: its mixed tiles need over {format_bytes(most_bytes)} on "
                "a rank; make it exactly ±1 away from its interfaces, as clip(…, -1, 1) does, or use more nodes"
            ) from None
    admissible.require(grid.comm)
    return field


@contextmanager
def _reader(name: str, source: FieldLike, tiling: Tiling, bounds: Limits) -> Iterator[Reader]:
    if isinstance(source, InitialField):
        with source.reader(name.rpartition(".")[2], tiling.grid, bounds) as reader:
            yield reader
    else:
        with together(tiling.grid.comm):
            read = values_by_piece(title_of(name), source, tiling.grid)
        yield Reader(read)
