"""A whole case: its checks across tables, and the simulation that it describes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any, Self

import tomli_w
from mpi4py import MPI
from pydantic import Field, model_validator

from pac_mpi.case import sections
from pac_mpi.case.values import KeyedError, Section
from pac_mpi.errors import InputError
from pac_mpi.formula import AXES, Formula
from pac_mpi.grid import Box, Grid
from pac_mpi.io.file_field import FileField
from pac_mpi.models.model import Model, forcing_formula
from pac_mpi.models.physics import Physics
from pac_mpi.schemes import scheme_for
from pac_mpi.simulation import Simulation

_FIXED_FOR_A_RUN = ("grid", "kernel", "potential", "thermal", "model", "initial")


class Case(Section):
    """Validating one touches no file and allocates no grid."""

    grid: sections.GridTable
    kernel: sections.KernelTable
    potential: sections.PotentialTable
    thermal: sections.ThermalTable | None = None
    model: sections.ModelTable = Field(default={}, validate_default=True)
    initial: sections.InitialTable
    time: sections.TimeTable
    output: sections.OutputTable = Field(default={}, validate_default=True)
    checkpoint: sections.CheckpointTable = Field(default={}, validate_default=True)
    parallel: sections.ParallelTable = Field(default={}, validate_default=True)

    @model_validator(mode="after")
    def _check_across_tables(self) -> Self:
        box = self.box()
        if self.thermal is None and self.initial.temperature is not None:
            raise KeyedError("initial.temperature", "needs a [thermal] table; add one, or leave the temperature out")
        if self.thermal is not None and self.initial.temperature is None:
            self.initial.temperature = 0.0
        self.output.snapshot_precision = self.output.snapshot_precision or self.grid.precision
        with _blamed_on("kernel"):
            self.kernel.build().widths(box)
        with _blamed_on("model.forcing"):
            forcing_formula(self.model.forcing, box.ndim)
        for name, source in self.initial:
            with _blamed_on(f"initial.{name}"):
                if isinstance(source, str):
                    Formula(source, AXES[: box.ndim])
        with _blamed_on("model"):
            physics = self.physics()
        with _blamed_on("time"):
            scheme_for(physics, self.time.build())
        return self

    def box(self) -> Box:
        """The grid's geometry."""
        box: Box = self.grid.build()
        return box

    def physics(self) -> Physics:
        """The equation."""
        thermal = self.thermal.build() if self.thermal else None
        return Physics(self.kernel.build(), self.potential.build(), thermal, **dict(self.model))

    def initial_fields(self) -> dict[str, Any]:
        """The sources of u and, with [thermal], of the temperature."""
        given = {name: source for name, source in self.initial if source is not None}
        return {name: each.build() if isinstance(each, sections.Arguments) else each for name, each in given.items()}

    def initial_files(self) -> dict[str, FileField]:
        """Those of them that are files."""
        return {name: each for name, each in self.initial_fields().items() if isinstance(each, FileField)}

    def simulation(self, comm: MPI.Intracomm | None = None, *, blank: bool = False) -> Simulation:
        """At time 0, with nothing attached; if `blank`, with zero fields, ready for a checkpoint. Collective."""
        grid = Grid(**dict(self.grid), comm=comm, process_grid=self.parallel.process_grid)
        fields = {"u": 0.0} if blank else self.initial_fields()
        return Simulation(Model(grid, self.physics()), **fields, **asdict(self.time.build()))

    def tables(self) -> dict[str, Any]:
        """As plain data, with every default filled in."""
        return {name: table for name, table in _plain(self).items() if table}

    def to_toml(self) -> str:
        """Text that reads back as the same case."""
        return tomli_w.dumps(self.tables())

    def require_same_problem(self, earlier: "Case") -> None:
        """Refuse to continue a run of `earlier` with another grid, box, physics or start."""
        before, now = earlier._problem(), self._problem()
        for key in sorted(before.keys() | now.keys(), key=lambda key: _FIXED_FOR_A_RUN.index(key.split(".")[0])):
            if before.get(key) != now.get(key):
                raise InputError(
                    f"{key} cannot change within a run: it was {before.get(key, 'absent')!r}, and is now "
                    f"{now.get(key, 'absent')!r}. Put it back, or start a new run in another folder, from a "
                    'checkpoint as its initial field: initial.u = { file = "…/checkpoints/step_….h5" }'
                )

    def _problem(self) -> dict[str, Any]:
        tables = self.tables()
        tables["grid"]["bounds"] = [list(pair) for pair in self.box().bounds]
        flat = dict(sorted(_flattened({name: tables.get(name, {}) for name in _FIXED_FOR_A_RUN})))
        # The initial file may have moved, or gone.
        return {key: value for key, value in flat.items() if not key.endswith(".file")}


@contextmanager
def _blamed_on(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise KeyedError(key, str(error)) from None


def _plain(value: Any) -> Any:
    return {key: _plain(item) for key, item in value if item is not None} if isinstance(value, Section) else value


def _flattened(tables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        yield from (_flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)])
