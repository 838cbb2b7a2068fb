"""Fixed and default steps beside the release's: `mpirun -n 2 python -m benchmarks.no_slower ROUNDS`."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from mpi4py import MPI

import pac_mpi as pac
from benchmarks.problem import Part, built
from benchmarks.release import RELEASE, released
from benchmarks.speed import Ours, require_equal
from benchmarks.timing import Contender, race, report

ALONE = {"comm": MPI.COMM_SELF}
# Each makes some steps of a package. Unless said, they are `euler` steps on 128³ with the obstacle and δ = 0.1.
FIXED: dict[str, Callable[[Any], Ours]] = {
    "256³, δ/h = 3": lambda package: Ours(delta=3 / 128, package=package),
    "256³, δ/h = 12.8": lambda package: Ours(package=package),
    "`explicit2`": lambda package: Ours(128, scheme="explicit2", package=package),
    "`explicit2`, regular": lambda package: Ours(128, 0.1, "explicit2", package.Regular(1.6), package=package),
    "`implicit2`": lambda package: Ours(128, scheme="implicit2", package=package),
    "`chebyshev`": lambda package: Ours(128, scheme="chebyshev", package=package),
    "single precision": lambda package: Ours(128, precision="single", package=package),
    "solidification": lambda package: Ours(128, thermal=True, package=package),
    "101³": lambda package: Ours(101, package=package),
    "32³": lambda package: Ours(32, package=package),
    "2D, 512², one rank": lambda package: Ours(512, ndim=2, package=package, **ALONE),
    "2D, 64², one rank": lambda package: Ours(64, ndim=2, package=package, **ALONE),
    "1D, 1024 points, one rank": lambda package: Ours(1024, ndim=1, package=package, **ALONE),
}


def default_run(
    package: Any,
    shape: tuple[int, ...] = (64, 64, 64),
    kernel: Part = ("GaussianKernel", 3, 3),
    potential: Part = ("Obstacle", 1),
    equation: str = "AllenCahn",
    terms: Callable[[Any], dict[str, Any]] = lambda package: {},
    **grid_options: Any,
) -> Contender:
    """Return a call that runs from noise for 12 time scales by default steps, with h = 1 and with its set-up."""
    grid = package.Grid(shape, [(0, size) for size in shape], **grid_options)
    model = getattr(package, equation)(grid, built(package, kernel), built(package, potential), **terms(package))
    return lambda: package.Simulation(model, package.UniformNoise(seed=1)).run(12 * model.time_scale)


DEFAULT: dict[str, Callable[[Any], Contender]] = {
    "64³, δ/h = 3": default_run,
    "logarithmic": partial(default_run, potential=("Logarithmic", 1, 0.5)),
    "single precision": partial(default_run, precision="single"),
    "walls": partial(default_run, boundary="wall"),
    "conserved mass": partial(default_run, terms=lambda package: {"conserve_mass": True}),
    "a mask": partial(default_run, terms=lambda package: {"mask": package.Mask("sin(x/5) + sin(y/4) + sin(z/3) - 1")}),
    "a forcing": partial(default_run, shape=(32, 32, 32), terms=lambda package: {"forcing": "0.1 * sin(x/5)"}),
    "Cahn-Hilliard, 256²": partial(default_run, shape=(256, 256), potential=("Regular", 1), equation="CahnHilliard"),
    "2D, 64², one rank": partial(default_run, shape=(64, 64), **ALONE),
    "1D, 1024 points, one rank": partial(default_run, shape=(1024,), **ALONE),
}


def compare(case: str, ours: Contender, release: Contender, rounds: int) -> None:
    times = race({"ours": ours, "release": release}, rounds)
    report(case, f"{RELEASE} / ours", times["release"] / times["ours"], "≥ 1")


def against_release(rounds: int) -> None:
    for package in pac, released():
        warnings.simplefilter("ignore", package.PacWarning)
    for case, make in FIXED.items():
        ours, release = make(pac), make(released())
        require_equal(ours.sim, release.sim.u, release.sim.temperature, "the release's")
        compare(f"fixed steps, {case}", ours, release, rounds)
    for case, make_run in DEFAULT.items():
        compare(f"default steps, {case}", make_run(pac), make_run(released()), rounds)


if __name__ == "__main__":
    against_release(int(sys.argv[1]))
