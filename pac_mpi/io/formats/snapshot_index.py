"""The two indexes by which viewers open a folder of snapshots as a time series."""

import hashlib
import json
import os
import re
from collections.abc import Collection
from html import escape
from pathlib import Path

import numpy as np

from pac_mpi.io.formats.snapshot import POINT_DATA, SUFFIX, Header
from pac_mpi.io.storage.durable import replacing, step_path, store_at, writing
from pac_mpi.io.storage.file_order import TRANSFER_POINTS
from pac_mpi.io.storage.growing_list import GrowingList
from pac_mpi.io.storage.skeleton import Skeleton
from pac_mpi.support.formula import AXES

# ParaView 5.11 knows this ending, and not yet ".vtkhdf.series".
SERIES = "run.hdf.series"
XDMF = "run.xdmf"

_XDMF_HEAD = (
    '<?xml version="1.0"?>\n<Xdmf Version="2.0"><Domain>\n'
    '<Grid Name="run" GridType="Collection" CollectionType="Temporal">'
)
_NUMBER_TYPES = {"f": "Float", "i": "Int"}
_AXES_NAME = re.compile(r"axes_[0-9a-f]{12}\.h5")
_WHOLE_ENTRY = re.compile(rf'(?:{{"name": "|<Grid Name=")step_(\d+){re.escape(SUFFIX)}"[ -~]*(?:}}|</Grid>)')


class SnapshotIndex:
    """Keeps run.hdf.series and run.xdmf, and the coordinates that the latter refers to. For one rank to use."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lists = (
            GrowingList(folder / SERIES, '{"file-series-version": "1.0", "files": [', ",", "]}"),
            GrowingList(folder / XDMF, _XDMF_HEAD, "", "</Grid>\n</Domain></Xdmf>"),
        )
        self._entries: dict[int, tuple[str, str]] = {}
        self._last = -1
        """The last step in the files, or −1 if they may differ from the entries."""

    def load(self, steps: Collection[int]) -> list[int]:
        """Load the stored entries of `steps`, and forget all others. Returns the steps that lack a sound entry."""
        series, xdmf = (
            {int(match[1]): match[0] for match in map(_WHOLE_ENTRY.fullmatch, each.stored()) if match}
            for each in self._lists
        )
        # The entries of older releases name no file of coordinates, and so are made anew.
        axes = {path.name for path in axes_files(self._folder)}
        xdmf = {step: entry for step, entry in xdmf.items() if axes.intersection(_AXES_NAME.findall(entry))}
        self._entries = {step: (series[step], xdmf[step]) for step in steps if step in series and step in xdmf}
        return [step for step in steps if step not in self._entries]

    def note(self, step: int, header: Header) -> None:
        """Include a snapshot when the files are next written."""
        if not (axes := self._folder / _axes_name(header)).exists():
            _write_axes(axes, header)
        name = step_path(Path(), step, SUFFIX).name
        self._entries[step] = json.dumps({"name": name, "time": header.time}), _xdmf_grid(name, header)

    def add(self, header: Header) -> None:
        """Include a snapshot now. The cost is constant if it is later than the others."""
        self.note(header.step, header)
        follows, self._last = header.step > self._last >= 0, -1
        for which, each in enumerate(self._lists):
            if not (follows and each.append(self._entries[header.step][which])):
                self._replace(which)
        self._last = header.step if follows else max(self._entries)

    def write(self) -> None:
        """Write both indexes anew, and remove the coordinates that they no longer use."""
        self._last = -1
        for which in range(len(self._lists)):
            self._replace(which)
        self._last = max(self._entries, default=-1)
        used = {name for _, grid in self._entries.values() for name in _AXES_NAME.findall(grid)}
        with writing(self._folder):
            for path in axes_files(self._folder):
                if path.name not in used:
                    path.unlink()

    def _replace(self, which: int) -> None:
        self._lists[which].replace(self._entries[step][which] for step in sorted(self._entries))


def axes_files(folder: Path) -> list[Path]:
    """Return the files of coordinates in a folder of snapshots."""
    return sorted(path for path in folder.glob("axes_*.h5") if _AXES_NAME.fullmatch(path.name))


def _axes_name(header: Header) -> str:
    """Return the name of the file of coordinates that all snapshots with the points of `header` share."""
    points = json.dumps([header.shape, header.origin, header.spacing])
    return f"axes_{hashlib.sha256(points.encode()).hexdigest()[:12]}.h5"


def _write_axes(path: Path, header: Header) -> None:
    """Write the datasets x, y and z a piece at a time, since an axis of a 1D grid is as large as a field."""
    sizes = _sizes(header)
    skeleton = Skeleton({name: ((size,), np.dtype(float)) for name, size in zip(AXES, sizes, strict=True)})
    with replacing(path) as descriptor:
        os.ftruncate(descriptor, skeleton.size)
        for offset, data in skeleton.parts.items():
            store_at(descriptor, data, offset)
        for name, size, origin, spacing in zip(AXES, sizes, header.origin, header.spacing, strict=True):
            for start in range(0, size, TRANSFER_POINTS):
                values = origin + spacing * np.arange(start, min(start + TRANSFER_POINTS, size), dtype=float)
                store_at(descriptor, values.tobytes(), skeleton.offsets[name] + start * values.itemsize)


def _sizes(header: Header) -> list[int]:
    return [*header.shape, 1, 1][:3]


def _xdmf_grid(name: str, header: Header) -> str:
    """Return the XDMF entry of the snapshot `name`.

    It has three axes, since readers disagree on the plane of a flat mesh. And it lists their coordinates, since
    ParaView takes an origin and a spacing as z, y, x, and VisIt as x, y, z.
    """
    sizes = _sizes(header)
    dimensions = " ".join(map(str, sizes[::-1]))
    item = '<DataItem Dimensions="{}" NumberType="{}" Precision="{}" Format="HDF">{}</DataItem>'.format
    axes = zip(AXES, sizes, strict=True)
    geometry = "".join(item(size, "Float", 8, f"{_axes_name(header)}:/{axis}") for axis, size in axes)
    fields = "".join(
        f'<Attribute Name="{escape(field)}" Center="Node">'
        + item(dimensions, _NUMBER_TYPES[dtype.kind], dtype.itemsize, escape(f"{name}:/{POINT_DATA}/{field}"))
        + "</Attribute>"
        for field, dtype in header.fields.items()
    )
    grid = (
        f'<Grid Name="{name}"><Time Value="{header.time!r}"/>'
        f'<Topology TopologyType="3DRectMesh" Dimensions="{dimensions}"/>'
        f'<Geometry GeometryType="VXVYVZ">{geometry}</Geometry>{fields}</Grid>'
    )
    return grid.encode("ascii", "xmlcharrefreplace").decode()
