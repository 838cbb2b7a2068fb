"""What every transform offers: passes over its points and over its modes, in pieces that fit in a cache."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, compress
from typing import Any

import numpy as np

from pac_mpi.grid import Grid
from pac_mpi.grid.decomposition import length
from pac_mpi.operators.base import Block
from pac_mpi.operators.spectral.line_ffts import complex_type
from pac_mpi.support.arrays import aligned_zeros


@dataclass(frozen=True, slots=True)
class LinesBlock(Block):
    """A block that knows its lines in a transform's buffer."""

    lines: slice
    """The block's rows in the buffer that the FFT along z fills."""


PointVisitor = Callable[[Block, np.ndarray], Any]
ModeVisitor = Callable[[slice, np.ndarray], np.ndarray | None]


class Transform(ABC):
    """A distributed FFT, cut to a band and not normalised, that holds one field half way through.

    A pass with `load` hands that field to its visitor, as points or as modes. A pass with `store` takes a new
    one from what the visitor returns. So a forward transform is `visit_points(store)`, `visit_modes(load)`;
    and one pass can finish a backward transform, use the result and begin a forward one, all within a cache.
    A visitor may overwrite and return the array that it is given. Passes are collective.

    Along an axis with walls it is the cosine transform, and if all have walls, the modes are real. In every case,
    there and back multiplies a field by N = `grid.points`, and Σ weights·|modes|² = N·Σ field².
    """

    grid: Grid
    blocks: list[LinesBlock]
    modes: tuple[np.ndarray, ...]
    """The mode numbers along each axis. A spectrum is a table: a column per x mode, a row per y and z mode."""
    weights: np.ndarray
    """How many modes of the whole spectrum each row stands for: 2 with a conjugate, 1 without, 0 if empty.

    A cosine stands for two modes of the unfolded box.
    """
    column_weights: np.ndarray
    """How many modes each column stands for. Its modes are kept times the root of this, so sums need only `weights`."""

    @property
    def mode_type(self) -> np.dtype:
        """The type of a spectrum's items: real if every axis has walls, and else complex."""
        return self.grid.dtype if all(self.grid.walls) else complex_type(self.grid.dtype)

    @abstractmethod
    def visit_points(
        self, visit: PointVisitor, *, load: bool = False, store: bool = False, touches: np.ndarray | None = None
    ) -> None:
        """Call `visit(block, flat values)` for each block. A flat field that it `touches` is prefetched."""

    @abstractmethod
    def visit_modes(self, visit: ModeVisitor, *, load: bool = False, store: bool = False) -> None:
        """Call `visit(rows, their modes)` for each few rows of the spectrum."""

    def new_block(self) -> np.ndarray:
        """Return room for the largest block."""
        return aligned_zeros((max(length(block.span) for block in self.blocks),), self.grid.dtype)

    def new_spectrum(self) -> np.ndarray:
        """Return room for this rank's part of a spectrum."""
        return aligned_zeros((len(self.weights), self.modes[0].shape[1]), self.mode_type)

    def mode_numbers(self, rows: slice | np.ndarray) -> list[np.ndarray]:
        """Return the mode numbers along each axis, for some rows of the spectrum."""
        return [self.modes[0], *(numbers[rows] for numbers in self.modes[1:])]

    def wavenumbers(self, rows: slice | np.ndarray) -> list[np.ndarray]:
        """Return the components of k, for some rows of the spectrum."""
        return [
            2 * np.pi / (length * (1 + wall)) * numbers
            for numbers, length, wall in zip(self.mode_numbers(rows), self.grid.lengths, self.grid.walls, strict=True)
        ]

    def faces(self) -> Iterator[tuple[tuple[int, ...], np.ndarray, slice]]:
        """Yield each set of axes with walls, with the rows and columns whose modes are 0 along all of those axes.

        The unfolded box also has the mode N there, which no mirrored field holds, and so no spectrum.
        """
        walls = list(compress(range(self.grid.ndim), self.grid.walls))
        for count in range(len(walls)):
            for axes in combinations(walls, count + 1):
                off_face = sum((abs(self.modes[axis][:, 0]) for axis in axes if axis), np.zeros(len(self.weights)))
                yield axes, np.flatnonzero(off_face == 0), slice(1 if 0 in axes else None)

    def store_field(self, field: np.ndarray) -> None:
        """Begin the forward transform of `field`."""
        flat = field.reshape(-1)
        in_place = flat.dtype == self.grid.dtype and flat.flags.carray

        def fetch(block: Block, _: np.ndarray) -> np.ndarray:
            return flat[block.span] if in_place else flat[block.span].astype(self.grid.dtype)

        self.visit_points(fetch, store=True, touches=flat)

    def load_field(self, field: np.ndarray) -> None:
        """Finish a backward transform in `field`."""
        flat = field.reshape(-1)
        self.visit_points(lambda block, values: np.copyto(flat[block.span], values), load=True, touches=flat)

    def load_spectrum(self, spectrum: np.ndarray) -> None:
        """Finish a forward transform in `spectrum`."""
        self.visit_modes(lambda rows, modes: np.copyto(spectrum[rows], modes), load=True)

    def filter(self, field: np.ndarray, change: ModeVisitor) -> None:
        """Transform `field`, `change` its modes, and transform them back into `field`."""
        self.store_field(field)
        self.visit_modes(change, load=True, store=True)
        self.load_field(field)


def conjugate_weights(modes: np.ndarray, size: int) -> np.ndarray:
    """Return 2 for each mode whose conjugate is another mode, which is not stored, and 1 for the rest."""
    return np.where((modes == 0) | (2 * modes == size), 1.0, 2.0)
