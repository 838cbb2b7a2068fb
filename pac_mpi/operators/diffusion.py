"""The heat solver under its former name. New code calls `make_diffusion` and `diffusion_cost`."""

from typing import Any

from pac_mpi.operators import diffusion_cost, make_diffusion

Diffusion: Any = lambda grid: make_diffusion(grid)  # noqa: E731
Diffusion.cost = diffusion_cost
