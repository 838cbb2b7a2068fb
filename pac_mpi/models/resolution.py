"""Whether a grid resolves a kernel."""

import math
from itertools import compress

import numpy as np

from pac_mpi.models.base import Model
from pac_mpi.models.kernels import LocalKernel
from pac_mpi.support.checks import round_up


def resolution_name(model: Model) -> str:
    """What `resolution` gives. A local kernel shrinks with the spacing, which must then resolve the interfaces."""
    return "ε/(h√c_F)" if isinstance(model.kernel, LocalKernel) else "δ/h"


def resolution(model: Model) -> tuple[float, ...]:
    """Along each axis. A kernel without a δ is given that of a Gaussian of the same height and mass."""
    kernel, box = model.kernel, model.grid
    if isinstance(kernel, LocalKernel):
        return tuple(kernel.epsilon / math.sqrt(model.potential.c_f) / spacing for spacing in box.spacing)
    if widths := kernel.widths(box):
        return tuple(width / spacing for width, spacing in zip(widths, box.spacing, strict=True))
    centre = abs(float(np.ravel(kernel(*np.ix_(*[np.zeros(1)] * box.ndim)))[0])) * box.cell_volume
    cells = model.plan.largest / centre if centre else math.inf
    return (cells ** (1 / box.ndim) / math.sqrt(math.pi),) * box.ndim


def resolution_warning(model: Model) -> str | None:
    """What to change if the grid is too coarse for the kernel."""
    kernel, box = model.kernel, model.grid
    ratios, least = resolution(model), kernel.least_resolution
    # An axis of one point is a way to drop a dimension, not an attempt to resolve it.
    coarse = [size > 1 and ratio < least * (1 - 1e-9) for size, ratio in zip(box.shape, ratios, strict=True)]
    if not any(coarse):
        return None
    shape = [
        math.ceil(size * least / ratio) if short else size
        for size, ratio, short in zip(box.shape, ratios, coarse, strict=True)
    ]
    remedy, what = f"shape = {shape} or more", "the kernel: delta/h"
    enough = least * max(compress(box.spacing, coarse))
    if isinstance(kernel, LocalKernel):
        what = "the interfaces: epsilon/(h·√c_f)"
        remedy += f", or epsilon = {round_up(enough * math.sqrt(model.potential.c_f)):g} or more"
    elif kernel.widths(box):
        remedy += f", or delta = {round_up(enough):g} or more"
    return (
        f"the grid does not resolve {what} = {min(compress(ratios, coarse)):.3g} is below {least:g}, so interfaces "
        f"will stick to the grid; use {remedy}"
    )
