"""Initial fields from files."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path

import numpy as np

from pac_mpi.errors import InputError, PacError
from pac_mpi.grid import Box, Grid, Partition
from pac_mpi.grid.decomposition import Piece, pieces, shifted
from pac_mpi.io.readers import StoredArray, open_array
from pac_mpi.io.storage.checksum import partial_checksum
from pac_mpi.io.storage.file_order import FileOrder, boxes
from pac_mpi.io.storage.reading import DamagedError, even_runs, require_checksum, reread_on_damage
from pac_mpi.io.storage.shared_file import write_buffer_bytes
from pac_mpi.models.initial import InitialField, Limits, require_admissible
from pac_mpi.support.checks import finite, whole
from pac_mpi.support.memory import require_memory
from pac_mpi.support.parallel import on_root, together, warn_together

# Large enough that a compressed chunk is unpacked only a few times.
_READ_POINTS = 1 << 20


class FileField(InitialField):
    """A field in a .npy, .npz, HDF5 or .vti file, or in an image or a stack of images. See docs/inputs.md.

    Args:
        file: Its path. A `*` in the name makes a stack of images.
        dataset: Which one, in an HDF5, .npz or .vti file that has several.
        resample: Whether a field of another shape is interpolated linearly, over the same box.
        levels: The stored values that become −1 and +1; for images they default to black and white.
        clip: Whether values beyond −1 and +1 are set to those.
        threshold: Stored values above it become +1, and the others −1. Falling `levels` swap the two.
        channel: The one channel of an image to read, counted from 0; 3 is the alpha of RGBA.
    """

    def __init__(
        self,
        file: str | PathLike[str],
        dataset: str | None = None,
        *,
        resample: bool = False,
        levels: Sequence[float] | None = None,
        clip: bool = False,
        threshold: float | None = None,
        channel: int | None = None,
    ) -> None:
        self.file, self.dataset, self.resample = Path(file), dataset, resample
        self.levels = None if levels is None else [finite("each of levels", level) for level in levels]
        if self.levels is not None and (len(self.levels) != 2 or self.levels[0] == self.levels[1]):
            raise InputError(f"levels must be two different values, those for −1 and +1, not {levels}")
        self.clip = clip
        self.threshold = None if threshold is None else finite("threshold", threshold)
        self.channel = None if channel is None else whole("channel", channel, least=0)

    def check(self, name: str, box: Box) -> None:
        """Refuse a file that is missing or does not fit, without reading its values. Not collective."""
        self._open(name, box)

    def fill(self, name: str, grid: Grid, field: np.ndarray, bounds: Limits) -> None:
        with closing(on_root(grid.comm, lambda: self._open(name, grid))) as stored:
            if stored.held_bytes:
                require_memory(grid.comm, grid.field_bytes + stored.held_bytes)
            order, checksum = FileOrder(grid, transposed=stored.transposed), _Checksum(stored)
            resampling, coarsening = stored.shape != order.shape, max(1, math.prod(stored.shape) // grid.points)
            walls = grid.walls[::-1] if stored.transposed else grid.walls

            def read(start: int, run: np.ndarray) -> None:
                for box, target in boxes(start, run, order.shape):
                    for piece in pieces(target.shape, _READ_POINTS // coarsening):
                        wanted = shifted(piece, box)
                        values = (
                            _interpolate(stored, wanted, order.shape, walls) if resampling else checksum.read(wanted)
                        )
                        target[piece] = self._scaled(stored, values)

            if resampling:
                # Interpolation would blur, or step over, the values at fault.
                self._require_admissible(grid, self._share_of(stored, checksum, grid), bounds)
            with together(grid.comm), self._reading():
                order.fill(field, read)
        checksum.require(grid, self.file)
        self._require_admissible(grid, (field[piece] for piece in pieces(field.shape)), bounds)
        warn_together(grid.comm, stored.doubts(grid.comm), stacklevel=2)

    def work_bytes(self, grid: Partition) -> float:
        return write_buffer_bytes(grid.field_bytes)

    def _open(self, name: str, box: Box) -> StoredArray:
        marks = [*(self.levels or ()), *([] if self.threshold is None else [self.threshold])]
        with self._reading():
            stored = open_array(self.file, name, box.ndim, dataset=self.dataset, channel=self.channel, marks=marks)
        shape = stored.shape[::-1] if stored.transposed else stored.shape
        if shape == box.shape or (self.resample and len(shape) == box.ndim and min(shape) > 0):
            return stored
        remedy = "change grid.shape" + (", or set resample = true" if len(shape) == box.ndim else "")
        if sorted(shape) == sorted(box.shape):
            remedy = f"it looks like a transposition: fields are indexed [x, y, z], so transpose it, or {remedy}"
        raise InputError(f"{self.file} holds a field of shape {shape}, but the grid's is {box.shape}; {remedy}")

    def _scaled(self, stored: StoredArray, values: np.ndarray) -> np.ndarray:
        """Values that are not finite stay so, to be refused."""
        if self.threshold is not None:
            above = -1.0 if self.levels and self.levels[0] > self.levels[1] else 1.0
            return np.where(np.isfinite(values), np.where(values > np.float64(self.threshold), above, -above), np.nan)
        if levels := self.levels or stored.levels:
            values = 2 * (values.astype(np.float64) - levels[0]) / (levels[1] - levels[0]) - 1
        elif values.dtype.kind != "f":
            values = values.astype(np.float64)
        return np.where(np.isfinite(values), values.clip(-1, 1), values) if self.clip else values

    def _require_admissible(self, grid: Grid, parts: Iterator[np.ndarray], bounds: Limits) -> None:
        try:
            require_admissible(str(self.file), grid.comm, parts, bounds)
        except InputError as error:
            keys = "set levels to the stored values for −1 and +1, and clip = true for any beyond; or set threshold"
            raise InputError(str(error).replace("scale or clip it", keys)) from error.__cause__

    def _share_of(self, stored: StoredArray, checksum: "_Checksum", grid: Grid) -> Iterator[np.ndarray]:
        with self._reading():
            for run in even_runs(math.prod(stored.shape), grid.comm.size, grid.comm.rank, _READ_POINTS):
                for box, _ in boxes(run.start, np.empty(len(run), bool), stored.shape):
                    yield self._scaled(stored, checksum.read(box))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (PacError, MemoryError):
            raise
        except Exception as error:  # Each decoder has its own kinds.
            raise InputError(f"cannot read {self.file}: {error}; check that it is whole and readable") from error


class _Checksum:
    """Verifies a checkpoint or a snapshot by the pieces that are read anyway, each once."""

    def __init__(self, stored: StoredArray) -> None:
        self._stored, self._share = stored, 0

    def read(self, piece: Piece) -> np.ndarray:
        values = self._stored[piece]
        if self._stored.checksummed:
            self._share += partial_checksum(values, piece, self._stored.shape, values.dtype.newbyteorder("="))
        return values

    def require(self, grid: Grid, path: Path) -> None:
        if not self._stored.checksummed:
            return
        name, read_header = self._stored.checksummed
        try:
            with reread_on_damage(grid.comm, path, read_header):
                if expected := on_root(grid.comm, lambda: read_header(path).checksums.get(name)):
                    require_checksum(grid.comm, path, name, self._share, expected)
        except DamagedError as error:
            raise InputError(f"{error}; use another checkpoint or snapshot") from None


def _interpolate(stored: StoredArray, wanted: Piece, shape: tuple[int, ...], walls: tuple[bool, ...]) -> np.ndarray:
    """The values at the points `wanted` of a grid of `shape`. Each is a mean of its neighbours, so bounds hold."""
    places = [_places(*axis) for axis in zip(wanted, stored.shape, shape, walls, strict=True)]
    values = _read_wrapped(stored, tuple(slice(below[0], below[-1] + 2) for below, _ in places)).astype(np.float64)
    for axis, (below, fraction) in enumerate(places):
        weight = fraction.reshape(-1, *[1] * (len(shape) - axis - 1))
        lower, upper = (values.take(below - below[0] + step, axis) for step in (0, 1))
        values = lower + weight * (upper - lower)
    return values


def _places(part: slice, old: int, new: int, walls: bool) -> tuple[np.ndarray, np.ndarray]:
    """Where some of `new` points lie among `old` ones: the index below each, and how far it is on to the next."""
    halves = (2 * np.arange(part.start, part.stop) + walls) * old - walls * new
    # Beyond its last point, a field with walls is flat: the next point is that one's mirror image.
    below, remainder = np.divmod(halves.clip(0, 2 * new * (old - 1)) if walls else halves, 2 * new)
    return below, remainder / (2 * new)


def _read_wrapped(stored: StoredArray, piece: Piece) -> np.ndarray:
    """A piece that may reach one point past the end of each axis."""
    for axis, (part, size) in enumerate(zip(piece, stored.shape, strict=True)):
        if part.stop > size:
            halves = [(*piece[:axis], half, *piece[axis + 1 :]) for half in (slice(part.start, size), slice(0, 1))]
            return np.concatenate([_read_wrapped(stored, half) for half in halves], axis)
    return stored[piece]
