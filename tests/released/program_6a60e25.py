"""A user's program, written against release 6a60e25. It must never be edited to suit a later one.

`python -m released.program_6a60e25 FOLDER`, with that release and tests/ on the path, wrote tests/data/6a60e25.
"""

import inspect
import json
import shutil
import sys
from contextlib import chdir
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from released.program import BOX, THERMAL, WAVES, Cone, Spring

import pac_mpi as pac

WELLS = {"obstacle": pac.Obstacle(1), "regular": pac.Regular(1), "logarithmic": pac.Logarithmic(1, 0.3)}
GAUSSIAN, LOCAL = pac.GaussianKernel(0.2, 0.3), pac.LocalKernel(epsilon=0.12)
DISC = "hypot(x - 0.2, y - 0.7) < 0.35"
FEATURES = {
    "walls": {"boundary": "wall", "convolution": "fft"},
    "stencil wall": {"boundary": ["periodic", "wall"], "convolution": "stencil", "mobility": 1.5},
    "local": {"kernel": LOCAL, "boundary": ["wall", "periodic"], "convolution": "stencil"},
    "mask": {"mask": pac.Mask(DISC), "convolution": "fft"},
    "mask conserved": {"mask": pac.Mask(DISC), "conserve_mass": True, "convolution": "stencil"},
    "value conserved": {"mask": pac.Mask(solid=DISC, value=0.4), "conserve_mass": True, "convolution": "fft"},
    "value forced": {"mask": pac.Mask(DISC, "0.5 * cos(pi*y)"), "forcing": "0.5 * sin(pi*x + 3*t) - 0.2 * u"},
    "conserved forced": {"conserve_mass": True, "forcing": lambda x, y, t, u: 0.5 * np.cos(u + np.pi * x + t)},
    "single": {"precision": "single", "boundary": ["wall", "periodic"], "mask": pac.Mask(DISC, -0.3)},
}
HEATED = "walls", "local", "mask", "value forced", "single"
CONSERVING = {
    "periodic": {},
    "walls": {"boundary": "wall"},
    "local": {"kernel": LOCAL, "boundary": ["periodic", "wall"]},
    "single": {"precision": "single"},
}


def simulation(equation, well, steps, shape=(14, 11), kernel=GAUSSIAN, u=WAVES, **options):
    """A fresh simulation. `steps` has the arguments of Simulation, and `options` those of the grid and the model."""
    layout = {key: options.pop(key) for key in ("boundary", "precision", "convolution") if key in options}
    parts = pac.Grid(shape, BOX[: len(shape)], **layout), kernel, WELLS.get(well) or Spring(1)
    if equation is pac.Solidification:
        model = equation(*parts, **THERMAL | {"mu": 0.5}, **options)
        return pac.Simulation(model, u, fields={"temperature": "0.9 + 0.1 * cos(pi*x)"}, **steps)
    return pac.Simulation(equation(*parts, **options), u, **steps)


def fixed_problems():
    """Yield each name, with a function that makes its simulation with fixed steps."""
    allen_cahn, heated = partial(simulation, pac.AllenCahn), partial(simulation, pac.Solidification)
    cahn_hilliard = partial(simulation, pac.CahnHilliard, mobility=0.1)
    for well, scheme, feature in product(WELLS, ["euler", "explicit2", "implicit2", "chebyshev"], FEATURES):
        steps = {"scheme": scheme, "dt": 0.2 if scheme == "chebyshev" else 0.04}
        if scheme == "implicit2" and feature == "single":
            steps["tolerance"] = 1e-6
        yield f"{well} {scheme} {feature}", partial(allen_cahn, well, steps, **FEATURES[feature])
        if feature in HEATED and scheme in ("euler", "explicit2"):
            yield f"{well} {scheme} heat {feature}", partial(heated, well, steps, **FEATURES[feature])
    for well, feature in product(WELLS, CONSERVING):
        yield f"{well} bdf2 {feature}", partial(cahn_hilliard, well, {"dt": 0.04}, **CONSERVING[feature])
    for well in WELLS:
        steps = {"scheme": "bdf2", "dt": 0.04, "tolerance": 1e-13, "max_iterations": 2000, "norm": "rms"}
        yield f"{well} bdf2 converged", partial(cahn_hilliard, well, steps)
    steps = {"scheme": "chebyshev", "dt": 0.2}
    yield "user's classes", partial(allen_cahn, "spring", steps, kernel=Cone(), boundary="wall", mask=pac.Mask(DISC))
    yield "local by fft", partial(allen_cahn, "regular", steps, kernel=LOCAL, convolution="fft", mask=pac.Mask(DISC, 1))
    for shape, engine in product([(31,), (11, 9, 8)], ["fft", "stencil"]):
        walls = ["wall", "periodic", "wall"][: len(shape)]
        options = {"shape": shape, "u": pac.UniformNoise(-0.9, 0.9, seed=2), "boundary": walls}
        yield f"{len(shape)}d {engine}", partial(allen_cahn, "obstacle", steps, convolution=engine, **options)
        if engine == "fft":
            yield f"{len(shape)}d heat", partial(heated, "obstacle", {"dt": 0.04}, **options)
            yield f"{len(shape)}d bdf2", partial(cahn_hilliard, "regular", {"dt": 0.04}, **options)


def fixed_result(make):
    """Return what a simulation shows after a pause, a new field and a shortened step."""
    sim = make()
    dt = sim.dt
    sim.run(3 * dt)
    sim.set_field("u", 0.9 * sim.field("u"))
    sim.run(6.5 * dt, progress=False)
    row, stride = sim.diagnostics(), sim.u.size // 12 + 1
    return {
        "precision": sim.u.dtype.name,
        "u": sim.u.ravel()[::stride].tolist(),
        "temperature": [] if sim.temperature is None else sim.temperature.ravel()[::stride].tolist(),
        "columns": " ".join(row),
        "row": list(row.values()),
        "shape": [pac.interface_area(sim.grid, sim.u, sim.solid), 0 if sim.solid is None else int(sim.solid.sum())],
    }


FIXED = dict(fixed_problems())
ADAPTIVE_END = 1.5
ADAPTIVE = {
    f"{well} {feature}": partial(simulation, pac.AllenCahn, well, **FEATURES[feature])
    for well, feature in product(WELLS, ["stencil wall", "local", "mask conserved", "value forced", "single"])
}
ADAPTIVE |= {f"{well} heat": partial(simulation, pac.Solidification, well, **FEATURES["walls"]) for well in WELLS}
ADAPTIVE |= {
    f"{well} cahn-hilliard": partial(simulation, pac.CahnHilliard, well, mobility=0.1, boundary="wall")
    for well in WELLS
}


def fine_steps(sim, dt):
    """Return the arguments of Simulation for a reference solution of the model of `sim`."""
    if isinstance(sim.model, pac.CahnHilliard):
        return {"dt": dt, "tolerance": 1e-9}
    return {"dt": dt, "scheme": "explicit2" if isinstance(sim.model, pac.Solidification) else "chebyshev"}


def reference(make):
    """Return u at ADAPTIVE_END from short fixed steps, once halving them no longer matters."""
    ends = []
    for dt in 2e-3, 1e-3:
        sim = make(fine_steps(make({}), dt), precision="double")
        sim.run(ADAPTIVE_END)
        ends.append(sim.u.ravel()[::3])
    assert np.sqrt(np.mean((ends[1] - ends[0]) ** 2)) < 2e-5
    return ends[1].round(7).tolist()


def matched_parameters():
    """Return the ε and c_F that `match_interface` finds for some interfaces."""
    pairs = [
        pac.match_interface(energy=0.07, width=2e-9, delta=1e-9, potential=pac.Regular),
        pac.match_interface(1, 0.2, 0, pac.Obstacle),
        pac.match_interface(1, 0.2, 0.1, lambda c_f: pac.Logarithmic(c_f, theta_c=0.5 * c_f)),
    ]
    return [value for kernel, potential in pairs for value in (kernel.epsilon, potential.c_f)]


MEMBERS = {
    "Simulation": "attach run field set_field has_reached plot energy diagnostics detach_all stop",
    "Grid": "coordinates gather",
    "Case": "with_changes simulation to_toml",
    "CheckpointWriter": "restore",
    "DiagnosticsWriter": "rewind sync",
    "SnapshotWriter": "rewind",
    "Kernel": "widths symbol_factors",
    "Potential": "value slope prox max_curvature",
}


def signatures():
    """Return the arguments of each public callable: [name, whether it is positional, its default or "required"]."""
    public = {name: getattr(pac, name) for name in pac.__all__ if not name.endswith(("Error", "Warning", "Case"))}
    for owner, names in MEMBERS.items():
        public |= {f"{owner}.{name}": getattr(getattr(pac, owner), name) for name in names.split()}
    return {
        name: [
            [each.name, each.kind is not each.KEYWORD_ONLY, "required" if each.default is each.empty else each.default]
            for each in inspect.signature(function).parameters.values()
        ]
        for name, function in public.items()
    }


def script_with_writers(folder, until):
    """Run, or go on with, a restartable script that has walls, a solid from an array, and chebyshev steps."""
    solid = np.add.outer(np.arange(14), np.arange(11)) < 5
    options = {"boundary": "wall", "mask": pac.Mask(solid, value="0.3 * x"), "conserve_mass": True}
    sim = simulation(pac.AllenCahn, "regular", {"scheme": "chebyshev", "dt": 0.05}, **options)
    diagnostics = pac.DiagnosticsWriter(f"{folder}/diagnostics.csv", interface_area=True)
    snapshots = pac.SnapshotWriter(f"{folder}/snapshots", precision="single", stride=1)
    checkpoints = pac.CheckpointWriter(f"{folder}/checkpoints", keep=1, overwrite=False)
    if checkpoints.restore(sim):
        diagnostics.rewind(sim)
        snapshots.rewind(sim)
    sim.attach(diagnostics, pac.EverySteps(2), at_end=True)
    sim.attach(snapshots, pac.AtTimes([0.1, 0.3]))
    sim.attach(checkpoints, pac.Every(0.1), at_end=True)
    sim.run(until, overwrite=False)
    return sim


STORED_AT, RESUMED_TO = 0.6, 1.2
COMMON = {"grid.shape": [14, 11], "grid.bounds": [list(pair) for pair in BOX[:2]], "initial.u": WAVES}
COMMON |= {"kernel.delta": 0.3, "kernel.epsilon": 0.2, "time.dt": "", "time.scheme": "", "time.end": STORED_AT}
COMMON |= {"output.snapshot_times": [STORED_AT, RESUMED_TO], "output.diagnostics_every": 0.3, "checkpoint.keep": 1}
_CAHN_HILLIARD = {"model.equation": "cahn_hilliard", "model.mobility": 0.1, "potential.type": "regular"}
_THERMAL = {f"thermal.{key}": value for key, value in (THERMAL | {"mu": 0.5}).items()}
STORED_CASES = {
    "default": {"potential.type": "regular", "grid.boundary": ["periodic", "wall"]},
    "default-heated": _THERMAL | {"initial.temperature": 0.9, "grid.boundary": "wall"},
    "default-cahn-hilliard": _CAHN_HILLIARD,
    "cahn-hilliard": _CAHN_HILLIARD | {"time.dt": 0.05, "grid.boundary": "wall"},
    "masked": {"mask.solid": DISC, "model.conserve_mass": True, "time.dt": 0.05, "parallel.convolution": "fft"}
    | {"potential.type": "logarithmic", "potential.theta_c": 0.3},
    "wetting": {"mask.solid": DISC, "mask.value": "0.5 * cos(pi*y)", "time.scheme": "chebyshev", "time.dt": 0.1}
    | {"kernel.type": "local", "kernel.delta": "", "grid.precision": "single", "parallel.convolution": "stencil"},
}


def stored_case(name):
    """Return the case of a stored run."""
    settings = COMMON | STORED_CASES[name]
    words = [f"{key}={json.dumps(value) if value != '' else ''}" for key, value in settings.items()]
    return pac.load_case("random-2d", words)


def record(folder):
    """Store the results, some runs, and what those become when they go on: with adaptive steps, a fine reference."""
    with chdir(folder):
        continued = {"script": script_with_writers("straight", 0.4).u.ravel()[::7].tolist()}
        shutil.rmtree("straight")
        script_with_writers("script", 0.2)
        for name in STORED_CASES:
            case = stored_case(name)
            assert pac.run_case(case, name).finished
            for local in "run.log", ".lock":
                Path(name, local).unlink()
            if case.time.dt is None:
                case = case.with_changes({f"time.{key}": v for key, v in fine_steps(case.simulation(), 1e-3).items()})
            sim = case.simulation()
            sim.run(RESUMED_TO)
            continued[name] = sim.u.ravel()[::7].tolist()
        found = {
            "fixed": {name: fixed_result(make) for name, make in FIXED.items()},
            "references": {name: reference(make) for name, make in ADAPTIVE.items()},
            "continued": continued,
            "matched": matched_parameters(),
            "names": pac.__all__,
            "signatures": signatures(),
        }
        Path("results.json").write_text(json.dumps(found, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    record(sys.argv[1])
