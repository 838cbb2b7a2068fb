"""What one rank does in a sweep of a product of stencils: its messages, and their order with the work.

    columns from the ranks along z → rows filtered along z → to the ranks along y
    those rows and the rank's own → a plane filtered along y, in a slot → to the ranks along x
    the slots around a group of planes → γ*v for that group → the update

A halo along one axis is filtered along the later ones before it is sent, so no rank needs a corner. Planes are prepared
a few at a time, in *fills*. This is plain arithmetic, which needs no ranks: `PlanesConvolver` carries an itinerary out,
and a simulator can replay one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pac_mpi.grid import Partition
from pac_mpi.grid.decomposition import extent, length
from pac_mpi.operators.stencil.blocks import in_three_axes
from pac_mpi.operators.stencil.halo import Halo
from pac_mpi.operators.stencil.layout import FILLS_AHEAD, Layout, face_sets
from pac_mpi.operators.stencil.loops import MARGIN_BYTES
from pac_mpi.operators.stencil.schedule import Schedule

X, Y, Z = range(3)
"""The axes, counted as `in_three_axes` does."""

# MPI counts with a C int.
_MESSAGE_POINTS = 1 << 30


class Start(NamedTuple):
    """Start a message. Between two ranks, those of one axis meet in the order in which they start."""

    number: int
    axis: int
    peer: int
    is_send: bool
    place: slice
    """The message's points: in the slots along x, and else in the `Faces` of its axis."""


class Await(NamedTuple):
    """Wait for the messages of these numbers."""

    numbers: list[int]


class Pack(NamedTuple):
    """Make a message of some `layers` of some planes: columns as they are, or rows filtered along z."""

    axis: int
    planes: slice
    layers: slice
    place: slice
    fill: int


class Prepare(NamedTuple):
    """Filter some planes along z and y, into their slots. `fill` counts these actions."""

    planes: slice
    slots: np.ndarray
    fill: int


class Give(NamedTuple):
    """Filter a group of planes along x, from the slots of its `window`, and hand out its γ*v."""

    planes: slice
    window: np.ndarray


Action = Start | Await | Pack | Prepare | Give


class Faces:
    """Where the messages along y or z lie in a flat buffer, which has a *set* of them for each of a few fills.

    A message is an array [plane, y, z], in room for the largest fill.

    Args:
        halo: The halo along the axis.
        layer: The points that one index of the axis has in a plane.
        planes: The most planes of a fill.
        sets: The number of fills whose messages are needed at once.
        margin: The points that packing a message may overrun.
    """

    def __init__(self, halo: Halo, layer: int, planes: int, sets: int, margin: int) -> None:
        self.halo, self._layer, self.sets = halo, layer, sets
        self._widths = [length(run) for _, run in halo.sends + halo.receives]
        self._starts = np.cumsum([0, *(width * layer * planes + margin for width in self._widths)]).tolist()
        self.points = sets * self._starts[-1]

    def place(self, fill: int, message: int, planes: int) -> slice:
        """Return the place of one of the halo's sends and then receives, for a fill of so many planes."""
        start = self.set_of(fill).start + self._starts[message]
        return slice(start, start + self._widths[message] * self._layer * planes)

    def set_of(self, fill: int) -> slice:
        """Return the place of all messages of a fill."""
        return slice(start := fill % self.sets * self._starts[-1], start + self._starts[-1])

    def foreign_layers(self, spacing: int) -> tuple[np.ndarray, np.ndarray]:
        """Return where each foreign index begins in a set, and its stride, if indices lie `spacing` apart."""
        offsets, strides = np.zeros((2, self.halo.foreign), np.intp)
        for (_, run), start in zip(self.halo.receives, self._starts[len(self.halo.sends) :], strict=False):
            foreign = slice(run.start - self.halo.own, run.stop - self.halo.own)
            offsets[foreign], strides[foreign] = start + spacing * np.arange(length(run)), spacing * length(run)
        return offsets, strides


class Itinerary:
    """The `actions` of `rank` in one sweep of a 2D or 3D grid, by a product of stencils of these `radii`.

    Halos along x start early and are awaited last. Those along y and z travel with each fill, ahead of it.
    """

    def __init__(self, grid: Partition, rank: int, radii: Sequence[int]) -> None:
        layout = Layout(grid, radii)
        self.shape = _, ny, nz = in_three_axes(extent(grid.slices_of(rank)))
        self.group_planes, self.slot_points = layout.group_planes, layout.slot_points(ny * nz)
        along_x = Halo(grid, rank, 0, radii[0], max(1, _MESSAGE_POINTS // self.slot_points))
        schedule = Schedule(along_x, layout.group_planes, layout.interior_first)
        self.slots = schedule.slots

        def faces(axis: int, layer: int) -> Faces:
            halo, sets = Halo(grid, rank, axis, radii[axis]), face_sets(is_last_axis=axis == grid.ndim - 1)
            return Faces(halo, layer, layout.group_planes, sets, MARGIN_BYTES // grid.dtype.itemsize)

        self.faces = {Z: faces(grid.ndim - 1, ny)}
        if grid.ndim == 3 and grid.shape[1] > 1:
            self.faces[Y] = faces(1, nz)

        self.messages = len(schedule.messages)
        """The number of messages. Those along x come first, with the numbers of the schedule."""
        self._fills = [fill for stage in schedule.stages for fill in stage.fills]
        self._started: dict[tuple[int, int, bool], list[int]] = {}
        self.actions = [action for action in self._actions(schedule, len(along_x.receives)) if not _is_idle(action)]

    def _actions(self, schedule: Schedule, receives: int) -> Iterator[Action]:
        def start(number: int) -> Start:
            peer, slots = schedule.messages[number]
            place = slice(slots.start * self.slot_points, slots.stop * self.slot_points)
            return Start(number, X, peer, number >= receives, place)

        for fill in range(-2 * FILLS_AHEAD, 0):
            yield from self._look_ahead(fill)
        fills, held = enumerate(self._fills), list[int]()
        has_faces = any(faces.halo.foreign for faces in self.faces.values())
        for stage in schedule.stages:
            yield Await(stage.sent)
            for _, (fill, (planes, slots)) in zip(stage.fills, fills, strict=False):
                yield from self._look_ahead(fill)
                yield self._awaited(Y, fill, is_send=False)
                yield Prepare(planes, slots, fill)
            held += stage.starts
            # Until the first group, fills follow each other fast and wait for their faces, so those get the link first.
            if length(stage.planes) or not has_faces:
                yield from map(start, held)
                held.clear()
            yield Await(stage.received)
            if length(stage.planes):
                yield Give(stage.planes, stage.window)

    def _look_ahead(self, fill: int) -> Iterator[Action]:
        """Yield the exchanges for later fills that begin before this one is prepared."""
        yield from self._exchange(Z, fill + 2 * FILLS_AHEAD)
        has_rows = Y in self.faces and self.faces[Y].halo.foreign
        yield self._awaited(Z, fill + FILLS_AHEAD if has_rows else fill, is_send=False)
        yield from self._exchange(Y, fill + FILLS_AHEAD)

    def _exchange(self, axis: int, fill: int) -> Iterator[Action]:
        if axis not in self.faces or not 0 <= fill < len(self._fills):
            return
        faces, planes = self.faces[axis], self._fills[fill].planes
        yield self._awaited(axis, fill - faces.sets, is_send=True)
        # Sends go first, for the reason that `Schedule` has.
        for message, (peer, layers) in enumerate(faces.halo.sends + faces.halo.receives):
            place, is_send = faces.place(fill, message, length(planes)), message < len(faces.halo.sends)
            if is_send:
                yield Pack(axis, planes, layers, place, fill)
            yield Start(self.messages, axis, peer, is_send, place)
            self._started.setdefault((axis, fill, is_send), []).append(self.messages)
            self.messages += 1

    def _awaited(self, axis: int, fill: int, is_send: bool) -> Await:
        return Await(self._started.pop((axis, fill, is_send), []))


def _is_idle(action: Action) -> bool:
    return isinstance(action, Await) and not action.numbers
