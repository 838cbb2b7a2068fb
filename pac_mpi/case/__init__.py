"""Case files: from TOML to library objects, and the bundled examples."""

from pac_mpi.case.loading import load_case
from pac_mpi.case.schema import Case

__all__ = ["Case", "load_case"]
