"""The periodic box, its points, and the block of them that each rank holds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from pac_mpi.decomposition import Piece, choose_process_grid, extent, share
from pac_mpi.errors import InputError, finite, whole
from pac_mpi.memory import require_memory
from pac_mpi.parallel import abort_on_uncaught_error

Bounds = Sequence[float] | Sequence[Sequence[float]]

_DTYPES = {"double": np.float64, "single": np.float32}
_CACHE_LINE = 64


def dtype_of(precision: str) -> np.dtype:
    """The type of the numbers in a field."""
    if precision not in _DTYPES:
        raise InputError(f'precision must be "double" or "single", not {precision!r}')
    return np.dtype(_DTYPES[precision])


def aligned_zeros(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """Zeros that start on a cache line: FFTW picks its plans, and so its last bits, by alignment."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


class Box:
    """The points x_i = lo + i·(hi − lo)/N, i = 0 … N − 1, along each of 1 to 3 periodic axes."""

    def __init__(self, shape: int | Sequence[int], bounds: Bounds = (-1, 1), precision: str = "double") -> None:
        sizes = np.atleast_1d(np.array(shape, dtype=object))
        if not 1 <= len(sizes) <= 3:
            raise InputError(f"shape must hold 1 to 3 sizes, not {shape!r}")
        self.shape = tuple(whole("each size in shape", size) for size in sizes)
        self.ndim = len(self.shape)
        self.points = math.prod(self.shape)
        self.bounds = _pair_per_axis(bounds, self.ndim)
        self.lengths = tuple(high - low for low, high in self.bounds)
        self.spacing = tuple(length / size for length, size in zip(self.lengths, self.shape, strict=True))
        self.cell_volume = math.prod(self.spacing)
        self.precision = precision
        self.dtype = dtype_of(precision)

    def axis(self, axis: int) -> np.ndarray:
        """All coordinates along one axis."""
        return self.bounds[axis][0] + np.arange(self.shape[axis]) * self.lengths[axis] / self.shape[axis]


class Grid(Box):
    """A box divided among the ranks of `comm`: along x, and in 3D also along y.

    `process_grid` gives the ranks along x and y, and is chosen for an even load if absent. A field is an
    array of shape `local_shape` on each rank: the part `local_slices` of the whole, indexed [x, y, z].
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        bounds: Bounds = (-1, 1),
        *,
        comm: MPI.Intracomm | None = None,
        process_grid: Sequence[int] | None = None,
        precision: str = "double",
    ) -> None:
        abort_on_uncaught_error()
        super().__init__(shape, bounds, precision)
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self.process_grid = choose_process_grid(self.shape, self.comm.size, process_grid)
        self.local_slices = self.slices_of(self.comm.rank)
        self.local_shape = extent(self.local_slices)
        require_memory(self.comm, math.prod(self.local_shape) * self.dtype.itemsize)
        self._local_axes = [self.axis(axis)[part] for axis, part in enumerate(self.local_slices)]

    def slices_of(self, rank: int) -> Piece:
        """The part of the whole grid that `rank` holds."""
        position = (*divmod(rank, self.process_grid[1]), 0)
        return tuple(map(share, self.shape, (*self.process_grid, 1), position))

    def zeros(self) -> np.ndarray:
        """A new field."""
        return aligned_zeros(self.local_shape, self.dtype)

    def coordinates(self, piece: Piece | None = None) -> tuple[np.ndarray, ...]:
        """x, y, z of this rank's block, or of a piece of it, as arrays that broadcast to its shape."""
        parts = piece or (slice(None),) * self.ndim
        return np.ix_(*(axis[part] for axis, part in zip(self._local_axes, parts, strict=True)))

    def gather(self, field: np.ndarray) -> np.ndarray | None:
        """The whole field on rank 0, and None on the others. Collective."""
        if self.comm.rank > 0:
            # Plane by plane, because one message cannot exceed 2³¹ items.
            for plane in np.atleast_2d(field):
                self.comm.Send(np.ascontiguousarray(plane), dest=0)
            return None
        result = np.empty(self.shape, field.dtype)
        result[self.local_slices] = field
        for rank in range(1, self.comm.size):
            for plane in np.atleast_2d(result[self.slices_of(rank)]):
                self.comm.Recv(plane, source=rank)
        return result


def _pair_per_axis(bounds: Any, ndim: int) -> tuple[tuple[float, float], ...]:
    pairs = np.array(bounds, dtype=object)
    if pairs.shape not in ((2,), (ndim, 2)):
        raise InputError(f"bounds must be [low, high], or {ndim} such pairs, one per axis, not {bounds!r}")
    result = tuple(
        (finite("each of bounds", low), finite("each of bounds", high))
        for low, high in np.broadcast_to(pairs, (ndim, 2))
    )
    if not all(0 < high - low < math.inf for low, high in result):
        raise InputError(f"bounds must have low < high on every axis, not {bounds!r}")
    return result
