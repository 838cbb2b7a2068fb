"""The classical Allen-Cahn equation by pystencils, with h = c_F = 1: forward Euler, and the explicit midpoint rule.

A stage is one generated loop, on OpenMP threads and compiled for this processor. With the obstacle it ends in a clip.
"""

from functools import cache
from typing import Any

import numpy as np
import pystencils as ps
import sympy
from pystencils.alignedarray import aligned_empty
from pystencils.jit import CpuJit
from pystencils.jit.cpu import CompilerInfo

from benchmarks.release import ROOT

# What -Ofast allows. That flag itself would link code that makes the whole process flush subnormal numbers to zero.
_FAST_MATH = "associative-math", "reciprocal-math", "finite-math-only", "no-signed-zeros", "no-trapping-math"


class Generated:
    """Steps of `order` 1 or 2 from the whole, periodic field `u`."""

    def __init__(self, u: np.ndarray, dt: float, order: int, epsilon: float, obstacle: bool, threads: int) -> None:
        self._dt, self._order = dt, order
        self._stages = [_stage(epsilon, obstacle, threads, later) for later in (False, True)[:order]]
        padded = np.pad(u, 1, mode="wrap")
        self._fields = [aligned_empty(padded.shape, 64, u.dtype, u.itemsize) for _ in range(order + 1)]
        for field in self._fields:
            field[...] = padded

    @property
    def u(self) -> np.ndarray:
        """The field, without its ghost layers."""
        return self._fields[0][1:-1, 1:-1, 1:-1]

    def step(self) -> None:
        """Take one step."""
        old, first, new = self._fields[0], self._fields[1], self._fields[-1]
        self._stages[0](u=old, new=first, dt=self._dt / self._order)
        _wrap(first)
        if self._order == 2:
            self._stages[1](u=first, old=old, new=new, dt=self._dt)
            _wrap(new)
        self._fields[0], self._fields[-1] = new, old


def _wrap(field: np.ndarray) -> None:
    """Fill the ghost layers from the opposite sides."""
    for axis in range(3):
        layers = field.swapaxes(0, axis)
        layers[0], layers[-1] = layers[-2], layers[1]


@cache
def _stage(epsilon: float, obstacle: bool, threads: int, later: bool) -> Any:
    """Compile new = old + Δt·F(u), where old is u itself unless this is the `later` stage of a step."""
    u, old, new = ps.fields("u, old, new: float64[3D]", layout="c")
    neighbours = sum(u.neighbor(axis, side) for axis in range(3) for side in (-1, 1))
    rate = epsilon**2 * neighbours + (1 - 6 * epsilon**2 - (0 if obstacle else u.center**2)) * u.center
    value = (old if later else u).center + sympy.Symbol("dt") * rate
    compiler = CompilerInfo.get_default(optlevel="3", extra_cxxflags=[f"-f{flag}" for flag in _FAST_MATH])
    config = ps.CreateKernelConfig(target=ps.Target.CurrentCPU, jit=CpuJit(compiler, ROOT / "build" / "pystencils"))
    config.cpu.openmp.enable, config.cpu.openmp.num_threads = True, threads
    vectors = config.cpu.vectorize
    vectors.enable = vectors.assume_inner_stride_one = True
    clipped = sympy.Min(1, sympy.Max(-1, value)) if obstacle else value
    return ps.create_kernel(ps.Assignment(new.center, clipped), config).compile()
