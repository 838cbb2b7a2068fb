"""Grains in colours that follow from their labels, with dark boundaries: on a plane, or on the faces of a box."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pac_mpi.pictures.canvas import add_panel, even_columns, picture
from pac_mpi.pictures.sampling import SOLID_COLOUR, Sample
from pac_mpi.support.formula import AXES

_BOUNDARY_BRIGHTNESS = 0.3
# Where a unit step along x, y and z goes on the page, to the right and up: the view that level surfaces have.
_PROJECTION = np.array([[0.866, 0.5, 0.0], [-0.25, 0.433, 0.866]])
# By the axis that a face is normal to: whether the upper face is the visible one, and its brightness.
_UPPER = np.array([1, 0, 1])
_BRIGHTNESS = (0.72, 0.88, 1.0)
# In pixels: the room for labels around a box.
_SIDE, _TITLE = 56, 30


def colours_of(labels: np.ndarray) -> np.ndarray:
    """Return a colour for each label, which is the same in every picture, and unrelated to that of the next label."""
    mixed = labels.astype(np.int64).view(np.uint64) + np.uint64(1)
    for _ in range(2):
        mixed = mixed * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    shares = np.stack([mixed >> np.uint64(shift) & np.uint64(0xFFFF) for shift in (48, 32, 16)], axis=-1) / 0xFFFF
    return hsv_to_rgb(np.array([0, 0.3, 0.72]) + np.array([1, 0.5, 0.28]) * shares)


def grain_map(sample: Sample, width: int, height: int) -> np.ndarray:
    """Return the pixels of a plane of labels, [row, column, colour] from the lowest row."""
    across, up = sample.values.shape
    columns, rows = ((np.arange(pixels) + 0.5) * size // pixels for size, pixels in ((across, width), (up, height)))
    return _painted(sample, (columns.astype(int), rows.astype(int)[:, None]))


def draw_boxes(times: Sequence[list[Sample]], corner: np.ndarray, sides: np.ndarray, size: int) -> Figure:
    """Draw a box for each time, from its samples of the visible faces normal to x, y and z."""
    # A very thin box is stretched.
    edges = _PROJECTION * np.maximum(sides / sides.max(), 1 / 8) * size
    low, (width, height) = np.minimum(edges, 0).sum(axis=1), np.ceil(abs(edges).sum(axis=1)).astype(int)
    across = even_columns(len(times), 4)
    down, cell = -(-len(times) // across), (width + 2 * _SIDE, height + _SIDE + _TITLE)
    figure = picture(cell[0] * across, cell[1] * down)
    for place, faces in enumerate(times):
        row, column = divmod(place, across)
        axes = add_panel(figure, (cell[0] * column + _SIDE, cell[1] * (down - 1 - row) + _SIDE, width, height))
        extent = low[0], low[0] + width, low[1], low[1] + height
        pixels = _box_pixels(faces, edges, low, width, height)
        axes.imshow(pixels, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
        _label_edges(axes, edges, corner, sides)
        axes.set_title(f"t = {faces[0].time:.4g}", fontsize="medium", y=1)
        axes.set_axis_off()
    return figure


def _box_pixels(faces: list[Sample], edges: np.ndarray, low: np.ndarray, width: int, height: int) -> np.ndarray:
    """Return the picture of a box whose `edges` [right or up, axis] and lower left corner `low` are in pixels."""
    page = np.stack(np.meshgrid(np.arange(width), np.arange(height)), axis=-1) + 0.5 + low
    pixels = np.ones((height, width, 3))
    for normal, face in enumerate(faces):
        shares = (page - _UPPER[normal] * edges[:, normal]) @ np.linalg.inv(edges[:, face.axes]).T
        inside = ((shares >= 0) & (shares < 1)).all(axis=-1)
        points = np.clip((shares * face.values.shape).astype(int), 0, np.subtract(face.values.shape, 1))
        pixels[inside] = _BRIGHTNESS[normal] * _painted(face, (points[..., 0], points[..., 1]))[inside]
    return pixels


def _painted(sample: Sample, shown: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Return the colour of each pixel, given the point of `sample` that it shows."""
    labels, colours = sample.values[shown], colours_of(sample.values)
    if sample.solid is not None:
        colours[sample.solid] = to_rgb(SOLID_COLOUR)
    on_boundary = np.zeros(labels.shape, bool)
    on_boundary[1:] |= labels[1:] != labels[:-1]
    on_boundary[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    # Grains of a few pixels would be all boundary.
    darkening = (1 - _BOUNDARY_BRIGHTNESS) * np.clip(2 - 4 * on_boundary.mean(), 0, 1)
    return np.asarray(colours[shown] * (1 - darkening * on_boundary[..., None]))


def _label_edges(axes: Axes, edges: np.ndarray, corner: np.ndarray, sides: np.ndarray) -> None:
    """Write each axis's name and a few coordinates along an edge of the box's outline."""
    starts, outwards = (np.zeros(2), edges[:, 0], np.zeros(2)), np.array([[-0.5, -0.8], [0.9, -0.7], [-1.2, 0]])
    style: dict = {"ha": "center", "va": "center", "textcoords": "offset pixels", "annotation_clip": False}
    for axis, (start, edge, outward) in enumerate(zip(starts, edges.T, outwards, strict=True)):
        axes.annotate(AXES[axis], tuple(start + edge / 2), tuple(38 * outward), **style)
        locator = MaxNLocator(int(np.clip(np.hypot(*edge) // 55, 1, 5)), steps=[1, 2, 5, 10], min_n_ticks=1)
        for tick in locator.tick_values(corner[axis], corner[axis] + sides[axis]):
            if 0 <= (share := (tick - corner[axis]) / sides[axis]) < 0.95:
                place = tuple(start + share * edge)
                axes.annotate(f"{tick:.4g}", place, tuple(17 * outward), fontsize="small", **style)
