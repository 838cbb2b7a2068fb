"""PNG, JPEG and BMP, through Pillow. These can only be decoded whole."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, ExifTags, ImageFile, JpegImagePlugin, PngImagePlugin

from pac_mpi.errors import InputError
from pac_mpi.io.readers.images import Cache, Colours, Page, is_colour_table, luma
from pac_mpi.io.readers.limits import require_few_planes
from pac_mpi.io.readers.logs import captured_log

MOST_PIXELS = 1 << 30

# Not Image.open, whose limit on the size suits a web server, and can be lifted only for the whole process.
_OPENERS: dict[str, type[ImageFile.ImageFile]] = {
    "PNG": PngImagePlugin.PngImageFile,
    "JPEG": JpegImagePlugin.JpegImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
}
_COLOURS: dict[str, Colours] = {"RGB": "rgb", "RGBA": "rgb", "CMYK": "cmyk"}


def bitmap_pages(path: Path, kind: str, channel: int | None) -> list[Page]:
    """Return the image in a file, or the frames of an animated PNG."""
    with _OPENERS[kind](path) as image:
        if (pixels := math.prod(image.size)) > MOST_PIXELS:
            raise InputError(
                f"{path} has {pixels:,} pixels, and the limit for a {kind} is {MOST_PIXELS:,}, since a rank decodes "
                "all of it; save it as a TIFF or a .npy file, which are read in parts"
            )
        layout = _layout(image) if kind != "PNG" else _png_layout(image)
        if kind == "JPEG" and (orientation := image.getexif().get(ExifTags.Base.Orientation)) in range(1, 9):
            layout["orientation"] = orientation
        frames = getattr(image, "n_frames", 1) if kind == "PNG" else 1
        require_few_planes(path, frames)
        layout |= {"path": path, "kind": kind, "channel": channel, "is_animated": frames > 1}
        return [_Bitmap(frame=frame, **layout) for frame in range(frames)]


def _layout(image: ImageFile.ImageFile) -> dict[str, Any]:
    """Return the arguments of `Page` that describe `image`."""
    bands = image.getbands()
    bits = 1 if image.mode == "1" else 16 if image.mode.startswith("I") else 8
    layout: dict[str, Any] = {
        "size": image.size[::-1],
        "dtype": np.dtype(np.uint16 if bits > 8 else np.uint8),
        "bits": bits,
        "samples": len(bands),
        "colours": _COLOURS.get(image.mode, "grey"),
        "alpha": bands.index("A") if "A" in bands else None,
        "held_bytes": math.prod(image.size) * (4 if len(bands) > 1 else -(-bits // 8)),
    }
    if image.mode == "P" and image.palette:
        # Before the image is loaded, its palette is as in the file.
        raw_mode, data = image.palette.getdata()
        entries = np.frombuffer(bytes(data), np.uint8).reshape(-1, len(raw_mode))
        colours = entries[:, [raw_mode.index(letter) for letter in "RGB"]]
        layout |= {"palette": luma(colours), "has_colour_table": is_colour_table(colours)}
    across, down = map(float, image.info.get("dpi") or image.info.get("aspect") or (1, 1))
    # Every writer gives some resolution, so only an unequal one says anything.
    if across != down and across > 0 and down > 0:
        layout["spacing"] = 1 / across, 1 / down, math.nan
    return layout


def _png_layout(image: ImageFile.ImageFile) -> dict[str, Any]:
    """Return the arguments of `_Bitmap` that describe a PNG, with the depth and transparency that Pillow hides."""
    layout, raw_mode = _layout(image), str(image.tile[0][3])
    if depth := re.fullmatch(r"L;([24])", raw_mode):
        layout |= {"bits": int(depth[1]), "stretch": 255 // (2 ** int(depth[1]) - 1)}
    elif ";16" in raw_mode and layout["samples"] > 1:
        samples = len(raw_mode.partition(";")[0])
        layout |= {"bits": 16, "dtype": np.dtype(np.uint16), "samples": samples, "has_16_bit_colour": True}
        layout |= {"held_bytes": 2 * layout["held_bytes"]} | ({"colours": "grey", "alpha": 1} if samples == 2 else {})
    elif image.mode == "P" and (clear := image.info.get("transparency")) is not None:
        opacity = b"\xff" * clear + b"\0" if isinstance(clear, int) else clear
        layout |= {"samples": 2, "alpha": 1, "opacity": np.frombuffer(opacity.ljust(256, b"\xff"), np.uint8)}
    if image.mode == "P":  # libpng, which checks the file, gives colours.
        layout["held_bytes"] *= 4
    return layout


@dataclass(kw_only=True)
class _Bitmap(Page):
    kind: str
    frame: int
    is_animated: bool
    stretch: int = 1
    """The factor by which Pillow multiplies values of 2 or 4 bits."""
    opacity: np.ndarray | None = None
    """The alpha of each label of a palette."""
    has_16_bit_colour: bool = False
    """Pillow would cut such colours to 8 bits, so libpng decodes them."""

    def read(self, rows: slice, columns: slice, cache: Cache) -> np.ndarray:
        image = cache.pixels.get((self.path, self.frame), self._decode, self.held_bytes)
        if self.has_16_bit_colour:
            return np.asarray(image[rows, columns])
        samples = np.atleast_3d(np.asarray(image.crop((columns.start, rows.start, columns.stop, rows.stop))))
        if self.opacity is not None:
            return np.concatenate([samples, self.opacity[samples]], axis=2)
        return (samples != 0).astype(np.uint8) if self.bits == 1 else samples // self.stretch

    def _decode(self) -> Any:
        if self.has_16_bit_colour:
            return self._decode_with_libpng()
        if self.kind == "PNG":
            # Pillow leaves missing rows black, and checks no checksum.
            self._decode_with_libpng()
        with _OPENERS[self.kind](self.path) as image:
            image.seek(self.frame)
            image.load()
            return image

    def _decode_with_libpng(self) -> Any:
        import imagecodecs

        with captured_log("imagecodecs"):
            data = self.path.read_bytes()
            return imagecodecs.apng_decode(data, index=self.frame) if self.is_animated else imagecodecs.png_decode(data)
