"""What the paper's schemes share: each is a sequence of sweeps."""

from collections.abc import Callable

import numpy as np

from pac_mpi.models.state import State
from pac_mpi.operators import Cost
from pac_mpi.schemes.base import ConvolvingScheme
from pac_mpi.schemes.sweep import BlockHook, Sweeper


class SweepingScheme(ConvolvingScheme):
    """A scheme whose `step` hands equations to a `sweeper`."""

    def keeps_trial(self) -> bool:
        """Whether it needs the result of a sweep that does not end the step as a field."""
        return False

    def cost(self) -> Cost:
        model = self.model
        work = Cost((self.keeps_trial() + model.conserve_mass) * model.grid.field_bytes)
        return super().cost() + work + model.convolution_cost(self.sweeps, keeps_operand=self.sweeps > 1)

    def start(self, state: State) -> None:
        super().start(state)
        self.sweeper = Sweeper(self, keeps_trial=self.keeps_trial())

    def reset(self) -> None:
        self.sweeper.discard()

    def change_of_u(self) -> float:
        return self.sweeper.change

    def forcing(self, time: float, u_at: Callable[[slice], np.ndarray]) -> list[BlockHook]:
        """The source f(x, t, u), if the model has one, with u in a block given by `u_at(span)`."""
        if self.model.forcing is None:
            return []
        return [lambda block, zeta: self.add_forcing(zeta, block, time, u_at(block.span))]
