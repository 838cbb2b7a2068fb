"""The time steps. They know no particular potential or kernel."""

from pac_mpi.errors import InputError
from pac_mpi.models.physics import Physics
from pac_mpi.schemes.base import Scheme
from pac_mpi.schemes.euler import Euler
from pac_mpi.schemes.second_order import Explicit2, Implicit2
from pac_mpi.schemes.solidification import ThermalEuler, ThermalExplicit2
from pac_mpi.schemes.stepping import Stepping

ISOTHERMAL: dict[str, type[Scheme]] = {"euler": Euler, "explicit2": Explicit2, "implicit2": Implicit2}
THERMAL: dict[str, type[Scheme]] = {"euler": ThermalEuler, "explicit2": ThermalExplicit2}


def scheme_for(physics: Physics, stepping: Stepping) -> type[Scheme]:
    """The scheme that `stepping` names, unless the combination is not supported."""
    name = stepping.scheme
    if name not in ISOTHERMAL:
        raise InputError(f"scheme must be one of {', '.join(ISOTHERMAL)}, not {name!r}")
    if physics.thermal and name not in THERMAL:
        raise InputError(f"scheme {name} is not supported with solidification; use {' or '.join(THERMAL)}")
    scheme = (THERMAL if physics.thermal else ISOTHERMAL)[name]
    if stepping.adaptive_tolerance is not None and not scheme.estimates_error:
        if physics.thermal:
            raise InputError("adaptive_tolerance is not supported with solidification; use a fixed dt")
        raise InputError(f"adaptive_tolerance is not supported with scheme {name}; use explicit2 or implicit2")
    return scheme
