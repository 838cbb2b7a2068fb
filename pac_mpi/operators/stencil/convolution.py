"""The stencil engine: γ*v in real space, from the field that holds v and its neighbours' halos."""

from pac_mpi.grid import Grid, Partition
from pac_mpi.operators.base import Convolver, Cost, Operator, Plan, Stencil
from pac_mpi.operators.stencil.convolver import StencilConvolver
from pac_mpi.operators.stencil.line import LineConvolver
from pac_mpi.operators.stencil.neighbours import NeighboursConvolver
from pac_mpi.operators.stencil.planes import PlanesConvolver


class StencilPlan(Plan):
    """The stencil engine, with the kind of convolver that suits the stencil and the grid."""

    def __init__(self, stencil: Stencil, grid: Partition) -> None:
        self._stencil, self.grid = stencil, grid
        self.mass, self.lowest, self.largest = stencil.mass, stencil.lowest, stencil.mass
        self._kind: type[StencilConvolver] = PlanesConvolver if stencil.is_product else NeighboursConvolver
        if grid.ndim == 1:
            self._kind = LineConvolver

    def cost(self, sweeps: int, keeps_operand: bool) -> Cost:
        each = self._kind.cost(self.grid, self._stencil)
        return Cost(each.memory + keeps_operand * self.grid.field_bytes, sweeps * each.traffic)

    def describe(self) -> dict[str, str]:
        return {"convolution": f"stencil, with a radius of {' × '.join(map(str, self._stencil.radii))} points"}


class StencilOperator(StencilPlan, Operator):
    """γ* by a stencil, on the ranks of a grid."""

    grid: Grid

    def convolver(self) -> Convolver:
        return self._kind(self.grid, self._stencil)
