"""The order of a pass along x: when each plane is prepared, sent and used, and in which slot it lies meanwhile."""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pac_mpi.grid.decomposition import length
from pac_mpi.operators.stencil.halo import Halo, Message, runs


class Fill(NamedTuple):
    """Own planes to prepare, and their slots."""

    planes: slice
    slots: np.ndarray


@dataclass
class Stage:
    """A stage of a pass, whose fields are carried out in order. Its numbers are places in `Schedule.messages`."""

    sent: list[int] = field(default_factory=list)
    """The sends to await, since their slots are filled anew."""
    fills: list[Fill] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    """The sends and receives to start."""
    received: list[int] = field(default_factory=list)
    """The receives to await."""
    planes: slice = field(default_factory=lambda: slice(0, 0))
    """The planes whose γ*v this stage gives."""
    window: np.ndarray = field(default_factory=lambda: np.zeros(0, np.intp))
    """The slots of `planes`, and of `radius` more on each side."""


class Schedule:
    """The stages of one rank's pass along x, and its messages.

    Every own plane is prepared once, before any stage gives its γ*v, so that an update may overwrite the operand.
    The planes that others need come first. A slot is used again once no later stage needs its plane.
    """

    def __init__(self, halo: Halo, group: int, interior_first: bool) -> None:
        self._halo, self._group = halo, group
        # What travels has the first slots, in order, so that a message is contiguous.
        travelling = sorted({plane for _, run in halo.receives + halo.sends for plane in range(run.start, run.stop)})
        self._slot_of = np.full(halo.own + halo.foreign, -1, np.intp)
        self._slot_of[travelling] = range(len(travelling))
        self._prepared = np.arange(len(self._slot_of)) >= halo.own
        self._free: list[int] = []
        self.slots = len(travelling)
        self.messages = [
            Message(peer, slice(start := int(self._slot_of[run.start]), start + length(run)))
            for peer, run in halo.receives + halo.sends
        ]
        """The halo's receives and then its sends, with slots in place of their indices."""
        self.stages = self._sending_stages(interior_first) + self._filtering_stages(interior_first)

    def _sending_stages(self, interior_first: bool) -> list[Stage]:
        """Return the stages that prepare and send halos, in the order in which their receivers need them.

        A receive starts only after a send. A long message waits for its receiver's reply, and over TCP that reply
        would queue behind a message that is already on its way back, so that the two would take turns.
        """
        order, count = 1 if interior_first else -1, len(self._halo.receives)
        stages = [
            Stage(fills=self._fills(np.arange(run.start, run.stop)), starts=[number])
            for number, (_, run) in list(enumerate(self._halo.sends, count))[::order]
        ]
        for index, number in enumerate(range(count)[::order]):
            stages[min(index, len(stages) - 1)].starts.append(number)
        return stages

    def _groups(self, interior_first: bool) -> list[slice]:
        """Cut the block into groups. With `interior_first`, those at its ends, which need a halo, come last."""
        halo, planes = self._halo, np.arange(self._halo.own)
        thickness = interior_first * -(-halo.radius // self._group) * self._group
        before, after = (thickness * bool((end >= halo.own).any()) for end in np.split(halo.ends, 2))
        first, interior, last = np.split(planes, [before, max(before, halo.own - after)])
        parts = (interior, last, first) if len(interior) else (planes,)
        return [group for part in parts for group in runs(part, self._group)]

    def _filtering_stages(self, interior_first: bool) -> list[Stage]:
        halo, sources, groups = self._halo, self._halo.sources(), self._groups(interior_first)
        windows = [sources[planes.start : planes.stop + 2 * halo.radius] for planes in groups]
        last_use = np.zeros(len(self._slot_of), np.intp)
        for index, window in enumerate(windows):
            last_use[window] = index

        stages, receives = [], dict(enumerate(self.messages[: len(halo.receives)]))
        sends = dict(itertools.islice(enumerate(self.messages), len(receives), None))
        for index, (planes, window) in enumerate(zip(groups, windows, strict=True)):
            needed = np.unique(window)
            stage = Stage(fills=self._fills(needed), planes=planes, window=self._slot_of[window])
            stage.sent = [number for fill in stage.fills for number in _take_touched(sends, fill.slots)]
            stage.received = _take_touched(receives, stage.window)
            self._free += self._slot_of[needed[last_use[needed] == index]].tolist()
            stages.append(stage)
        return stages

    def _fills(self, needed: np.ndarray) -> list[Fill]:
        new = needed[~self._prepared[needed]]
        self._prepared[new] = True
        for plane in new[self._slot_of[new] < 0]:
            if not self._free:
                self._free.append(self.slots)
                self.slots += 1
            self._slot_of[plane] = self._free.pop()
        return [Fill(planes, self._slot_of[planes]) for planes in runs(new, self._group)]


def _take_touched(messages: dict[int, Message], slots: np.ndarray) -> list[int]:
    """Remove the messages that hold any of `slots`, and return their numbers."""
    touched = [number for number, (_, run) in messages.items() if ((run.start <= slots) & (slots < run.stop)).any()]
    for number in touched:
        del messages[number]
    return touched
