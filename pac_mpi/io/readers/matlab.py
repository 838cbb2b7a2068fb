"""MATLAB's default .mat files, through SciPy. Those saved with -v7.3 are HDF5."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from pac_mpi.io.readers.base import StoredArray, WholeArray, chosen_dataset, missing_extra, require_numbers
from pac_mpi.io.readers.limits import require_decodable, require_plausible_shape

_ITEM_BYTES = {"double": 8, "single": 4, "logical": 1} | {
    f"{sign}int{8 * size}": size for sign in ("", "u") for size in (1, 2, 4, 8)
}


def open_mat(path: Path, dataset: str | None) -> StoredArray:
    """Open the numeric variable `dataset`, or else the only one. A(i, j, k) is the point (x, y, z)."""
    try:
        from scipy.io import whosmat
    except ImportError:
        raise missing_extra(path, "scipy") from None
    with path.open("rb") as file:
        arrays = {name: (shape, kind) for name, shape, kind in whosmat(file) if kind in _ITEM_BYTES}
    name = chosen_dataset(path, [name for name in arrays if not name.startswith("__")], dataset)
    shape, kind = tuple(map(int, arrays[name][0])), arrays[name][1]
    require_plausible_shape(path, shape, path.stat().st_size)
    require_decodable(path, "a variable", size := math.prod(shape) * _ITEM_BYTES[kind])
    return WholeArray(partial(_load, path, name), shape[::-1], size)


def _load(path: Path, name: str) -> np.ndarray:
    from scipy.io import loadmat
    from scipy.sparse import issparse

    with path.open("rb") as file:
        values = loadmat(file, variable_names=[name])[name]
    # SciPy lists a sparse array of booleans as "logical".
    values = values.toarray() if issparse(values) else values
    require_numbers(f"{path}:{name}", values.dtype)
    return np.asarray(values.T)
