"""The surface u = 0 in 3D."""

import warnings

import numpy as np
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from numpy.typing import ArrayLike
from skimage.measure import marching_cubes

from pac_mpi.io.results import Run
from pac_mpi.pictures.sampling import thinned

_MOST_POINTS = 96


def add_surface(axes: Axes3D, u: np.ndarray, origin: ArrayLike = 0, spacing: ArrayLike = (1, 1, 1)) -> bool:
    """Draw the surface, and return whether there is one."""
    if not u.min() < 0 < u.max():
        return False
    # scikit-image 0.26 assigns to shapes, which NumPy 2.5 deprecates.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        corners, triangles, _, _ = marching_cubes(np.array(u, np.float32), 0, spacing=spacing, allow_degenerate=False)
    light = LightSource(azdeg=315, altdeg=-35)
    shape = (origin + corners)[triangles]
    axes.add_collection3d(
        Poly3DCollection(shape, facecolors="#e8a087", shade=True, lightsource=light, antialiased=False)
    )
    return True


def draw_surfaces(run: Run, times: list[float]) -> Figure:
    """A panel for each time."""
    figure = Figure(figsize=(3.7 * len(times), 3.7))
    figure.subplots_adjust(left=0, right=1, bottom=0.03, top=0.93, wspace=0)
    for column, time in enumerate(times, start=1):
        axes = figure.add_subplot(1, len(times), column, projection="3d")
        u, coordinates = thinned(run.field("u", time), _MOST_POINTS)
        origin, spacing = np.array([[axis[0], axis[1] - axis[0]] for axis in coordinates]).T
        present = add_surface(axes, u, origin, spacing)
        sides = spacing * u.shape
        (xlim, ylim, zlim), title = np.transpose([origin, origin + sides]), "u = 0" if present else "no interface"
        axes.set(xlim=xlim, ylim=ylim, zlim=zlim, xlabel="x", ylabel="y", zlabel="z")
        axes.set_title(f"t = {time:.4g}, {title}", fontsize="medium")
        axes.set_box_aspect(sides, zoom=0.85)
        axes.locator_params(nbins=4, prune="upper")
        axes.tick_params(labelsize="small", pad=0)
    return figure
