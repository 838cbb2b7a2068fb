"""The sparse engine: a stencil that is applied only to the tiles near interfaces."""

from pac_mpi.grid import Grid, Partition
from pac_mpi.operators.base import Cost, Stencil
from pac_mpi.operators.bricks.convolver import BrickConvolver, NeighboursOnBricks, ProductOnBricks
from pac_mpi.operators.bricks.pool import Bricks
from pac_mpi.operators.stencil.convolution import StencilOperator, StencilPlan


class SparsePlan(StencilPlan):
    """The sparse engine. Its `cost` is that with every tile at work."""

    def __init__(self, stencil: Stencil, grid: Partition) -> None:
        super().__init__(stencil, grid)
        self.radii = stencil.radii
        """The stencil's radius along each axis, in points."""

    def cost(self, sweeps: int, keeps_operand: bool) -> Cost:
        grid = self.grid
        divided = [count > 1 for count in grid.ranks_along]
        # A pass keeps its whole result if any later one needs ghosts.
        whole = sum(any(divided[axis:]) for axis in range(1, grid.ndim)) * self._stencil.is_product
        ghosts = sum(4 * r * cut / size for r, cut, size in zip(self.radii, divided, grid.largest_block, strict=True))
        return Cost((whole + ghosts) * grid.field_bytes, super().cost(sweeps, keeps_operand).traffic)

    def describe(self) -> dict[str, str]:
        return {"convolution": f"sparse, with a radius of {' × '.join(map(str, self.radii))} points"}


class SparseOperator(SparsePlan, StencilOperator):
    """γ* on bricks, on the ranks of a grid. For a dense field its `convolver` is the stencil's."""

    grid: Grid

    def on(self, bricks: Bricks) -> BrickConvolver:
        """Return a new workspace for γ*v on these bricks. Collective."""
        return (ProductOnBricks if self._stencil.is_product else NeighboursOnBricks)(self.grid, self._stencil, bricks)
