"""The settings of the time steps."""

from dataclasses import dataclass

from pac_mpi.errors import InputError, positive, whole

DEFAULT_SCHEME = "explicit2"
DEFAULT_TOLERANCE = 1e-12
DEFAULT_MAX_ITERATIONS = 100


@dataclass
class Stepping:
    """The keys of a case's [time], but for its end."""

    dt: float
    scheme: str = DEFAULT_SCHEME
    tolerance: float | None = None
    max_iterations: int | None = None
    adaptive_tolerance: float | None = None
    steady_tolerance: float | None = None

    def __post_init__(self) -> None:
        self.dt = positive("dt", self.dt)
        for name in ("tolerance", "adaptive_tolerance", "steady_tolerance"):
            if getattr(self, name) is not None:
                setattr(self, name, positive(name, getattr(self, name)))
        if self.max_iterations is not None:
            self.max_iterations = whole("max_iterations", self.max_iterations, least=2)
        for name in ("tolerance", "max_iterations"):
            if self.scheme != "implicit2" and getattr(self, name) is not None:
                raise InputError(f"{name} belongs to scheme implicit2, not {self.scheme}; leave it out")
