"""The last three solutions of a multistep scheme, and the polynomial through them."""

import math

import numpy as np

from pac_mpi.models.state import Field, State

ITERATES = [Field(name, shown=False) for name in ("iterate", "iterate_1", "iterate_2")]
"""The fields of the history, the newest first."""
_GAPS = "last_gap", "earlier_gap"
# Over a much shorter gap than the next step, a difference is mostly round-off and the error of the sweeps.
_MOST_GROWTH = 8


class History:
    """The last solutions and the gaps in time between them, kept in the state so that checkpoints hold them.

    A gap of 0 stands for a solution that the history lacks.
    """

    def __init__(self, state: State) -> None:
        self._fields, self._state = state.fields, state
        self.forget()

    @property
    def ages(self) -> list[float]:
        """How long before the present each solution lies."""
        last, earlier = (self._state.numbers[name] for name in _GAPS)
        return [0.0, last, last + earlier][: 1 + bool(last) + bool(last and earlier)]

    def __getitem__(self, index: int) -> np.ndarray:
        return self._fields[ITERATES[index].name]

    def forget(self) -> None:
        """Drop all solutions but the newest."""
        self._state.numbers |= dict.fromkeys(_GAPS, 0.0)

    def prepare_for(self, dt: float) -> None:
        """Drop what lies too close to the present for a step of `dt`, such as the start of a sliver of a step."""
        while len(ages := self.ages) > 1 and dt > _MOST_GROWTH * ages[1]:
            self._fields |= {ITERATES[1].name: self[2], ITERATES[2].name: self[1]}
            self._state.numbers |= zip(_GAPS, [*ages[2:], 0.0, 0.0], strict=False)

    def weights(self, dt: float, most: int = 3) -> list[float]:
        """Return the weights of the `most` newest solutions in their polynomial, at `dt` after the present."""
        ages = self.ages[:most]
        return [math.prod((dt + other) / (other - age) for other in ages if other != age) for age in ages]

    def add(self, newest: np.ndarray, dt: float) -> np.ndarray:
        """Take over the array `newest`. Returns the oldest, for reuse."""
        *kept, oldest = (self[index] for index in range(len(ITERATES)))
        self._fields |= zip((field.name for field in ITERATES), [newest, *kept], strict=True)
        self._state.numbers |= zip(_GAPS, [dt, self._state.numbers[_GAPS[0]]], strict=True)
        return oldest
