"""What the time loop asks of a scheme."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from pac_mpi.decomposition import extent
from pac_mpi.models.model import Model
from pac_mpi.models.physics import Physics
from pac_mpi.schemes.state import State
from pac_mpi.schemes.stepping import Stepping
from pac_mpi.schemes.sweep import BlockHook, Sweeper
from pac_mpi.spectral.transform import Block


class Scheme(ABC):
    """Advances `state` by the equations of `model`."""

    order: int
    estimates_error = False

    def __init__(self, model: Model, state: State, stepping: Stepping) -> None:
        self.model, self.state, self.stepping = model, state, stepping
        self.sweeper = Sweeper(
            model,
            state,
            keeps_trial=self.keeps_trial(model.physics, stepping),
            measures_change=stepping.steady_tolerance is not None,
        )

    @classmethod
    def keeps_trial(cls, physics: Physics, stepping: Stepping) -> bool:
        """Whether it needs its trials as a field, and not only their spectra."""
        return False

    @classmethod
    def carries_slope(cls, physics: Physics) -> bool:
        """Whether ψ′ is part of the state."""
        return cls.order == 2 and physics.potential.carries_slope

    @abstractmethod
    def step(self, time: float, dt: float) -> float | None:
        """Go from `time` to `time + dt`. Collective.

        With adaptive steps, return an estimate of the error, and stay at `time` if it exceeds the tolerance.
        """

    def forcing(self, time: float, u_at: Callable[[slice], np.ndarray]) -> list[BlockHook]:
        """The source f(x, t, u), if the model has one, with u in a block given by `u_at(span)`."""
        forcing, grid = self.model.forcing, self.model.grid
        if forcing is None:
            return []

        def add(block: Block, zeta: np.ndarray) -> None:
            shape = extent(block.piece)
            zeta.reshape(shape)[...] += forcing(*grid.coordinates(block.piece), time, u_at(block.span).reshape(shape))

        return [add]
