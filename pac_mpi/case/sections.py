"""The tables of a case, and the library objects whose arguments they are. Those objects check the ranges."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from pac_mpi.case.values import (
    Count,
    Counts,
    Duration,
    FormulaText,
    KeyedError,
    Number,
    Numbers,
    Positive,
    Section,
    Seed,
    name,
    number_or_formula,
    one_of,
    suggest,
)
from pac_mpi.errors import InputError
from pac_mpi.grid import Box
from pac_mpi.io.file_field import FileField
from pac_mpi.models import initial, kernels, potentials
from pac_mpi.models.physics import Thermal
from pac_mpi.schedules import AtTimes, Every, EverySteps, Schedule
from pac_mpi.schemes import ISOTHERMAL
from pac_mpi.schemes.stepping import DEFAULT_MAX_ITERATIONS, DEFAULT_SCHEME, DEFAULT_TOLERANCE, Stepping

Precision = Annotated[str, one_of("double", "single")]


class Arguments(Section):
    """A table whose keys, but for `skipped`, are the arguments of `makes`."""

    makes: ClassVar[Callable[..., Any]]
    skipped: ClassVar[set[str]] = {"type"}

    def build(self) -> Any:
        """The library's object."""
        return type(self).makes(**{key: value for key, value in self if key not in self.skipped})

    @model_validator(mode="after")
    def _check_by_building(self) -> Self:
        try:
            self.build()
        except InputError as error:
            key, _, cause = str(error).partition(" ")
            raise (KeyedError(key, cause) if key in type(self).model_fields else error) from None
        return self


class GridTable(Arguments):
    makes = Box
    shape: Counts
    bounds: Numbers = Field(default_factory=lambda: [-1.0, 1.0])
    precision: Precision = "double"


class Gaussian(Arguments):
    makes = kernels.GaussianKernel
    type: str
    epsilon: Number
    delta: Numbers


class Compact(Arguments):
    makes = kernels.CompactKernel
    type: str
    epsilon: Number
    delta: Number


class Angular(Compact):
    makes = kernels.AngularKernel  # type: ignore[assignment]
    strength: Number
    folds: Count = 4
    orientation: Number = 0.0


class KernelFormula(Arguments):
    makes = kernels.FormulaKernel
    type: str
    formula: FormulaText


class Obstacle(Arguments):
    makes = potentials.Obstacle
    type: str
    c_f: Number


class Regular(Arguments):
    makes = potentials.Regular
    type: str
    c_f: Number


class Logarithmic(Arguments):
    makes = potentials.Logarithmic
    type: str
    c_f: Number
    theta_c: Number


class Uniform(Arguments):
    makes = initial.UniformNoise
    type: str
    low: Number = -1.0
    high: Number = 1.0
    seed: Seed = 0


class GaussianRandom(Arguments):
    makes = initial.GaussianField
    type: str
    std: Number
    length: Number
    seed: Seed = 0
    mean: Number = 0.0


class FromFile(Arguments):
    makes = FileField
    file: str
    dataset: str | None = None
    resample: bool = False
    levels: list[Number] | None = None

    @field_validator("file")
    @classmethod
    def _from_the_case_file(cls, file: str, info: ValidationInfo) -> str:
        base: Path = (info.context or {}).get("folder", Path.cwd())
        return str(base.absolute() / Path(file.strip().replace("\\", "/")).expanduser())


KERNELS: dict[str, type[Arguments]] = {
    "gaussian": Gaussian,
    "compact": Compact,
    "angular": Angular,
    "formula": KernelFormula,
}
POTENTIALS: dict[str, type[Arguments]] = {
    "obstacle": Obstacle,
    "regular": Regular,
    "logarithmic": Logarithmic,
}
RANDOM_FIELDS: dict[str, type[Arguments]] = {"uniform": Uniform, "gaussian_field": GaussianRandom}


def _by_type(table: Any, info: ValidationInfo, kinds: dict[str, type[Arguments]], default: str = "") -> Arguments:
    if not isinstance(table, dict):
        raise InputError(f"must be a table with a type, not {table!r}")
    kind = name(table.get("type", default))
    if not isinstance(kind, str) or kind not in kinds:
        fault = f"cannot be {table['type']!r}" if "type" in table else "is missing"
        raise KeyedError("type", f"{fault}; {suggest(kind, list(kinds), 'choices')}")
    return kinds[kind].model_validate(table | {"type": kind}, context=info.context)


def _field(value: Any, info: ValidationInfo) -> float | str | Arguments:
    if not isinstance(value, dict):
        return number_or_formula(value)
    if "type" in value or not value.keys() & FromFile.model_fields.keys():
        return _by_type(value, info, RANDOM_FIELDS)
    return FromFile.model_validate(value, context=info.context)


KernelTable = Annotated[Any, PlainValidator(lambda table, info: _by_type(table, info, KERNELS, "gaussian"))]
PotentialTable = Annotated[Any, PlainValidator(lambda table, info: _by_type(table, info, POTENTIALS))]
FieldSource = Annotated[Any, PlainValidator(_field)]


class ThermalTable(Arguments):
    makes = Thermal
    mu: Number
    diffusivity: Number
    latent_heat: Number
    alpha: Number
    rho: Number
    theta_e: Number


class ModelTable(Section):
    conserve_mass: bool = False
    forcing: FormulaText | None = None


class InitialTable(Section):
    u: FieldSource
    temperature: FieldSource = None


class TimeTable(Arguments):
    makes = Stepping
    skipped: ClassVar[set[str]] = {"end"}
    scheme: Annotated[str, one_of(*ISOTHERMAL)] = DEFAULT_SCHEME
    dt: Number
    end: Positive
    tolerance: Number | None = None
    max_iterations: Count | None = None
    adaptive_tolerance: Number | None = None
    steady_tolerance: Number | None = None

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        if self.scheme == "implicit2":
            self.tolerance = self.tolerance or DEFAULT_TOLERANCE
            self.max_iterations = self.max_iterations or DEFAULT_MAX_ITERATIONS
        return self


ALTERNATIVES = [("diagnostics_every", "diagnostics_steps"), ("snapshot_every", "snapshot_times")]


class OutputTable(Section):
    diagnostics_every: Positive | None = None
    diagnostics_steps: Count | None = None
    interface_area: bool = False
    structure_factor: bool = False
    snapshot_every: Positive | None = None
    snapshot_times: list[Number] | None = None
    snapshot_precision: Precision | None = None
    snapshot_stride: Count = 1

    @model_validator(mode="after")
    def _one_schedule_each(self) -> Self:
        for first, second in ALTERNATIVES:
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise KeyedError(second, f"conflicts with {first}; keep one of them")
        if min(self.snapshot_times or [0]) < 0:
            raise KeyedError("snapshot_times", f"must be 0 or more, not {self.snapshot_times}")
        if self.diagnostics_every is None:
            self.diagnostics_steps = self.diagnostics_steps or 10
        return self

    def diagnostics_schedule(self) -> Schedule:
        """When a row is due."""
        return Every(self.diagnostics_every) if self.diagnostics_every else EverySteps(self.diagnostics_steps or 1)

    def snapshot_schedule(self) -> Schedule:
        """When a snapshot is due."""
        return Every(self.snapshot_every) if self.snapshot_every else AtTimes(self.snapshot_times or [])


class CheckpointTable(Section):
    every: Positive | None = None
    wall_every: Duration = "30m"
    keep: Count = 2


class ParallelTable(Section):
    process_grid: Counts | None = None
