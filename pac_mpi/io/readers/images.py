"""From the samples of images in any format to the values of a field."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from mpi4py import MPI

from pac_mpi.errors import InputError
from pac_mpi.grid.decomposition import Piece
from pac_mpi.io.readers.base import Geometry, StoredArray, require_numbers
from pac_mpi.io.readers.limits import require_plausible_shape
from pac_mpi.io.readers.raw import RecentCache
from pac_mpi.support.parallel import all_reduce

Colours = Literal["grey", "inverted", "rgb", "cmyk"]

# A picture that was reduced to a palette has more colours than a segmentation has phases.
_MOST_PHASES = 64


@dataclass(frozen=True)
class ValueChoice:
    """What the user has said of an image's values, which decides whether it is read as it looks or as it is stored."""

    channel: int | None = None
    named_values: Sequence[float] = ()
    """The stored values in `levels` and `threshold`."""
    as_labels: bool = False
    """Whether the stored values are wanted as labels, whatever their colours."""
    is_mask: bool = False


class Cache:
    """The files that one rank has opened, and the pixels that it has decoded."""

    def __init__(self) -> None:
        self.pixels, self.directories = RecentCache(32 << 20), RecentCache(0)
        self.closing = ExitStack()
        self._open: tuple[Path, Any] | None = None

    def file(self, path: Path, opener: Callable[[Path], AbstractContextManager[Any]]) -> Any:
        """Return `opener(path)`, closing the file before: a stack may have more files than a process can keep open."""
        if self._open is None or self._open[0] != path:
            self.closing.close()
            self._open = path, self.closing.enter_context(opener(path))
        return self._open[1]


@dataclass(kw_only=True)
class Page(ABC):
    """One plane of a file, as it is stored."""

    path: Path
    size: tuple[int, int]
    """The numbers of rows and of columns."""
    dtype: np.dtype
    bits: int
    samples: int = 1
    colours: Colours = "grey"
    palette: np.ndarray | None = field(default=None, repr=False)
    """The grey, from 0 to 255, of each label."""
    has_colour_table: bool = False
    """Whether the values are shown in colours, or in greys that do not rise or fall with them."""
    may_be_slices: bool = False
    """Whether the samples may be slices that were saved as colours by mistake."""
    spacing: tuple[float, float, float] = (math.nan, math.nan, math.nan)
    """The distances between columns, rows and planes, as far as the file gives them."""
    alpha: int | None = None
    """The index of the sample that holds the opacity."""
    channel: int | None = None
    """The one sample that is wanted, whatever it means."""
    orientation: int = 1
    """How the page is to be turned or mirrored, as TIFF and Exif number it."""
    held_bytes: int = 0

    def __post_init__(self) -> None:
        require_numbers(str(self.path), self.dtype)
        if self.channel is not None:
            if self.channel >= self.samples:
                raise no_such_channel(self.path, self.samples, self.channel)
            if self.channel > 0:
                self.has_colour_table = False
                self.palette, self.bits = None, self.bits if self.palette is None else max(8, self.bits)
            if self.channel > 0 or self.colours != "inverted":
                self.colours = "grey"
            self.alpha = None
        if self.palette is None and self.bits < 8 and self.dtype.kind in "bu":
            self.palette = np.linspace(0, 255, 2**self.bits)[:: -1 if self.colours == "inverted" else 1]
        if self.palette is not None:
            self.colours = "grey"

    @abstractmethod
    def read(self, rows: slice, columns: slice, cache: Cache) -> np.ndarray:
        """Return stored samples, indexed [row, column, sample]."""

    @property
    def shape(self) -> tuple[int, int]:
        """The sizes along y and x, once the page is turned."""
        return self.size[::-1] if self.orientation > 4 else self.size

    @property
    def black_and_white(self) -> tuple[int, int] | None:
        """The lowest and the highest grey that the page can hold, or None for floats."""
        if self.palette is not None:
            return 0, 255
        lowest = -(2 ** (self.bits - 1)) if self.dtype.kind == "i" else 0
        return None if self.dtype.kind == "f" else (lowest, lowest + 2**self.bits - 1)

    def at(self, y: slice, x: slice, cache: Cache) -> np.ndarray:
        """Return samples indexed [y, x, sample], with y upwards in the image as it is shown."""
        turned = self.orientation > 4
        flips = self.orientation not in (3, 4, 7, 8), self.orientation in (2, 3, 6, 7)
        parts = [
            slice(size - part.stop, size - part.start) if flip else part
            for part, size, flip in zip((y, x), self.shape, flips, strict=True)
        ]
        samples = self.read(parts[turned], parts[not turned], cache)
        return np.flip(samples.swapaxes(0, 1) if turned else samples, tuple(np.flatnonzero(flips)))

    def one_value(self, samples: np.ndarray) -> np.ndarray:
        """Return for each pixel its label, its stored grey, or the luma of its colour."""
        if self.colours in ("grey", "inverted"):
            return samples[..., self.channel or 0]
        rgb = samples[..., :3]
        if self.colours == "cmyk":
            white = (self.black_and_white or (0, 1))[1]
            rgb = (white - rgb) * (1 - samples[..., 3:4] / white)
        return luma(rgb, whole=self.dtype.kind != "f")


def luma(rgb: np.ndarray, whole: bool = True) -> np.ndarray:
    """Return the grey of each colour by ITU-R 601, with weights in 65536ths that add up to one."""
    grey = rgb @ (np.array([19595, 38470, 7471]) / 65536)
    return np.asarray(np.floor(grey + 0.5) if whole else grey)


def is_colour_table(colours: np.ndarray) -> bool:
    """Return whether a palette, indexed [label, RGB], is anything but a ramp of greys."""
    steps = np.diff(np.trim_zeros(luma(colours), "b"))
    return bool((colours != colours[:, :1]).any() or ((steps < 0).any() and (steps > 0).any()))


def no_such_channel(path: Path, count: int, channel: int | None) -> InputError:
    """Return the error for a missing or wrong `channel` of an image that has `count`."""
    fault = f"has {count} channels" if channel is None else f"has no channel {channel}"
    return InputError(
        f"{path} {fault}; " + (f"set channel to one of 0 to {count - 1}" if count > 1 else "leave it out")
    )


class ImageStack(StoredArray):
    """Images as an array. Columns run along x, rows down y, and pages along z, so that a plot looks like the image.

    It gives greys from black to white, unless the user's `choice` names stored values.
    """

    transposed = True

    def __init__(self, name: Path, pages: Sequence[Page], choice: ValueChoice) -> None:
        self._name, self._pages, self._choice, first = name, pages, choice, pages[0]
        named = choice.named_values
        self._as_it_looks = not named and not choice.as_labels
        # A value beyond a palette's last label can only mean a grey.
        self._as_labels = choice.as_labels or (
            bool(named) and all(page.palette is not None and max(named) < len(page.palette) for page in pages)
        )

        def kind(page: Page) -> object:
            return page.shape, page.black_and_white, not self._as_it_looks and page.colours == "inverted"

        if odd := next((index for index, page in enumerate(pages) if kind(page) != kind(first)), 0):
            raise InputError(
                f"the images of the stack {name} differ in size or depth: number {odd + 1}, in {pages[odd].path.name}, "
                "is not like the first; make them alike"
            )
        self.shape, self.levels = (len(pages), *first.shape), first.black_and_white
        require_plausible_shape(
            name, self.xyz_shape, sum(path.stat().st_size for path in {page.path for page in pages})
        )
        self.held_bytes = min(2, len(pages)) * max(page.held_bytes for page in pages)
        across, down, between = first.spacing
        self.geometry = Geometry((down, across, between) if first.orientation > 4 else (across, down, between))
        if len(pages) == 1 and first.may_be_slices:
            self.missing_slices = (
                f"it is one colour image, as which tifffile saves an array with {first.samples} points along its "
                "first or last axis. If it is meant as slices, save it with photometric='minisblack'; otherwise set "
                "channel, or save it in grey"
            )
        self._cache = Cache()
        self._extremes = np.full(4, -math.inf)
        """The largest −value, value, −alpha and alpha that this rank has read."""
        self._greys_of_table = np.zeros(256)
        """1 for each grey that this rank has read from a page with a colour table."""

    def __getitem__(self, piece: Piece) -> np.ndarray:
        pages, y, x = piece
        return np.stack([self._values(page, y, x) for page in self._pages[pages]])

    def _values(self, page: Page, y: slice, x: slice) -> np.ndarray:
        samples = page.at(y, x, self._cache)
        values = page.one_value(samples)
        if page.palette is not None and not self._as_labels:
            values = page.palette[values.astype(np.intp)]
        for at, seen in (0, values), (2, None if page.alpha is None else samples[..., page.alpha]):
            if seen is not None:
                ends = -float(seen.min()), float(seen.max())
                self._extremes[at : at + 2] = np.fmax(self._extremes[at : at + 2], ends)
        if page.has_colour_table and self._as_it_looks and self.levels:
            self._greys_of_table[values.clip(0, min(255, self.levels[1])).astype(np.intp)] = 1
        if page.colours == "inverted" and self.levels and self._as_it_looks:
            return sum(self.levels) - values.astype(np.float64)
        return values

    def value_warnings(self, comm: MPI.Intracomm) -> list[str]:
        low, high, clearest, densest = all_reduce(comm, self._extremes, MPI.MAX) * [-1, 1, -1, 1] + 0
        mid_greys = all_reduce(comm, self._greys_of_table, MPI.MAX)[1:-1].sum()
        palette = self._pages[0].palette
        if clearest < densest:
            alpha = next(page.alpha for page in self._pages if page.alpha is not None)
            return [
                f"{self._name} is partly transparent, which is ignored; if the shape is in its alpha channel, set "
                f"channel = {alpha}, with levels = [{clearest:g}, {densest:g}]; channel = 0 takes the first colour"
            ]
        if self._choice.as_labels:
            return []
        if mid_greys and (self._choice.is_mask or mid_greys <= _MOST_PHASES):
            return [
                f"{self._name} has a colour table, and is read by brightness, so that dark labels count as −1; if its "
                "values are labels, set label to those that are to be +1, or threshold = 0.5 for all but 0"
            ]
        if self._is_nearly_flat(max(-low, high)):
            return [
                f"{self._name} holds only values from {low:g} to {high:g}, which all become nearly the same; set "
                f"levels to the stored values for −1 and +1, such as levels = [{low:g}, {max(high, low + 1):g}], "
                "or a threshold between them, or label to the values that are to be +1"
            ]
        if self._as_labels and palette is not None and _is_a_shuffled_ramp(palette):
            return [
                f"levels and threshold act on the labels in {self._name}, and its palette has many greys in no order; "
                "if you mean the greys, save it as a greyscale image"
            ]
        return []

    def _is_nearly_flat(self, largest: float) -> bool:
        """Return whether values up to `largest` are lost on the scale of the named values, or of black and white."""
        if self._choice.named_values:
            return max(self._choice.named_values) > 16 * max(largest, 1)
        return self.levels is not None and largest < self.levels[1] / (16 if self.levels[0] else 4)

    def close(self) -> None:
        self._cache.closing.close()


def _is_a_shuffled_ramp(palette: np.ndarray) -> bool:
    steps = np.diff(np.trim_zeros(palette, "b"))
    return len(np.unique(palette)) > 16 and steps.min() < 0 < steps.max()
