"""γ* for a field that is 0 in a solid which lets nothing in: v ↦ γ*v + s·v, where s = γ*(1 − χ) is the solid's share.

Then c_γ·v less that is ∫γ(x − y)(v(x) − v(y))dy over the open y alone, and ξ stays one number.
"""

import numpy as np

from pac_mpi.operators.base import Block, Convolver, Cost, Operator, Plan, Update, Visit
from pac_mpi.support.compiled import compiled


def solid_share(operator: Operator, solid: np.ndarray) -> np.ndarray:
    """Return s = γ*(1 − χ), the share of the kernel that lies in the solid, from the block of 1 − χ. Collective."""
    share = operator.grid.zeros()
    share[...] = solid
    operator.apply_in_place(share)
    return share


class NoFluxConvolver(Convolver):
    """Adds s·v to the γ*v of any `engine`. That can only narrow the range of the eigenvalues, so its plan holds."""

    def __init__(self, engine: Convolver, share: np.ndarray) -> None:
        super().__init__(engine.grid, engine.blocks)
        self._engine, self._share = engine, share.reshape(-1)
        self._own_field: np.ndarray | None = None

    @staticmethod
    def cost(plan: Plan, sweeps: int, keeps_operand: bool) -> Cost:
        """Return `plan.cost` with s added, and with a field for the operand, whose values s·v needs."""
        return plan.cost(sweeps, keeps_operand=False) + Cost((1 + keeps_operand) * plan.grid.field_bytes)

    def new_field(self) -> np.ndarray:
        return self._engine.new_field()

    def load(self, field: np.ndarray) -> None:
        self._engine.load(field)
        self._operand = field

    def sweep(self, update: Update, into: np.ndarray | None) -> None:
        into = self._or_own_field(into)
        self._engine.sweep(lambda block, values, out: update(block, self._with_share(block, values), out), into)
        self._operand = into

    def read(self, visit: Visit) -> None:
        self._engine.read(lambda block, values: visit(block, self._with_share(block, values)))

    def write(self, update: Update, into: np.ndarray | None) -> None:
        self._operand = self._or_own_field(into)
        self._engine.write(update, self._operand)

    def share_of_form(self) -> float:
        parts = [_weighted_squares(self._share[block.span], self._operand[block.span]) for block in self.blocks]
        return self._engine.share_of_form() + float(np.sum(parts))

    def is_finite(self) -> bool:
        return self._engine.is_finite()

    def _with_share(self, block: Block, convolved: np.ndarray) -> np.ndarray:
        _add_product(convolved, self._share[block.span], self._operand[block.span])
        return convolved

    def _or_own_field(self, field: np.ndarray | None) -> np.ndarray:
        if field is None:
            field = self._own_field = self.new_field() if self._own_field is None else self._own_field
        return field


@compiled("void(real[::1], real[::1], real[::1])")
def _add_product(total: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for i in range(total.size):
        total[i] += first[i] * second[i]


@compiled("float64(real[::1], real[::1])", fastmath={"reassoc", "contract"})
def _weighted_squares(weights: np.ndarray, values: np.ndarray) -> float:
    total = 0.0
    for i in range(values.size):
        total += np.float64(weights[i]) * values[i] * values[i]
    return total
