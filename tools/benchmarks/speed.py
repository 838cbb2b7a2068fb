"""The time of a step beside its rivals: `mpirun -n 2 python -m benchmarks.speed ROUNDS STUDY…`."""

import importlib.util
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py_fft import PFFT, fftw

import pac_mpi as pac
from benchmarks.release import RELEASE, released
from benchmarks.textbook import Textbook
from benchmarks.timing import WORLD, Contender, race, report
from pac_mpi.models.potentials import Potential

THERMAL = {"mu": 0.0003, "diffusivity": 1, "latent_heat": 0.5, "alpha": 0.9, "rho": 10, "theta_e": 1}
STEPS_PER_CALL = {1: 200, 2: 10, 3: 1}


class Ours:
    """A simulation of separated phases on (−1, 1)ⁿ with ε = δ. Calling it takes some steps."""

    def __init__(
        self,
        size: int = 256,
        delta: float = 0.1,
        scheme: str = "euler",
        potential: Potential | None = None,
        *,
        ndim: int = 3,
        thermal: bool = False,
        precision: str = "double",
        comm: MPI.Intracomm = WORLD,
        package: Any = pac,
        **grid_options: Any,
    ) -> None:
        # Plans that a rival has measured must not leak into ours, which users do not have.
        fftw.forget_wisdom()
        self.scheme, self.delta, self.dt = scheme, delta, 1e-4 if thermal else 0.005
        self.steps = STEPS_PER_CALL[ndim]
        self.grid = grid = package.Grid((size,) * ndim, comm=comm, precision=precision, **grid_options)
        parts = grid, package.GaussianKernel(delta, delta), potential or package.Obstacle(1.6)
        model = package.Solidification(*parts, **THERMAL) if thermal else package.AllenCahn(*parts)
        waves = "*".join(f"sin(pi*{axis})" for axis in "xyz"[:ndim])
        self.sim = package.Simulation(model, f"tanh(12*{waves})", scheme=scheme, dt=self.dt)
        self()

    def __call__(self) -> None:
        self.sim.run((self.sim.step + self.steps) * self.dt)

    def checked_textbook(self) -> Contender:
        """The textbook's steps from here, once both have given the same field."""
        rival = Textbook(self.sim, self.scheme, self.dt, self.delta, self.delta)

        def steps() -> None:
            for _ in range(self.steps):
                rival.step()

        self()
        steps()
        require_equal(self.sim, rival.u, rival.theta, "the textbook's")
        return steps


def require_equal(sim: pac.Simulation, u: np.ndarray, theta: np.ndarray | None, rival: str) -> None:
    pairs = [(sim.u, u), (sim.temperature, theta)]
    difference = max(abs(ours - theirs).max() for ours, theirs in pairs if ours is not None)
    if not difference < (1e-12 if sim.grid.precision == "double" else 1e-5):
        raise RuntimeError(f"our step and {rival} differ by {difference:.3g}")


def bare_pair(size: int) -> Contender:
    """mpi4py-fft at its best: collapsed slabs, measured plans, its own buffers, no normalisation."""
    fft = PFFT(WORLD, (size,) * 3, grid=(-1,), collapse=True, planner_effort="FFTW_MEASURE")
    fft.forward.input_array[...] = 0
    return lambda: (fft.forward(normalize=False), fft.backward())


def on_first_rank(make: Callable[[], Contender]) -> Contender:
    return make() if WORLD.rank == 0 else lambda: None


def against_rivals(rounds: int, size: int, ratio: float, textbook: str, bare: str = "") -> None:
    ours = Ours(size, delta=ratio * 2 / size, convolution="fft")
    copy = np.empty_like(ours.sim.u)
    rivals = {"textbook": ours.checked_textbook(), "bare": bare_pair(size)}
    times = race({"ours": ours, **rivals, "copy": lambda: np.copyto(copy, ours.sim.u)}, rounds)
    case = f"{size}³, δ/h = {ratio:g}"
    report(case, "ns per point and step", times["ours"] / size**3 * 1e9)
    report(case, "textbook / ours", times["textbook"] / times["ours"], textbook)
    report(case, "bare transform pair / ours", times["bare"] / times["ours"], bare)
    report(case, "ours / a copy of the field", times["ours"] / times["copy"])


def against_default(rounds: int, case: str, make: Callable[[], Ours], target: str, faster: bool = False) -> None:
    default, variant = Ours(), make()
    for _ in range(40):
        variant()
    textbook = variant.checked_textbook()
    times = race({"default": default, "variant": variant}, 3 * rounds)
    if faster:
        report(case, "our default step / this", times["default"] / times["variant"], target)
    else:
        report(case, "this / our default step", times["variant"] / times["default"], target)
    times = race({"textbook": textbook, "variant": variant}, min(rounds, 3))
    report(case, "its textbook / ours", times["textbook"] / times["variant"])


def potentials(rounds: int) -> None:
    against_default(rounds, "regular", lambda: Ours(potential=pac.Regular(1.6)), "≤ 1.6")
    for theta_c in 0.2, 0.01:
        make = partial(Ours, potential=pac.Logarithmic(1.6, theta_c))
        against_default(rounds, f"logarithmic, θ_c = {theta_c}", make, "≤ 3")


def against_textbook_and_release(rounds: int, size: int, ratio: float, *targets: str, thermal: bool = False) -> None:
    make = partial(Ours, size, ratio * 2 / size, thermal=thermal)
    ours, release = make(convolution="auto" if thermal else "fft"), make(package=released())
    require_equal(ours.sim, release.sim.u, release.sim.temperature, "the release's")
    rivals = {"textbook": ours.checked_textbook(), RELEASE: release}
    times = race({"ours": ours, **rivals}, rounds)
    case = f"{'solidification, ' * thermal}{size}³, δ/h = {ratio:g}"
    report(case, "ns per point and step", times["ours"] / size**3 * 1e9)
    for name, target in zip(rivals, targets, strict=True):
        report(case, f"{name} / ours", times[name] / times["ours"], target)


def spectral(rounds: int) -> None:
    """Wide kernels by FFT, and solidification, whose heat equation needs every mode."""
    against_textbook_and_release(rounds, 256, 12.8, "≥ 8", "≥ 1")
    against_textbook_and_release(rounds, 256, 6.4, "≥ 5", "≥ 1")
    against_textbook_and_release(rounds, 128, 6.4, "", "")
    against_textbook_and_release(rounds, 256, 3, "", "≥ 1", thermal=True)


def serial_pairs(size: int) -> dict[str, Contender]:
    """Forward and backward transforms by the fastest serial libraries that are installed."""
    u, pairs = np.ones((size,) * 3), {}
    if importlib.util.find_spec("ducc0"):
        from ducc0.fft import c2r, r2c

        modes = r2c(u)
        pairs["ducc0"] = lambda: c2r(
            r2c(u, out=modes), lastsize=size, forward=False, inorm=2, out=u, allow_overwriting_input=True
        )
    if importlib.util.find_spec("mkl_fft"):
        import mkl_fft

        pairs["MKL"] = lambda: mkl_fft.irfftn(mkl_fft.rfftn(u))
    return pairs


def one_rank(rounds: int) -> None:
    alone = on_first_rank(lambda: Ours(comm=MPI.COMM_SELF))
    times = race({"alone": alone, "all": Ours()}, 5 * rounds)
    report(f"{WORLD.size} ranks", "one rank / ours", times["alone"] / times["all"], "≥ 1.8")
    pairs = {name: on_first_rank(lambda pair=pair: pair) for name, pair in serial_pairs(256).items()}
    times = race({"alone": alone, **pairs}, rounds)
    for name in pairs:
        report("one rank", f"{name} transform pair / ours", times[name] / times["alone"])


def small(rounds: int) -> None:
    for case, ndim, size, target in ("1D, 1024 points", 1, 1024, "≥ 1"), ("2D, 512²", 2, 512, "≥ 2"):
        ours = Ours(size, ndim=ndim, comm=MPI.COMM_SELF)
        contenders = {"ours": ours, "numpy": ours.checked_textbook()}
        times = race({name: on_first_rank(lambda call=call: call) for name, call in contenders.items()}, rounds)
        report(f"{case}, one rank", "plain NumPy / ours", times["numpy"] / times["ours"], target)


def diagnostics(rounds: int) -> None:
    bare, watched = Ours(), Ours()
    watched.sim.attach(pac.Simulation.diagnostics)
    times = race({"bare": bare, "watched": watched}, 3 * rounds)
    report("diagnostics at every step", "this / our default step", times["watched"] / times["bare"], "≤ 1.25")


def scaling(rounds: int) -> None:
    times = race({str(size): Ours(size) for size in (256, 512, 1024)}, rounds)
    for size in 512, 1024:
        per_point = times[str(size)] / times["256"] * (256 / size) ** 3
        report(f"{size}³, δ = 0.1", "time per point / that at 256³", per_point, "within 1.5")


STUDIES: dict[str, Callable[[int], None]] = {
    "spectral": spectral,
    "headline": partial(against_rivals, size=256, ratio=12.8, textbook="≥ 8", bare="≥ 5"),
    "large": partial(against_rivals, size=512, ratio=25.6, textbook="≥ 10", bare="≥ 5"),
    "full-band": partial(against_rivals, size=256, ratio=3, textbook="≥ 3", bare="≥ 1"),
    "explicit2": partial(against_default, case="`explicit2`", make=partial(Ours, scheme="explicit2"), target="≤ 2.3"),
    "potentials": potentials,
    "single": partial(
        against_default,
        case="single precision",
        make=partial(Ours, precision="single"),
        target="≥ 1.6",
        faster=True,
    ),
    "ranks": one_rank,
    "small": small,
    "diagnostics": diagnostics,
    "scaling": scaling,
}

if __name__ == "__main__":
    for study in sys.argv[2:]:
        STUDIES[study](int(sys.argv[1]))
