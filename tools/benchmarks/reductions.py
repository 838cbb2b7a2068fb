"""The global reductions of a step, beside the release's: `mpirun -n 2 python -m benchmarks.reductions`."""

import warnings
from typing import Any, NamedTuple

from mpi4py import MPI

import pac_mpi as pac
from benchmarks.problem import Part, built
from benchmarks.release import RELEASE, released
from benchmarks.timing import report

OBSTACLE, REGULAR, LOGARITHMIC = ("Obstacle", 1), ("Regular", 1), ("Logarithmic", 1, 0.5)
_STEPS = 12


class Counting(MPI.Intracomm):
    """A communicator that counts its reductions, together with all others of this class."""

    reductions = 0

    def Allreduce(self, *arguments: Any) -> None:
        Counting.reductions += 1
        super().Allreduce(*arguments)

    def allreduce(self, *arguments: Any) -> Any:
        Counting.reductions += 1
        return super().allreduce(*arguments)


class Run(NamedTuple):
    """Coarsening from noise with h = 1 and δ = 3, in which the steps after the first 8 time scales are counted."""

    potential: Part
    equation: str = "AllenCahn"
    conserve_mass: bool = False
    scheme: str | None = None
    dt: float | None = None

    def reductions_per_step(self, package: Any, shape: tuple[int, ...], comm: MPI.Intracomm = MPI.COMM_WORLD) -> float:
        """Return the mean number of reductions from one step's callbacks to the next's. Collective."""
        grid = package.Grid(shape, [(0, size) for size in shape], comm=Counting(comm))
        vars(grid)["private_comm"] = Counting(grid.private_comm)
        parts = grid, package.GaussianKernel(3, 3), built(package, self.potential)
        model = getattr(package, self.equation)(*parts, **({"conserve_mass": True} if self.conserve_mass else {}))
        noise = package.UniformNoise(-0.7 if model.conserve_mass else -0.5, 0.5, seed=1)
        sim = package.Simulation(model, noise, scheme=self.scheme, dt=self.dt)
        sim.run(8 * model.time_scale)
        counts: list[int] = []
        sim.attach(lambda _: counts.append(Counting.reductions) if len(counts) <= _STEPS else sim.stop())
        sim.run(1e4 * model.time_scale)
        return (counts[_STEPS] - counts[0]) / _STEPS


RUNS = {
    "default steps": Run(OBSTACLE),
    "default steps, logarithmic": Run(LOGARITHMIC),
    "`euler`": Run(OBSTACLE, scheme="euler", dt=0.1),
    **{
        f"conserved mass, {steps}, {potential[0].lower()}": Run(potential, conserve_mass=True, **options)
        for steps, options in {
            "`euler`": {"scheme": "euler", "dt": 0.1},
            "`explicit2`": {"scheme": "explicit2", "dt": 0.1},
            "default steps": {},
        }.items()
        for potential in (OBSTACLE, REGULAR, LOGARITHMIC)
    },
    **{
        f"Cahn-Hilliard, {steps}, {potential[0].lower()}": Run(potential, "CahnHilliard", dt=dt)
        for steps, dt in {"fixed steps": 4, "default steps": None}.items()
        for potential in (OBSTACLE, REGULAR, LOGARITHMIC)
    },
}

if __name__ == "__main__":
    for package in pac, released():
        warnings.simplefilter("ignore", package.PacWarning)
    for case, run in RUNS.items():
        for name, package in {RELEASE: released(), "ours": pac}.items():
            report(case, f"reductions a step, {name}", [run.reductions_per_step(package, (40, 40, 40))])
