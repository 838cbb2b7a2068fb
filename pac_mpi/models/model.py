"""Every equation. Each has a file of its own."""

from pac_mpi.models.allen_cahn import AllenCahn
from pac_mpi.models.base import Model
from pac_mpi.models.cahn_hilliard import CahnHilliard
from pac_mpi.models.grain_growth import GrainGrowth
from pac_mpi.models.solidification import Solidification

__all__ = ["MODELS", "AllenCahn", "CahnHilliard", "GrainGrowth", "Model", "Solidification"]

MODELS: list[type[Model]] = [AllenCahn, Solidification, CahnHilliard, GrainGrowth]
