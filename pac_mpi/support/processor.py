"""The processor that Numba compiles for, and the width of its vector registers."""

import os

import llvmlite.binding
import numba

from pac_mpi.errors import InputError


def _features() -> list[str]:
    if numba.config.CPU_FEATURES is not None:
        return numba.config.CPU_FEATURES.split(",")
    features = llvmlite.binding.get_host_cpu_features().flatten().split(",")
    return [each for each in features if numba.config.ENABLE_AVX or not each.startswith("+avx")]


def _register_bytes() -> int:
    # Any width runs on any processor, as LLVM splits vectors to fit. So one machine can test them all.
    if chosen := os.environ.get("PAC_MPI_REGISTER_BYTES"):
        if chosen not in ("16", "32", "64"):
            raise InputError(f"PAC_MPI_REGISTER_BYTES must be 16, 32 or 64, or not set, but is {chosen!r}")
        return int(chosen)
    return 64 if "+avx512f" in FEATURES else 32 if {"+avx", "+avx2"} & set(FEATURES) else 16


NAME: str = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
FEATURES = _features()
REGISTER_BYTES = _register_bytes()
"""The width of register that the vector loops are laid out for."""
