"""A series of lazy fields as an xarray dataset, through xarray's interface for back ends."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing


class _Series(BackendArray):
    def __init__(self, fields: Sequence[Any]) -> None:
        self._fields = fields
        self.shape = (len(fields), *fields[0].shape)
        self.dtype = np.result_type(*(field.dtype for field in fields))

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        if not isinstance(key[0], slice):
            return np.asarray(self._fields[key[0]][key[1:]], self.dtype)
        values = np.empty(np.broadcast_to(0, self.shape)[key].shape, self.dtype)
        for index, field in enumerate(self._fields[key[0]]):
            values[index] = field[key[1:]]
        return values


def dataset(series: Mapping[str, Sequence[Any]], coordinates: dict[str, Any]) -> xarray.Dataset:
    """Return a dataset with a variable for each series of fields, over `coordinates`, of which time is the first."""
    variables = {
        name: xarray.Variable(list(coordinates), indexing.LazilyIndexedArray(_Series(fields)))
        for name, fields in series.items()
    }
    return xarray.Dataset(variables, coordinates)
