"""Animated GIFs."""

from collections.abc import Sequence
from io import BytesIO

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from pac_mpi.pictures.sampling import Source, spread
from pac_mpi.pictures.views import View

_MILLISECONDS = 150


def animate(view: View, sources: Sequence[Source]) -> bytes:
    """Return a GIF with a frame for each source. All share one scale and palette, so that nothing flickers."""
    for source in sources:
        view.read(source)

    def render(index: int) -> Image.Image:
        pixels, size = FigureCanvasAgg(view.draw([view.read(sources[index])])).print_to_buffer()
        return Image.frombytes("RGBA", size, pixels).convert("RGB")

    typical = {index: render(index) for index in spread(range(len(sources)), 4)}
    palette = _palette(np.concatenate([np.asarray(frame).reshape(-1, 3) for frame in typical.values()]))
    first, *rest = (_in_palette(typical.get(index) or render(index), palette) for index in range(len(sources)))
    first.save(data := BytesIO(), "GIF", save_all=True, append_images=rest, duration=_MILLISECONDS, loop=0)
    return data.getvalue()


def _palette(pixels: np.ndarray) -> np.ndarray:
    """Return up to 255 colours, each the farthest from those before it, so that rare colours stay close too."""
    packed, counts = np.unique(_packed(pixels), return_counts=True)
    colours = _unpacked(packed)
    # Paper, ink and the pure phases stay exact.
    chosen = list(np.argsort(-counts)[:8])
    distance = np.min([np.square(colours - colours[each]).sum(axis=1) for each in chosen], axis=0)
    while len(chosen) < 255 and distance.any():
        chosen.append(distance.argmax())
        distance = np.minimum(distance, np.square(colours - colours[chosen[-1]]).sum(axis=1))
    return np.asarray(colours[chosen])


def _in_palette(frame: Image.Image, palette: np.ndarray) -> Image.Image:
    """Return `frame` in the nearest colours of `palette`. Pillow's own look-up is so coarse that white turns grey."""
    packed, where = np.unique(_packed(np.asarray(frame)), return_inverse=True)
    nearest = (np.square(palette).sum(axis=1) - 2 * _unpacked(packed) @ palette.T).argmin(axis=1)
    image = Image.fromarray(nearest.astype(np.uint8)[where].reshape(frame.height, frame.width))
    image.putpalette(palette.astype(np.uint8).tobytes())
    return image


def _packed(colours: np.ndarray) -> np.ndarray:
    return np.asarray(colours @ np.array([1 << 16, 1 << 8, 1], np.int32))


def _unpacked(packed: np.ndarray) -> np.ndarray:
    return np.stack([packed >> 16, packed >> 8 & 255, packed & 255], axis=1)
