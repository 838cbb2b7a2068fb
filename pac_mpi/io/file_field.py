"""Initial fields from files."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path

import numpy as np

from pac_mpi.errors import InputError, PacError
from pac_mpi.grid import Box, Grid, Partition
from pac_mpi.grid.decomposition import Piece, pieces, shifted
from pac_mpi.io.readers import StoredArray, ValueChoice, open_array
from pac_mpi.io.readers.fit import check_fit
from pac_mpi.io.readers.labels import Labels
from pac_mpi.io.readers.resampling import Resampler
from pac_mpi.io.storage.file_order import FileOrder, boxes
from pac_mpi.io.storage.reading import even_runs
from pac_mpi.io.storage.shared_file import write_buffer_bytes
from pac_mpi.models.domain import SOLID
from pac_mpi.models.initial import InitialField, Limits, require_admissible
from pac_mpi.support.checks import finite, whole
from pac_mpi.support.memory import format_bytes, require_memory
from pac_mpi.support.parallel import all_reduce, on_root, together, warn_together

# Large enough that a compressed chunk is unpacked only a few times.
_READ_POINTS = 1 << 20
_REMEDY = "set levels to the stored values for −1 and +1, and clip = true for any beyond; or set threshold, or label"


class FileField(InitialField):
    """A field from an array, a volume, an image or a stack of images in a file. docs/inputs.md has the formats.

    Args:
        file: The file's path. A `*` in the name makes a stack of images.
        dataset: The array to read from an HDF5, .npz, .vti or .mat file that has several.
        resample: Whether a field of another shape is interpolated over the same box. Labels are never blended.
        levels: The stored values that become −1 and +1; for images they default to black and white.
        clip: Whether values beyond −1 and +1 are set to those.
        threshold: Stored values above it become +1, and the others −1. Falling `levels` swap the two.
        channel: The one channel of an image to read, counted from 0; 3 is the alpha of RGBA.
        label: One stored value or several, which become +1, and all others −1.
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
        label: float | Sequence[float] | None = None,
    ) -> None:
        self.file, self.dataset, self.resample = Path(file), dataset, resample
        self.levels = (
            None if levels is None else [finite("each of levels", level) for level in np.ravel(levels).tolist()]
        )
        if self.levels is not None and (len(self.levels) != 2 or self.levels[0] == self.levels[1]):
            raise InputError(f"must be two different values, those for −1 and +1, not {levels}", key="levels")
        self.clip = clip
        self.threshold = None if threshold is None else finite("threshold", threshold)
        self.channel = None if channel is None else whole("channel", channel, least=0)
        self.label = None if label is None else Labels(label).values
        if label is not None and (levels is not None or threshold is not None):
            raise InputError("conflicts with levels and threshold, as it alone decides what is +1", key="label")

    def check(self, name: str, box: Box) -> list[str]:
        """Refuse a file that is missing or does not fit, and return warnings, reading no values. Not collective."""
        return self._open(name, box)[1]

    def fill(self, name: str, grid: Grid, field: np.ndarray, bounds: Limits) -> None:
        stored, warnings = on_root(grid.comm, lambda: self._open(name, grid))
        warn_together(grid.comm, warnings, stacklevel=2)
        labels = None if self.label is None else Labels(self.label)

        def to_u(values: np.ndarray) -> np.ndarray:
            return labels.select(values) if labels else self._scaled(values, stored.levels)

        with closing(stored):
            self._require_memory(stored, grid)
            if stored.xyz_shape == grid.shape:
                self._distribute(stored, grid, field, lambda piece: to_u(stored[piece]))
                self._verify(stored, grid)
            else:
                self._distribute(stored, grid, field, self._resampling(name, stored, grid, to_u, bounds))
        parts = (field[piece] for piece in pieces(field.shape))
        require_admissible(str(self.file), grid.comm, parts, bounds, remedy=_REMEDY)
        warnings = stored.value_warnings(grid.comm) + (labels.absence_warnings(grid.comm, self.file) if labels else [])
        warn_together(grid.comm, warnings, stacklevel=2)

    def work_bytes(self, grid: Partition) -> float:
        return write_buffer_bytes(grid.field_bytes)

    def _open(self, name: str, box: Box) -> tuple[StoredArray, list[str]]:
        """Return the file's array, and the warnings that its header gives rise to."""
        named_values = [*(self.levels or ()), *([] if self.threshold is None else [self.threshold])]
        choice = ValueChoice(self.channel, named_values, as_labels=self.label is not None, is_mask=name == SOLID)
        with self._reading():
            stored = open_array(self.file, name, box.ndim, self.dataset, choice)
        return stored, [*stored.header_warnings, *check_fit(self.file, stored, box, self.resample)]

    def _scaled(self, values: np.ndarray, default_levels: Sequence[float] | None) -> np.ndarray:
        """Apply `threshold`, or `levels` and `clip`. Values that are not finite stay so, to be refused."""
        if self.threshold is not None:
            above = -1.0 if self.levels and self.levels[0] > self.levels[1] else 1.0
            return np.where(np.isfinite(values), np.where(values > np.float64(self.threshold), above, -above), np.nan)
        if levels := self.levels or default_levels:
            values = 2 * (values.astype(np.float64) - levels[0]) / (levels[1] - levels[0]) - 1
        elif values.dtype.kind != "f":
            values = values.astype(np.float64)
        return np.where(np.isfinite(values), values.clip(-1, 1), values) if self.clip else values

    def _resampling(
        self, name: str, stored: StoredArray, grid: Grid, to_u: Callable[[np.ndarray], np.ndarray], bounds: Limits
    ) -> Callable[[Piece], np.ndarray]:
        """Check every stored value, and return a function that gives u on a piece of the grid. Collective."""
        has_fractions = False

        def own_share() -> Iterator[np.ndarray]:
            nonlocal has_fractions
            with self._reading():
                for run in even_runs(math.prod(stored.shape), grid.comm.size, grid.comm.rank, _READ_POINTS):
                    for piece, _ in boxes(run.start, np.empty(len(run), bool), stored.shape):
                        values = stored[piece]
                        has_fractions = has_fractions or (values.dtype.kind == "f" and (values != values.round()).any())
                        yield to_u(values)

        # Interpolation would blur, or step over, the values at fault.
        require_admissible(str(self.file), grid.comm, own_share(), bounds, remedy=_REMEDY)
        self._verify(stored, grid)
        order = -1 if stored.transposed else 1
        resampler = Resampler(stored, grid.shape[::order], grid.walls[::order])
        # Whole numbers may be labels, between which there are no values.
        if self.label is None and all_reduce(grid.comm, has_fractions):
            return lambda piece: to_u(resampler.linear(piece))
        if self.label is not None or self.threshold is not None or name == SOLID:
            return lambda piece: to_u(resampler.nearest(piece))
        return lambda piece: resampler.linear(piece, to_u)

    def _distribute(
        self, stored: StoredArray, grid: Grid, field: np.ndarray, u_at: Callable[[Piece], np.ndarray]
    ) -> None:
        """Fill each rank's `field` from `u_at`, which the ranks call on long runs in the file's order. Collective."""
        order = FileOrder(grid, transposed=stored.transposed)
        coarsening = max(1, math.prod(stored.shape) // grid.points)

        def read(start: int, run: np.ndarray) -> None:
            for box, target in boxes(start, run, order.shape):
                for piece in pieces(target.shape, _READ_POINTS // coarsening):
                    values = u_at(shifted(piece, box))
                    with np.errstate(over="ignore"):  # Too large for single precision is infinite, and refused.
                        target[piece] = values

        with together(grid.comm), self._reading():
            order.fill(field, read)

    def _verify(self, stored: StoredArray, grid: Grid) -> None:
        with together(grid.comm), self._reading():
            stored.verify(grid.comm)

    def _require_memory(self, stored: StoredArray, grid: Grid) -> None:
        if not stored.held_bytes:
            return
        try:
            require_memory(grid.comm, grid.field_bytes + stored.held_bytes)
        except InputError as error:
            raise InputError(
                f"each rank needs {format_bytes(stored.held_bytes)} to decode {self.file}, which does not fit in "
                "memory; save it without compression as a .npy, HDF5 or TIFF file, or use fewer ranks a node"
            ) from error

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn whatever a decoder raises into an error that names the file."""
        try:
            yield
        except (PacError, MemoryError):
            raise
        except Exception as error:
            cause = f"it lacks or misnames {error}" if isinstance(error, KeyError) else error
            raise InputError(f"cannot read {self.file}: {cause}; check that it is whole and readable") from error
