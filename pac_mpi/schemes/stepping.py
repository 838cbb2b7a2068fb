"""The settings of the time steps."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from pac_mpi.errors import InputError
from pac_mpi.support.checks import whole
from pac_mpi.support.parameters import NotNegative, Parameters, Positive

NORMS = ("l2", "rms")
_MOST_CONVOLUTION_ERROR = 0.01


@dataclass
class Stepping(Parameters):
    """The keys of a case's [time], but for its end. `Simulation` describes them."""

    dt: Positive | None = None
    scheme: str | None = None
    tolerance: Positive | None = None
    max_iterations: Annotated[int, partial(whole, least=2)] | None = None
    adaptive_tolerance: Positive | None = None
    steady_tolerance: Positive | None = None
    max_dt: Positive | None = None
    norm: str = NORMS[0]
    convolution_error: NotNegative | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (norm := self.norm.strip().lower() if isinstance(self.norm, str) else None) not in NORMS:
            raise InputError(f'must be "l2" or "rms", not {self.norm!r}', key="norm")
        vars(self)["norm"] = norm
        if (self.convolution_error or 0) > _MOST_CONVOLUTION_ERROR:
            raise InputError(
                f"must be {_MOST_CONVOLUTION_ERROR} or less, as a share of c_γ, not {self.convolution_error:g}",
                key="convolution_error",
            )
        if self.max_dt and not self.adaptive:
            raise InputError("belongs to adaptive steps; leave out either it or dt", key="max_dt")

    @property
    def adaptive(self) -> bool:
        """Whether the steps are chosen for an accuracy."""
        return self.dt is None or self.adaptive_tolerance is not None
