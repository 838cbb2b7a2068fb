"""The calls to MPI that a rank makes in steps by the stencil, as plain data."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pac_mpi.grid import Partition
from pac_mpi.grid.decomposition import length
from pac_mpi.operators.stencil.itinerary import Await, Itinerary, Start


class Message(NamedTuple):
    """The start of a send or of a receive."""

    is_send: bool
    peer: int
    tag: int
    bytes: int


class Wait(NamedTuple):
    """A wait for some messages, which are numbered in the order of their starts."""

    numbers: tuple[int, ...]


class Reduction(NamedTuple):
    """A reduction over all ranks."""

    bytes: int


class Sweep(NamedTuple):
    """One convolution, with all of its messages."""

    precision: str


Call = Message | Wait | Reduction
Outline = Sequence[Sweep | Reduction]
"""What some steps consist of, which is the same on every rank."""


def calls_of(outline: Outline, grid: Partition, rank: int, radii: Sequence[int]) -> list[Call]:
    """Return the calls of `rank`, from the itinerary that its convolver follows in each sweep."""
    calls: list[Call] = []
    for part in outline:
        if isinstance(part, Reduction):
            calls.append(part)
        else:
            earlier = sum(isinstance(call, Message) for call in calls)
            calls += _sweep(grid.in_precision(part.precision), rank, radii, earlier)
    return calls


def calls_of_all(outline: Outline, grid: Partition, radii: Sequence[int]) -> Iterator[list[Call]]:
    """Yield the calls of each rank of a periodic grid of equal blocks.

    Blocks that touch the same ends of the grid make the same calls, to peers that have moved with them.
    """
    known: dict[tuple, tuple[int, list[Call]]] = {}
    for rank in range(grid.ranks):
        ends = tuple(
            (at == 0, at == count - 1) for at, count in zip(grid.position_of(rank), grid.ranks_along, strict=True)
        )
        if ends not in known:
            known[ends] = rank, calls_of(outline, grid, rank, radii)
        first, calls = known[ends]
        peers = {peer: moved(grid, peer, first, rank) for peer in {c.peer for c in calls if isinstance(c, Message)}}
        yield [Message(c.is_send, peers[c.peer], c.tag, c.bytes) if isinstance(c, Message) else c for c in calls]


def moved(grid: Partition, rank: int, start: int, end: int) -> int:
    """Return the rank whose block lies from that of `rank` as the block of `end` lies from that of `start`."""
    places = zip(*map(grid.position_of, (rank, start, end)), grid.ranks_along, strict=True)
    return grid.rank_at([(at + stop - first) % count for at, first, stop, count in places])


def _sweep(grid: Partition, rank: int, radii: Sequence[int], earlier: int) -> Iterator[Call]:
    """Yield the calls of one sweep, which follows so many `earlier` messages."""
    travelling: dict[int, int] = {}
    for action in Itinerary(grid, rank, radii).actions:
        if isinstance(action, Start):
            travelling[action.number], earlier = earlier, earlier + 1
            yield Message(action.is_send, action.peer, action.axis, length(action.place) * grid.dtype.itemsize)
        elif isinstance(action, Await):
            yield Wait(tuple(sorted(map(travelling.pop, action.numbers))))
    if travelling:
        yield Wait(tuple(travelling.values()))
