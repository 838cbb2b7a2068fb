"""A user's program, written against release 11edda0. It must never be edited to suit a later one.

`python program.py FOLDER`, with that release on the path, wrote tests/data/11edda0.
"""

import copy
import json
import sys
from contextlib import chdir
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import pac_mpi as pac
from pac_mpi.case import load_case
from pac_mpi.cli.main import main

BOX = [(-1, 1), (0, 1.5), (-0.5, 0.7)]
THERMAL = {"mu": 0.05, "diffusivity": 0.7, "latent_heat": 0.5, "alpha": 0.9, "rho": 10.0, "theta_e": 1.0}
WAVES = "0.8 * sin(pi*x) * cos(4*pi*y/3) + 0.1"


class Cone(pac.Kernel):
    reach = 0.6

    def __call__(self, *offsets):
        return 12 * np.maximum(self.reach - np.sqrt(sum(z**2 for z in offsets)), 0)

    def widths(self, box):
        return (self.reach,) * box.ndim


@dataclass
class Bell(pac.Kernel):
    width: float
    calls: int = field(default=0, init=False)

    def __call__(self, *offsets):
        self.calls += 1
        return 9 / np.cosh(sum(z**2 for z in offsets) / self.width**2)


class Scaled(pac.GaussianKernel):
    def __init__(self, size):
        super().__init__(epsilon=size, delta=1.5 * size)
        self.size, self.reach = size, 12 * size
        self.epsilon *= 1.1


class Walled(pac.Potential):
    bounds = (-1, 1)

    def value(self, u):
        return u**2 / 4

    def slope(self, u):
        return u / 2

    def prox(self, zeta, lam, weight, out):
        np.clip(zeta / (lam + weight / 2), -1, 1, out=out)

    def max_curvature(self, largest):
        return 0.5


class Spring(Walled):
    """Sets its attributes itself, and keeps a count."""

    carries_slope = True

    def __init__(self, depth):
        self.c_f, self.bounds, self.pure_beyond = 2 * depth, (-0.9, 0.9), 0.9
        self.points = 0

    def prox(self, zeta, lam, weight, out):
        self.points += zeta.size
        out[:] = np.clip(zeta / (lam + weight / 2), *self.bounds)


def grid(*shape, **options):
    return pac.Grid(shape, BOX[: len(shape)], **options)


def gaussian():
    return pac.GaussianKernel(0.2, 0.3)


def narrowed():
    kernel = Cone()
    kernel.reach = 0.5
    return kernel


def simulations():
    """Fresh ones, by name."""
    wells = {"obstacle": pac.Obstacle(1), "regular": pac.Regular(c_f=1), "logarithmic": pac.Logarithmic(1, 0.3)}
    wells |= {"walled": Walled(c_f=2), "spring": Spring(1)}
    for name, well in wells.items():
        for scheme in "euler", "explicit2", "implicit2":
            model = pac.AllenCahn(grid(14, 11), gaussian(), well)
            yield f"{name} {scheme}", pac.Simulation(model, u=WAVES, scheme=scheme, dt=0.04)
        model = pac.AllenCahn(grid(14, 11), gaussian(), well, conserve_mass=True)
        yield f"{name} conserved", pac.Simulation(model, WAVES, dt=0.04)
        for scheme in "euler", "explicit2":
            model = pac.Solidification(grid(14, 11), gaussian(), well, *THERMAL.values())
            heat = "0.9 + 0.1 * cos(pi*x)"
            yield f"{name} heat {scheme}", pac.Simulation(model, WAVES, temperature=heat, scheme=scheme, dt=0.004)
    kernels = {
        "cone": Cone(),
        "narrowed": narrowed(),
        "bell": Bell(0.4),
        "scaled": Scaled(0.2),
        "copied": copy.deepcopy(gaussian()),
        "stretched": pac.GaussianKernel(epsilon=0.2, delta=(0.3, 0.4)),
        "compact": pac.CompactKernel(0.2, 0.6),
        "angular": pac.AngularKernel(0.2, 0.3, 0.5, folds=6, orientation=0.2),
        "formula": pac.FormulaKernel("9 * exp(-r^2 / 0.1)"),
        "callable": pac.FormulaKernel(lambda x, y: 9 * np.exp(-(x**2) / 0.1 - y**2 / 0.2)),
    }
    for name, kernel in kernels.items():
        model = pac.AllenCahn(grid=grid(14, 11), kernel=kernel, potential=Walled(2))
        yield name, pac.Simulation(model, pac.UniformNoise(-0.5, 0.5, seed=3), dt=0.04)
    for name, forcing in ("text", "sin(pi*x + 3*t) * (1 - u^2)"), ("function", lambda x, t, u: t * np.cos(u + x)):
        model = pac.AllenCahn(grid(31), gaussian(), pac.Regular(1), forcing=forcing)
        yield f"forcing {name}", pac.Simulation(model, lambda x: np.cos(np.pi * x), dt=0.04)
    model = pac.AllenCahn(grid(11, 9, 8), gaussian(), pac.Obstacle(1.6))
    yield "3d", pac.Simulation(model, pac.GaussianField(std=0.5, length=0.3, seed=1, mean=0.1), dt=0.04)
    yield "case", load_case("two-drops-2d", ["grid.shape=[16, 14]", "kernel.delta=0.6", "time.dt=0.04"]).simulation()


def results():
    """What each simulation shows after a pause, a new field and a shortened step."""
    found = {}
    for name, sim in simulations():
        dt, calls = sim.dt, []
        sim.attach(lambda sim, calls=calls: calls.append(sim.step), pac.Every(2 * dt), at_end=True)
        sim.run(until=3 * dt)
        sim.u = 0.9 * sim.u
        sim.run(6.5 * dt)
        # The record took each mode at its shell's k, as a copy of the bare pair still does.
        factor = pac.structure_factor(sim.grid, sim.u)
        row = sim.diagnostics()
        found[name] = {
            "u": sim.grid.gather(sim.u).ravel()[::7].tolist(),
            "temperature": [] if sim.temperature is None else sim.temperature.ravel()[::7].tolist(),
            "columns": list(row),
            "row": list(row.values()),
            "calls": calls,
            "model": [sim.model.c_gamma, sim.model.xi, sim.model.potential.c_f, sim.energy()],
            "shape": [pac.interface_area(sim.grid, sim.u), pac.coarsening_length(factor._replace())],
        }
    return found


def script_with_writers(folder, until):
    """The restartable script of the manual."""
    model = pac.AllenCahn(grid(14, 11), Cone(), Spring(1), conserve_mass=True)
    sim = pac.Simulation(model, WAVES, dt=0.05)
    diagnostics = pac.DiagnosticsWriter(f"{folder}/diagnostics.csv")
    snapshots = pac.SnapshotWriter(f"{folder}/snapshots", precision="single")
    checkpoints = pac.CheckpointWriter(f"{folder}/checkpoints", keep=1)
    if checkpoints.restore(sim):
        diagnostics.rewind(sim)
        snapshots.rewind(sim)
    sim.attach(diagnostics, pac.EverySteps(2), at_end=True)
    sim.attach(snapshots, pac.AtTimes([0.1, 0.3]))
    sim.attach(checkpoints, pac.Every(0.1), at_end=True)
    sim.run(until)
    return sim


COMMON = ["grid.shape=[14, 11]", "grid.bounds=[-1, 1]", "kernel.delta=0.3", "kernel.epsilon=0.2", "time.dt=0.02"]
COMMON += ["time.end=0.1", "output.snapshot_times=[0.1, 0.2]", "output.diagnostics_every=0.04", "checkpoint.keep=1"]
STORED_CASES = {
    "conserved": ["model.conserve_mass=true", "potential.type=logarithmic", "potential.theta_c=0.3"],
    "implicit": ["time.scheme=implicit2", "output.structure_factor=true", "output.interface_area=true"],
    "heated": [f"thermal.{key}={value}" for key, value in THERMAL.items()],
    "adaptive": ["time.adaptive_tolerance=1e-5", "potential.type=regular"],
}


def record(folder):
    """Store the results, some runs at t = 0.1 or 0.2, and what those become when they go on."""
    with chdir(folder):
        continued = {"script": script_with_writers("straight script", 0.4).u.ravel()[::7].tolist()}
        script_with_writers("script", 0.2)
        for name, settings in STORED_CASES.items():
            words = ["run", "random-2d", *(f"--set={each}" for each in COMMON + settings)]
            assert main([*words, f"--out={name}"]) == main([*words, "--out=straight", "--overwrite"]) == 0
            assert main(["resume", "straight", "--set=time.end=0.2"]) == 0
            continued[name] = pac.open_run("straight").field()[...].ravel()[::7].tolist()
        Path("results.json").write_text(json.dumps({"results": results(), "continued": continued}) + "\n")


if __name__ == "__main__":
    record(sys.argv[1])
