"""What a simulation advances, and whether it can be trusted."""

import math
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import count

import numpy as np

from pac_mpi.errors import RunError
from pac_mpi.models.domain import Domain
from pac_mpi.operators.bricks import Bricks
from pac_mpi.support.arrays import aligned_zeros

Limits = tuple[float, float]
UNBOUNDED = (-math.inf, math.inf)

_REVISIONS = count()


@dataclass(frozen=True)
class Field:
    """A field of the state, as a model or a scheme declares it. Checkpoints hold them all."""

    name: str
    bounds: Limits | None = UNBOUNDED
    """The range of values that the field may take; None stands for the potential's."""
    default: float | None = None
    """The field's initial value, if the user gives none."""
    shown: bool = True
    """Whether snapshots and pictures have the field."""


class State:
    """Flat fields by name, and the numbers that a restart needs with them. Making one is collective.

    Whoever writes to fields does so between `begin_change` and `end_change`. So an exception in between leaves them
    marked as torn, and whoever has seen a revision knows whether anything has happened since.
    """

    def __init__(self, domain: Domain, dtypes: Mapping[str, np.dtype]) -> None:
        self.domain = domain
        """The open points, as they lie in the fields."""
        self.fields: dict[str, np.ndarray] = {
            name: aligned_zeros([domain.size], dtype) for name, dtype in dtypes.items()
        }
        self.numbers: dict[str, float] = {"conserved_mean": 0.0, "multiplier": 0.0, "convolutions": 0}
        self.run: str = domain.grid.comm.bcast(os.urandom(8).hex())
        """Names the history that this state belongs to. A restart inherits it."""
        self.revision = next(_REVISIONS)
        """A number for the state's present contents, which no other contents of any state in this process have."""
        self.origin = self.revision
        """The last revision that did not come from a step."""
        self.torn = set(self.fields)
        """The fields that are half written, or not yet at all."""
        self._not_finite: dict[str, str] = {}

    @property
    def bricks(self) -> Bricks | None:
        """The bricks of which the fields are pools, unless they are dense."""
        return self.domain.bricks

    def begin_change(self, names: Collection[str]) -> None:
        """Mark the fields `names` as about to be written."""
        self.torn.update(names)

    def end_change(self, names: Collection[str], *, replaced: bool = False) -> None:
        """Mark the fields `names` as whole again; if `replaced`, with values that owe nothing to the earlier ones."""
        self.torn.difference_update(names)
        self.revision = next(_REVISIONS)
        if replaced:
            self.origin = self.revision
            self._not_finite = {name: when for name, when in self._not_finite.items() if name not in names}

    def lose_finiteness(self, when: str) -> None:
        """Note that a step has given a NaN or an infinity, which any field may have."""
        self._not_finite = dict.fromkeys(self.fields, when)

    def require_whole(self) -> None:
        """Refuse to show fields that are half written."""
        if self.torn:
            raise RunError(
                "an exception has cut the last step short, or a restore, and left the fields half written; "
                "restore a checkpoint, or make a new Simulation"
            )

    def require_sound(self) -> None:
        """Refuse to store, or to build on, fields that are half written or not finite."""
        if self.torn or self._not_finite:
            self.require_whole()
            when = next(iter(self._not_finite.values()))
            raise RunError(f"the field is not finite {when}; use a smaller dt, and check any forcing")
