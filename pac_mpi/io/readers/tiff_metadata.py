"""What the metadata of a TIFF declare: the number of its planes, and the size of its pixels."""

import io
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

_MICROMETRES = {"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0, "in": 25400.0}


def declared_ome_planes(file: Any) -> float:
    """Return the length of the longest list that tifffile would make from the OME-XML of `file`, if it has any."""
    planes, longest = 0, 0.0
    for element in _ome_elements(file):
        if element.tag.endswith("Pixels"):
            planes += math.prod(abs(int(element.get(f"Size{axis}", 1))) for axis in "ZCT")
        elif element.tag.endswith("TiffData"):
            longest = max(longest, *(int(element.get(key, 0)) for key in ("PlaneCount", "NumPlanes")))
        elif element.tag[:-1].endswith("ModuloAlong") and "Start" in element.attrib:
            start, end, step = (float(element.get(key, 1)) for key in ("Start", "End", "Step"))
            longest = max(longest, (end - start) / step)
    return max(planes, longest)


def pixel_spacing(file: Any) -> tuple[float, float, float]:
    """Return the distances between columns, rows and planes, in any one unit. Those that are not given are NaN."""
    spacing = [math.nan] * 3
    # Metadata that make no sense say nothing, and are no reason to refuse the pixels.
    with suppress(ValueError, TypeError, ZeroDivisionError):
        spacing = _ome_spacing(file) or _tagged_spacing(file)
    x, y, z = (step if 0 < step < math.inf else math.nan for step in spacing)
    return x, y, z


def _ome_elements(file: Any) -> Iterator[ElementTree.Element]:
    """Yield the elements of any OME-XML lazily, since each file of a set lists all the others."""
    with suppress(ElementTree.ParseError):
        for _, element in ElementTree.iterparse(io.StringIO(file.ome_metadata or ""), ["start"]):
            yield element


def _ome_spacing(file: Any) -> list[float] | None:
    for pixels in _ome_elements(file):
        if pixels.tag.endswith("Pixels"):
            if "PhysicalSizeX" not in pixels.attrib:
                break
            keys = [f"PhysicalSize{axis}" for axis in "XYZ"]
            return [float(pixels.get(key, "nan")) * _MICROMETRES.get(pixels.get(f"{key}Unit", ""), 1) for key in keys]
    return None


def _tagged_spacing(file: Any) -> list[float]:
    """Return the spacing by the tags of resolution, and by the description that ImageJ or tifffile wrote."""
    described = file.imagej_metadata or {}
    if file.is_shaped and not described:
        described = file.shaped_metadata[0] if file.shaped_metadata else {}
    fractions = (file.pages.first.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY")
    x, y = (length / pixels for pixels, length in fractions)
    # Every writer gives some resolution, so square pixels say something only in a calibrated image.
    if x == y and "spacing" not in described and described.get("unit", "pixel") in ("pixel", "pixels"):
        return [math.nan] * 3
    units = [str(described.get(key, described.get("unit"))) for key in ("unit", "yunit", "zunit")]
    scales = [_MICROMETRES.get(unit, 1) / _MICROMETRES.get(units[0], 1) for unit in units]
    return [step * scale for step, scale in zip((x, y, float(described.get("spacing", "nan"))), scales, strict=True)]
