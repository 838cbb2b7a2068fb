"""Nonlocal Allen-Cahn phase-field equations on periodic grids, over MPI.

The names in `__all__` are the public interface. They are imported on first use, so that the command line
can catch signals and limit threads before NumPy and MPI start.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_NAMES = {
    "errors": "InputError RunError PacWarning",
    "grid": "Grid",
    "models.kernels": "Kernel GaussianKernel CompactKernel AngularKernel FormulaKernel",
    "models.potentials": "Potential Obstacle Regular Logarithmic",
    "models.initial": "UniformNoise GaussianField",
    "models.model": "AllenCahn Solidification",
    "schedules": "Every EverySteps AtTimes",
    "simulation": "Simulation",
    "analysis": "interface_area structure_factor coarsening_length",
    "io.checkpoints": "CheckpointWriter",
    "io.diagnostics": "DiagnosticsWriter",
    "io.snapshots": "SnapshotWriter",
    "io.file_field": "FileField",
    "io.results": "open_run",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
