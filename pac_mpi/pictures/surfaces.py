"""One side of a level surface in 3D, as an opaque body."""

import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt, gaussian_filter
from skimage.measure import marching_cubes

from pac_mpi.pictures.canvas import add_panel, even_columns, picture
from pac_mpi.pictures.sampling import Sample

# The kinds of surface that bound the body: the level surface, a face of the box, and the solid.
_INTERFACE, _FACE, _SOLID = range(3)
_COLOURS = {True: ("#f4a582", "#b2182b", "0.8"), False: ("#92c5de", "#2166ac", "0.8")}
_LIGHT = np.array([0.25, -0.55, 0.8]) / np.linalg.norm([0.25, -0.55, 0.8])
_LEGEND_PIXELS = 30


def add_surface(
    axes: Axes3D,
    u: np.ndarray,
    origin: ArrayLike = 0,
    spacing: ArrayLike = (1, 1, 1),
    solid: np.ndarray | None = None,
    above: bool = True,
) -> set[int]:
    """Draw where u is `above` 0, or else below, outside the `solid`. Return the kinds of surface drawn."""
    corners, kinds = _body(u if above else -u, solid)
    if len(kinds):
        corners = np.add(origin, corners * spacing)
        colours = np.array([to_rgb(each) for each in _COLOURS[above]])[kinds] * _brightness(corners)[:, None]
        axes.add_collection3d(Poly3DCollection(corners, facecolors=colours, antialiased=False, linewidth=0))
    return set(kinds.tolist())


def draw_surfaces(name: str, samples: Sequence[Sample], level: float, above: bool, size: int) -> Figure:
    """Draw the surface at `level`, in a panel for each time."""
    sides = samples[0].spacing * samples[0].values.shape
    # A very thin box is stretched.
    aspect = np.maximum(sides / sides.max(), 1 / 8)
    across, side = even_columns(len(samples), 4), round(1.3 * size) + 30
    down = -(-len(samples) // across)
    figure = picture(side * across, (side + 20) * down + _LEGEND_PIXELS)
    for place, sample in enumerate(samples):
        row, column = divmod(place, across)
        box = side * column - 15, (side + 20) * (down - 1 - row) + _LEGEND_PIXELS, side, side
        axes: Axes3D = add_panel(figure, box, projection="3d")
        kinds = add_surface(axes, sample.values - level, sample.origin, sample.spacing, sample.solid, above)
        xlim, ylim, zlim = np.transpose([sample.origin, sample.origin + sample.spacing * sample.values.shape])
        axes.set(xlim=xlim, ylim=ylim, zlim=zlim, xlabel="x", ylabel="y", zlabel="z")
        title = f"{name} = {level:g}" if _INTERFACE in kinds else "no interface"
        axes.set_title(f"t = {sample.time:.4g}, {title}", fontsize="medium", y=0.98)
        axes.set_box_aspect(aspect, zoom=0.88)
        for axis, length in zip("xyz", aspect, strict=True):
            axes.locator_params(axis, nbins=4 if length > 0.4 else 2, prune="upper")
        axes.tick_params(labelsize="small", pad=0)
    labels = [f"{name} = {level:g}", f"{name} {'>' if above else '<'} {level:g}, cut by the box", "against the solid"]
    keys = [Patch(color=colour, label=label) for colour, label in zip(_COLOURS[above], labels, strict=True)]
    keys = keys[: 2 if samples[0].solid is None else 3]
    figure.legend(handles=keys, loc="lower center", ncols=3, fontsize="small", frameon=False, columnspacing=1)
    return figure


def _body(u: np.ndarray, solid: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the triangles around the open points with u > 0, in units of cells, and each one's kind of surface."""
    u = np.nan_to_num(u.astype(np.float64), posinf=0, neginf=0)
    inside = u = (u / (abs(u).max() or 1)).astype(np.float32)
    closed = np.zeros(u.shape, bool)
    if solid is not None and solid.any():
        # The solid's own value would make an interface along it.
        u = u[tuple(distance_transform_edt(solid, return_distances=False, return_indices=True))]
        clearance = gaussian_filter(np.where(solid, -1, 1).astype(np.float32), 0.7)
        # u is scaled to the slope of the clearance, so that their minimum shifts neither surface.
        steepest = max(abs(np.diff(u, axis=axis)).max() for axis in range(3))
        inside, closed = np.minimum(u / max(steepest, 1e-3), clearance), clearance <= 0
    if not inside.max() > 0:
        return np.zeros((0, 3, 3)), np.zeros(0, int)
    # scikit-image 0.26 assigns to shapes, which NumPy 2.5 deprecates.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        points, triangles, _, _ = marching_cubes(np.pad(inside, 1, constant_values=-1e4), 0)
    last = np.subtract(u.shape, 1)
    corners = np.clip(points - 1, 0, last)[triangles]
    corners = corners[_normals(corners).any(axis=1)]
    centres, kinds = corners.mean(axis=1), np.full(len(corners), _INTERFACE)
    # Each corner lies between two neighbouring points.
    first, second = (closed[tuple(end(corners).astype(int).T)] for end in (np.floor, np.ceil))
    kinds[(first | second).sum(axis=0) >= 2] = _SOLID
    kinds[((centres == 0) | (centres == last)).any(axis=1)] = _FACE
    return corners, kinds


def _normals(corners: np.ndarray) -> np.ndarray:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _brightness(corners: np.ndarray) -> np.ndarray:
    """Return each triangle's brightness, under a light from above the viewer's left shoulder."""
    normals = _normals(corners / np.ptp(corners.reshape(-1, 3), axis=0).max())
    facing = -normals @ _LIGHT / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
    return np.asarray(0.3 + 0.7 * np.clip((facing + 0.4) / 1.4, 0, 1))
