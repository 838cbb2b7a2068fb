"""Solidification: the isothermal schemes driven by c_F·m(θ), and the heat equation solved mode by mode.

Both schemes keep ∫(θ − Lu), since they change the mean of θ by L times that of u − u_old. For that they
divide the modes by the number of points N: a rounded 1/N would move the mean the same way in every step.
"""

import numpy as np

from pac_mpi.models.model import Model
from pac_mpi.pointwise import add_scaled, add_scaled_modes, divide_modes, scale_modes
from pac_mpi.schemes.base import Scheme
from pac_mpi.schemes.euler import Euler
from pac_mpi.schemes.second_order import Explicit2
from pac_mpi.schemes.state import State
from pac_mpi.schemes.stepping import Stepping
from pac_mpi.schemes.sweep import BlockHook, Equation
from pac_mpi.spectral import make_transform
from pac_mpi.spectral.transform import Block


class ThermalScheme(Scheme):
    """What both schemes share. Heat has no band: its transform keeps every mode."""

    def __init__(self, model: Model, state: State, stepping: Stepping) -> None:
        super().__init__(model, state, stepping)
        assert model.physics.thermal is not None and state.temperature is not None
        self.thermal, self.theta = model.physics.thermal, state.temperature
        self.heat = make_transform(model.grid)
        across, *down = (k**2 for k in self.heat.wavenumbers(slice(None)))
        self._k_squared_across = across.ravel()
        self._k_squared_down = sum(down, np.zeros((1, 1))).ravel()

    def driven(self, equation: Equation, watch: BlockHook) -> Equation:
        """`equation` with c_F·m(θ) added to ζ."""

        def add_drive(block: Block, zeta: np.ndarray) -> None:
            add_scaled(zeta, self.model.potential.c_f, self.thermal.drive(self.theta[block.span]))

        return equation._replace(sources=[*equation.sources, add_drive], watch=watch)

    def stiffness(self, rows: slice, dt: float) -> tuple[np.ndarray, np.ndarray]:
        """z = Δt·D·|k|², as the sum of a part for each row and a part for each column."""
        rate = dt * self.thermal.diffusivity
        return rate * self._k_squared_down[rows], rate * self._k_squared_across


class ThermalEuler(ThermalScheme, Euler):
    """`Euler` with m(θ_old); then θ̂ = (θ̂_old + L(û − û_old))/(1 + z)."""

    def step(self, time: float, dt: float) -> None:
        def release_latent_heat(block: Block, u: np.ndarray) -> None:
            add_scaled(self.theta[block.span], self.thermal.latent_heat, u - self.state.u[block.span])

        def diffuse(rows: slice, modes: np.ndarray) -> np.ndarray:
            points, (down, across) = self.model.grid.points, self.stiffness(rows, dt)
            divide_modes(modes, points * (1 + down), points * across)
            return modes

        self.sweeper.finish(self.driven(self.equation(time, dt), release_latent_heat))
        self.heat.filter(self.theta, diffuse)


class ThermalExplicit2(ThermalScheme, Explicit2):
    """`Explicit2` with m(θ_old), then m((θ_old + θ_1)/2), where θ̂_m = e^(−z)·θ̂_old + L(û_m − û_old)(1 − e^(−z))/z.

    That is exact for a steady release of heat over the step, so stiff modes decay and never ring.
    """

    estimates_error = False

    def __init__(self, model: Model, state: State, stepping: Stepping) -> None:
        super().__init__(model, state, stepping)
        self._old = self.heat.new_spectrum()

    def step(self, time: float, dt: float) -> None:
        # Once θ̂_old is kept and m(θ) is used, a block of θ is free to hold u_m − u_old.
        def keep_increment(block: Block, u: np.ndarray) -> None:
            np.subtract(u, self.state.u[block.span], out=self.theta[block.span])

        equation = self.driven(self.equation(time, dt), keep_increment)
        self.heat.store_field(self.theta)
        self.heat.load_spectrum(self._old)
        self.sweeper.attempt(equation)
        self._conduct(dt, fraction=0.5)
        self.sweeper.finish(equation)
        self._conduct(dt, fraction=1.0)

    def _conduct(self, dt: float, fraction: float) -> None:
        """Replace the increment of u in θ's array by θ_old + fraction·(θ_m − θ_old)."""
        grid = self.model.grid

        def advance(rows: slice, increment: np.ndarray) -> np.ndarray:
            down, across = self.stiffness(rows, dt)
            z = np.add.outer(np.maximum(down, 1e-30).astype(grid.dtype), across.astype(grid.dtype))
            lost = np.expm1(-z) * -fraction
            scale_modes(increment, self.thermal.latent_heat * lost / z)
            add_scaled_modes(increment, 1 - lost, self._old[rows])
            divide_modes(increment, np.full_like(down, grid.points), np.zeros_like(across))
            return increment

        self.heat.filter(self.theta, advance)
