"""The versions on which a run's last bits depend."""

import platform

import h5py
import mpi4py
import mpi4py_fft
import numba
import numpy as np
from mpi4py import MPI

from pac_mpi import __version__
from pac_mpi.io.storage.shared_file import writer_name


def versions() -> dict[str, str]:
    """Return the version of each library that a run uses, by its name."""
    vendor, number = MPI.get_vendor()
    return {
        "pac_mpi": __version__,
        "Python": platform.python_version(),
        "NumPy": np.__version__,
        "Numba": numba.__version__,
        vendor: ".".join(map(str, number)),
        "mpi4py": mpi4py.__version__,
        "mpi4py-fft": mpi4py_fft.__version__,
        "h5py": h5py.__version__,
        "HDF5": f"{h5py.version.hdf5_version} (written through {writer_name()})",
    }
