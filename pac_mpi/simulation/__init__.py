"""A simulation: its public face, the one time loop, and the steps beneath."""

from pac_mpi.simulation.simulation import Callback, Simulation

__all__ = ["Callback", "Simulation"]
