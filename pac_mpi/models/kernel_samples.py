"""A kernel's symbol along any direction, from its values on a grid, without allocating that grid."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pac_mpi.grid import Box
from pac_mpi.models.kernels import Kernel

# The samples from the centre to the rim of one shell, by the number of axes.
_SHELL_RADIUS = {1: 256, 2: 96, 3: 20}
_NEGLIGIBLE = 1e-9


class _Shell(NamedTuple):
    offsets: list[np.ndarray]
    spacing: np.ndarray
    weights: np.ndarray
    """γ times the volume that each sample stands for, faded in and out at the shell's edges."""


class KernelSamples:
    """A kernel at the offsets of a box: at all near the centre, and ever fewer in shells that double in radius."""

    def __init__(self, kernel: Kernel, box: Box) -> None:
        shells = list(_shells(kernel.on_grid(box.unfolded()), box.unfolded()))
        sizes = [float(abs(shell.weights).sum()) for shell in shells]
        if not math.isfinite(sum(sizes)):
            raise FloatingPointError("the kernel is not finite")
        self._shells = [shell for shell, size in zip(shells, sizes, strict=True) if size > _NEGLIGIBLE * sum(sizes)]
        self.mass = sum(float(shell.weights.sum()) for shell in self._shells)

    def symbol(self, normal: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Return c_γ − γ̂ at the wavenumbers `k` along the unit vector `normal`.

        γ̂ counts as 0 for waves too short for the samples, so that the grid's own periodicity leaves no trace.
        """
        symbol = np.full(k.shape, self.mass)
        for offsets, spacing, weights in self._shells:
            held = k * np.max(abs(normal) * spacing) <= np.pi
            across = tuple(np.flatnonzero(normal == 0))
            phases = [np.outer(z, each * k[held]) for z, each in zip(offsets, normal, strict=True) if each]
            last, weights = phases.pop(), weights.sum(axis=across)
            transform = weights @ np.cos(last) + 1j * (weights @ np.sin(last))
            for phase in reversed(phases):
                transform = np.einsum("...ik,ik->...k", transform, np.exp(1j * phase))
            symbol[held] -= transform.real
        return symbol

    def reach(self, normal: np.ndarray) -> float:
        """Return the distance along `normal` within which lies all but a thousandth of Σ|γ(z)·z|."""
        terms = [np.broadcast_arrays(*np.ix_(*map(np.multiply, shell.offsets, normal))) for shell in self._shells]
        distance = abs(np.concatenate([np.sum(each, axis=0) for each in terms], axis=None))
        moments = distance * abs(np.concatenate([shell.weights for shell in self._shells], axis=None))
        parts, edges = np.histogram(distance, 256, weights=moments)
        return float(edges[1 + np.searchsorted(np.cumsum(parts), 0.999 * parts.sum())])


def _shells(kernel: Kernel, box: Box) -> Iterator[_Shell]:
    h = np.array(box.spacing)
    if kernel.reach is None:
        # The nearest periodic image alone.
        first, last = -(np.array(box.shape) // 2), (np.array(box.shape) - 1) // 2
    else:
        last = np.floor(kernel.reach / h + 1e-9)
        first = -last
    farthest, count = np.linalg.norm(first * h), _SHELL_RADIUS[box.ndim]
    step, inner = h.min(), 0.0
    while inner / 2 <= farthest:
        outer, strides = count * step, np.maximum(np.floor(step / h + 1e-9), 1)
        offsets, volume = [], np.ones(())
        for low, high, stride, spacing in zip(first, last, strides, h, strict=True):
            most = math.ceil(outer / (stride * spacing))
            cells = stride * np.arange(math.ceil(max(low / stride, -most)), math.floor(min(high / stride, most)) + 1)
            # The outermost samples stand for all cells up to the kernel's end, if that comes before the next sample.
            ends = max(low - 0.5, cells[0] - stride), min(high + 0.5, cells[-1] + stride)
            edges = np.concatenate([ends[:1], (cells[1:] + cells[:-1]) / 2, ends[1:]])
            offsets.append(cells * spacing)
            volume = np.multiply.outer(volume, np.diff(edges) * spacing)
        points = np.ix_(*offsets)
        r = np.sqrt(sum(z**2 for z in points))
        window = _fade(r / outer) - (_fade(r / inner) if inner else 0)
        yield _Shell(offsets, strides * h, np.where(window > 0, window * volume * kernel(*points), 0))
        step, inner = 2 * step, outer


def _fade(r: np.ndarray) -> np.ndarray:
    """Return 1 below r = 1/2 and 0 from r = 1, and a smooth step between them."""
    s = np.clip(2 - 2 * r, 0, 1)
    return np.asarray(s**3 * (10 - 15 * s + 6 * s**2))
