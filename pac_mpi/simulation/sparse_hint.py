"""The advice to a dense run that the sparse engine would do it in much less time and memory."""

import numpy as np

from pac_mpi.models.base import sparse_refusal
from pac_mpi.models.domain import SOLID
from pac_mpi.operators.bricks import SIDE
from pac_mpi.schemes.base import ON_BRICKS, Scheme
from pac_mpi.support.parallel import all_reduce

# A smaller run is over too soon to gain much, and so is one with a larger share of its tiles at work.
_FEWEST_POINTS, _LARGEST_SHARE = 1 << 23, 0.2
_SAMPLES, _MARGIN, _WIDEST_RADIUS = 256, 2, 18


def sparse_hint(scheme: Scheme, u: np.ndarray) -> str | None:
    """Return the advice, if it holds for this rank's dense block `u`. A sample of the tiles tells. Collective."""
    model, grid = scheme.model, scheme.model.domain.grid
    if grid.points < _FEWEST_POINTS or grid.ndim == 1 or sparse_refusal(model):
        return None
    stencil = model.kernel.stencil(grid.unfolded())
    radii = stencil and stencil.within(scheme.accuracy.convolution_error).radii
    if not radii or max(radii) > _WIDEST_RADIUS or (model.forced_in_time and model.terms[0].uses_place):
        return None
    corners = np.random.default_rng(grid.comm.rank).integers(u.shape, size=(-(-_SAMPLES // grid.ranks), grid.ndim))
    reach, solid, at_work = np.add(radii, _MARGIN), model.domain.arrays.get(SOLID), 0
    for corner in corners - corners % SIDE:
        box = tuple(map(slice, np.maximum(corner - reach, 0), corner + SIDE + reach))
        if solid is None or not solid[box].any():
            at_work += not (abs(first := u[box].flat[0]) == 1 and (u[box] == first).all())
        else:
            at_work += not solid[box].all()
    share = float(all_reduce(grid.comm, at_work)) / (len(corners) * grid.ranks)
    if share > _LARGEST_SHARE:
        return None
    how = "with the same result" if scheme.name in ON_BRICKS else f"with scheme {' or '.join(ON_BRICKS)}"
    return (
        f"only about {max(share, 0.01):.0%} of the grid lies near an interface; "
        f'convolution = "sparse" stores and sweeps only that part, {how}'
    )
