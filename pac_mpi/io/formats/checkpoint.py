"""The format of one checkpoint: writing, reading and verifying it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from pac_mpi import __version__
from pac_mpi.errors import InputError
from pac_mpi.grid import Box, Grid
from pac_mpi.io.storage.file_order import FileOrder
from pac_mpi.io.storage.reading import DamagedError, examining, load_dataset, verify, verify_dataset
from pac_mpi.io.storage.shared_file import write_together

FORMAT_VERSION = 2
"""The newest version that is read."""
SUFFIX = ".h5"
DAMAGED = ".damaged"
"""The ending that is added to the name of a damaged checkpoint."""


@dataclass(frozen=True)
class Header:
    """What a checkpoint holds beside its fields. It is stored as JSON, which keeps every bit of a float."""

    step: int
    time: float
    shape: list[int]
    bounds: list[list[float]]
    precision: str
    checksums: dict[str, str]
    numbers: dict[str, Any]
    """What a simulation needs beside its fields."""
    case: str
    """The run's case, as TOML; empty for a simulation made in Python."""
    written_by: str
    boundary: list[str] = field(default_factory=list)
    """The boundary along each axis; empty if all are periodic."""

    @property
    def format_version(self) -> int:
        """The oldest version that can hold this header. A reader of version 1 would take walls for a periodic box."""
        return 2 if self.boundary else 1

    def box(self) -> Box:
        """Return the grid's geometry."""
        return Box(self.shape, self.bounds, self.precision, self.boundary or "periodic")

    @property
    def model_fields(self) -> dict[str, bool]:
        """The fields that are the model's and not the scheme's, and whether pictures show them."""
        return dict(self.numbers.get("model_fields") or dict.fromkeys(self.checksums.keys() - {"slope"}, True))


def write_checkpoint(
    grid: Grid, path: Path, fields: Mapping[str, np.ndarray], numbers: dict[str, Any], case: str
) -> None:
    """Write a checkpoint of the ranks' blocks `fields`, each in its own type. Collective."""
    step, time = numbers["clock"]["step"], numbers["clock"]["time"]
    bounds = [list(pair) for pair in grid.bounds]

    def describe(file: h5py.File, checksums: dict[str, str]) -> None:
        box = list(grid.shape), bounds, grid.precision
        header = Header(step, time, *box, checksums, numbers, case, __version__, list(grid.boundary) * any(grid.walls))
        # Fixed-length strings lie under HDF5's own checksums, and variable-length ones do not.
        text = json.dumps({key: value for key, value in asdict(header).items() if value != []}).encode()
        file.attrs.update(format_version=header.format_version, step=step, time=time)
        file.attrs.update(header=np.bytes_(text), header_sha256=np.bytes_(hashlib.sha256(text).hexdigest()))

    write_together(FileOrder(grid), path, fields, describe)


def read_header(path: Path) -> Header:
    """Return the header of the checkpoint at `path`, or raise DamagedError. Not collective."""
    with examining(path) as file:
        version = int(file.attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format_version {version}, which is newer than the {FORMAT_VERSION} that "
                f"pac_mpi {__version__} reads; upgrade pac_mpi"
            )
        text = bytes(file.attrs["header"])
        if hashlib.sha256(text).hexdigest().encode() != file.attrs["header_sha256"]:
            raise DamagedError(f"{path} is damaged: its header fails its checksum")
        header = Header(**json.loads(text))
        if (version, file.attrs["step"], file.attrs["time"]) != (header.format_version, header.step, header.time):
            raise DamagedError(f"{path} is damaged: its attributes disagree with its header")
        for name in header.checksums:
            if list(file[name].shape) != header.shape:
                raise DamagedError(f"{path} is damaged: /{name} has shape {file[name].shape}, not {header.shape}")
        return header


def read_dtypes(path: Path) -> dict[str, np.dtype]:
    """Return the type of each field, which need not be the grid's. Not collective."""
    with examining(path) as file:
        return {name: dataset.dtype for name, dataset in file.items()}


def load_fields(grid: Grid, path: Path, header: Header, fields: Mapping[str, np.ndarray]) -> None:
    """Read each stored field into its block in `fields`, if it has one, and verify them all. Collective."""
    order = FileOrder(grid)
    for name in header.checksums:
        if name in fields:
            load_dataset(order, path, header, name, fields[name])
        else:
            verify_dataset(grid.comm, path, header, name)


def verify_checkpoint(comm: MPI.Intracomm, path: Path) -> Header:
    """Raise DamagedError unless every checksum holds. Collective, on any number of ranks, in little memory."""
    return verify(comm, path, read_header)
