"""Hold one run's folder against another's: python -m faults.compare EXPECTED FOUND."""

import argparse
import sys
from pathlib import Path

import h5py
import numpy as np

TOLERANCE = 1e-12


class Mismatch(Exception):
    """An interrupted run has not kept a promise."""


def compare_runs(expected: Path, found: Path, tolerance: float = TOLERANCE) -> float:
    """Return the largest difference in the final field, the diagnostics and the snapshots, or raise Mismatch."""
    differences = [compare_final_fields(expected, found, tolerance)]
    for folder in ("checkpoints", "snapshots"):
        if odd := _names(expected / folder) ^ _names(found / folder):
            raise Mismatch(f"only one of the runs has these in {folder}/: {sorted(odd)}")
    tables = [_table(run / "diagnostics.csv") for run in (expected, found)]
    differences.append(_difference("diagnostics.csv", tables[0], tables[1], tolerance))
    for snapshot in sorted(expected.glob("snapshots/step_*.vtkhdf")):
        name = snapshot.relative_to(expected)
        fields = [_read(run / name, "VTKHDF/PointData/u") for run in (expected, found)]
        differences.append(_difference(str(name), fields[0], fields[1], tolerance))
    for index in expected.glob("snapshots/run.*"):
        if index.read_text() != (found / "snapshots" / index.name).read_text():
            raise Mismatch(f"{index.name} differs")
    return max(differences)


def compare_final_fields(expected: Path, found: Path, tolerance: float = TOLERANCE) -> float:
    """Return the largest difference between the newest checkpoints, or raise Mismatch."""
    first, second = (max(run.glob("checkpoints/step_*.h5")) for run in (expected, found))
    if first.name != second.name:
        raise Mismatch(f"the runs end at {first.name} and {second.name}")
    return _difference("the final field", _read(first, "u"), _read(second, "u"), tolerance)


def _difference(what: str, expected: np.ndarray, found: np.ndarray, tolerance: float) -> float:
    if expected.shape != found.shape:
        raise Mismatch(f"{what} has the shape {found.shape}, not {expected.shape}")
    difference = float(np.max(np.abs(found - expected) / np.maximum(1, np.abs(expected))))
    if not difference <= tolerance:
        raise Mismatch(f"{what} differs by {difference:.1e}")
    return difference


def _names(folder: Path) -> set[str]:
    return {path.name for path in folder.glob("*")}


def _table(path: Path) -> np.ndarray:
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


def _read(path: Path, dataset: str) -> np.ndarray:
    with h5py.File(path, "r") as file:
        return file[dataset][...]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("expected", type=Path)
    parser.add_argument("found", type=Path)
    parser.add_argument("--tolerance", type=float, default=TOLERANCE)
    parser.add_argument("--final-only", action="store_true", help="for runs whose outputs differ by design")
    options = parser.parse_args()
    compare = compare_final_fields if options.final_only else compare_runs
    try:
        difference = compare(options.expected, options.found, options.tolerance)
    except Mismatch as error:
        sys.exit(f"{options.found} is not {options.expected}: {error}")
    print(f"{options.found} equals {options.expected}; the largest difference is {difference:.1e}")


if __name__ == "__main__":
    main()
