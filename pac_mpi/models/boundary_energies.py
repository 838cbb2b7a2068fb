"""The relative energies σ_ij of the boundaries between grains, and the conditions that the method puts on them."""

from collections.abc import Sequence

import numpy as np

from pac_mpi.errors import InputError

Table = Sequence[Sequence[float]]

# The steps are made stable for so many grains at one point. Four meet at a corner in 3D, and eight in a lattice.
_GRAINS_AT_A_POINT = 8
_ROUND_OFF = 1e-12


def checked_table(name: str, table: object) -> list[list[float]]:
    """Return a table of energies as lists, or refuse it by `name` if it cannot serve even one grain for each row."""
    try:
        values = np.array(table)
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "iuf" or values.ndim != 2 or not 0 < len(values) == values.shape[1]:
        raise InputError(
            f"must be a square table of numbers, such as [[1, 0.8], [0.8, 1]], not {table!r:.60}", key=name
        )
    values = values.astype(float)
    for i, j in np.argwhere(~np.isfinite(values) | (values < 0) | ((values == 0) & ~np.eye(len(values), dtype=bool))):
        raise InputError(
            f"must be finite and above 0, or on the diagonal 0, but [{i}][{j}] is {values[i, j]:g}", key=name
        )
    for i, j in np.argwhere(abs(values - values.T) > _ROUND_OFF * values):
        raise InputError(
            f"must be symmetric, but [{i}][{j}] is {values[i, j]:g} and [{j}][{i}] is {values[j, i]:g}", key=name
        )
    values = (values + values.T) / 2
    _require_conditions(name, values, np.ones(len(values), int))
    return list(values.tolist())


class BoundaryEnergies:
    """σ_ij = table[i mod n][j mod n] for two labels i ≠ j. The diagonal is for two grains that share a row."""

    def __init__(self, table: Table | None) -> None:
        self.table = np.array([[1.0]] if table is None else table)
        self.are_all_one = bool((self.table == 1).all())
        shared = self.table.diagonal() > 0
        _, largest = _extreme_eigenvalues(self.table, np.where(shared, _GRAINS_AT_A_POINT, 1))
        used = self.table[self.table > 0]
        low, high = (used.min(), used.max()) if used.size else (1.0, 1.0)
        by_rows = (high + low) / 2 + (_GRAINS_AT_A_POINT - 1) * (high - low) / 2
        self.stiffening = 1.0 if self.are_all_one else float(min(largest or high, by_rows))
        """A bound on the eigenvalues of −σ at a point, on vectors whose sum is 0. It multiplies every rate."""

    def require_fit(self, labels: np.ndarray) -> None:
        """Refuse the table if it cannot serve the grains of these distinct `labels`, some of which may share a row."""
        rows = labels % len(self.table)
        counts = np.bincount(rows, minlength=len(self.table))
        for row in np.flatnonzero((counts > 1) & (self.table.diagonal() == 0)):
            first, second = labels[rows == row][:2]
            raise InputError(
                f"[{row}][{row}] is 0, but it is the energy of a boundary between the grains {first} and {second}, "
                f"whose labels are equal modulo {len(self.table)}; make it above 0, or give each grain its own row",
                key="energies",
            )
        _require_conditions("energies", self.table, counts.clip(max=2))


def _require_conditions(name: str, table: np.ndarray, counts: np.ndarray) -> None:
    """Refuse a table by `name`, unless the method is sound for so many grains, 0 to 2, of each row."""
    direct = np.where(np.outer(counts, counts) > np.diag(counts), table, 0)
    for via in np.flatnonzero(counts):
        detours = table[via, :, None] + table[via]
        for i, j in np.argwhere(direct > detours * (1 + _ROUND_OFF)):
            raise InputError(
                f"break the triangle inequality: [{i}][{j}] = {table[i, j]:g} is above [{i}][{via}] + [{via}][{j}] = "
                f"{detours[i, j]:g}, so a third grain would wet that boundary; lower it to that or less",
                key=name,
            )
    lowest, _ = _extreme_eigenvalues(table, counts)
    if lowest < -1e3 * _ROUND_OFF * table.max():
        raise InputError(
            f"must make −σ positive semidefinite on vectors whose sum is 0, but it has the eigenvalue {lowest:.3g}, so "
            "short waves would grow where those grains meet; bring the energies closer to each other",
            key=name,
        )


def _extreme_eigenvalues(table: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Return the range of 0 and the eigenvalues of −σ on vectors whose sum is 0, for so many grains of each row."""
    # A vector is constant over each row's grains, or else it sums to 0 over them, and has that row's diagonal.
    roots, diagonal = np.sqrt(counts[counts > 0]), table.diagonal()
    reduced = np.diag(diagonal[counts > 0]) - np.outer(roots, roots) * table[np.ix_(counts > 0, counts > 0)]
    projector = np.eye(len(roots)) - np.outer(roots, roots) / counts.sum()
    found = np.concatenate([np.linalg.eigvalsh(projector @ reduced @ projector), diagonal[counts > 1], [0]])
    return float(found.min()), float(found.max())
