"""Whether mpi4py-fft has found FFTW. It imports without a word when it has not."""

from pac_mpi.errors import RunError

REMEDY = (
    "install FFTW (libfftw3-dev) or load its module, then: "
    "pip install --force-reinstall --no-deps --no-cache-dir mpi4py-fft"
)


def missing_precisions() -> list[str]:
    """Return the precisions in which mpi4py-fft cannot load FFTW."""
    from mpi4py_fft.fftw import fftlib

    return [name for name, letter in (("double", "D"), ("single", "F")) if letter not in fftlib]


def require_fftw(precision: str) -> None:
    """Raise a RunError that names the remedy, if FFTW does not load in this precision."""
    if precision in missing_precisions():
        raise RunError(f"mpi4py-fft cannot load FFTW in {precision} precision; {REMEDY}")
