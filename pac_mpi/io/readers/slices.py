"""The files that a name with a `*` stands for, in the order of their numbers."""

import glob
import os
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from pac_mpi.errors import InputError
from pac_mpi.io.readers.limits import require_few_planes

_DECIMAL = re.compile(r"([-−+]?\d+(?:[.,]\d+)?(?:[eE][-+]\d+)?)")
_COUNTER = re.compile(r"(\d+)")
# Rounded positions, such as 0.3, 0.7 and 1.0, are still evenly spaced.
_MOST_RATIO_OF_STEPS = 1.4

_Name = list[Any]
"""A file's name as text and numbers in turn, beginning with text."""


def matching_files(path: Path) -> tuple[list[Path], tuple[str, ...]]:
    """Return the file `path`, or the slices that its `*` matches, and a warning if those are unevenly numbered."""
    try:
        os.fsencode(path)
    except UnicodeEncodeError:
        raise InputError(f"the name {path} has letters that this locale lacks; set PYTHONUTF8=1") from None
    paths = [path]
    if not path.exists() and "*" in path.name:
        # Brackets are part of a name, such as scan[1], and a pattern only where no such name exists.
        found = glob.glob("*".join(map(glob.escape, str(path).split("*")))) or glob.glob(str(path))
        require_few_planes(path, len(found))
        paths = sorted(map(Path, found))
    if not paths or not paths[0].is_file():
        hint = "it is a path of another machine" if re.search(r"(^|/)[A-Za-z]:/", str(path)) else "check the name"
        raise InputError(f"there is no file {path}; {hint}. In a case, paths are relative to the case file")
    names = [each.name for each in paths]
    # In scan2.9 and scan2.10, the point is no decimal point.
    readings = [sorted(zip(split, paths, strict=True)) for split in (_as_decimals(names), _as_counters(names))]
    for reading in readings:
        if not _first_uneven_step([name for name, _ in reading]):
            return [each for _, each in reading], ()
    step, paths = _first_uneven_step([name for name, _ in readings[0]]), [each for _, each in readings[0]]
    return paths, (
        f"the {len(paths)} slices of {path} are not evenly numbered, as from {paths[step - 1].name} to "
        f"{paths[step].name}, but they are laid evenly along z; add any that are missing, or narrow the pattern",
    )


def _as_counters(names: Sequence[str]) -> list[_Name]:
    return [[int(part) if at % 2 else part for at, part in enumerate(_COUNTER.split(name))] for name in names]


def _as_decimals(names: Sequence[str]) -> list[_Name]:
    """Split names at their numbers, which may have signs and fractions."""
    split: list[_Name] = [_DECIMAL.split(name.replace("−", "-")) for name in names]
    for at in range(1, max(map(len, split)), 2):
        long_enough = [parts for parts in split if at < len(parts)]
        # A hyphen in every name only separates, as in slice-1, unless it follows a separator, as in z_-1.
        is_hyphen = all(parts[at][0] == "-" and not parts[at - 1].endswith(("_", "=")) for parts in long_enough)
        for parts in long_enough:
            parts[at] = float(parts[at].replace(",", ".")) * (-1 if is_hyphen else 1)
    return split


def _first_uneven_step(names: Sequence[_Name]) -> int:
    """Return the index of a sorted name that does not follow evenly from the one before, or 0 if all do."""
    if not any(len(name) > 1 for name in names):
        return 0
    if stranger := next((at for at, name in enumerate(names) if name[::2] != names[0][::2]), 0):
        return stranger
    faults = []
    for numbers in zip(*(name[1::2] for name in names), strict=True):
        if len(set(numbers)) > 1:
            steps = [after - before for before, after in pairwise(numbers)]
            least = min(step for step in steps if step > 0) if max(steps) > 0 else 0
            uneven = (at for at, step in enumerate(steps, 1) if not 0 < step <= _MOST_RATIO_OF_STEPS * least)
            faults.append(next(uneven, 0))
    # One number that counts evenly is enough: another may be a time stamp.
    return min(faults, default=len(names) - 1)
