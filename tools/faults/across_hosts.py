"""The Python side of tools/test-hosts, for 4 ranks. One launch takes all cases, which saves their start-ups.

python -m faults.across_hosts run FOLDER          runs each engine and equation into a folder of its own
python -m faults.across_hosts compare ONE OTHER   holds two such folders to the same bits; needs no launcher
python -m faults.across_hosts bytes               holds the bytes on the wire to `check`; needs a host for each rank
"""

import re
import sys
from itertools import product
from pathlib import Path

import pac_mpi as pac
from faults.compare import compare_runs

CASE = Path(__file__).with_name("case.toml")
HEAT = {"mu": 1, "diffusivity": 0.1, "latent_heat": 0.5, "alpha": 0.9, "rho": 10, "theta_e": 1}
EQUATIONS = {
    "allen-cahn": {},
    "conserved": {"model.conserve_mass": True, "model.forcing": None},
    "solidification": {f"thermal.{key}": value for key, value in HEAT.items()},
    "cahn-hilliard": {"model.equation": "cahn_hilliard", "model.forcing": None, "time.scheme": "bdf2"},
}
ENGINES = {
    "fft-slabs": {"parallel.convolution": "fft", "parallel.process_grid": [4, 1]},
    "fft-pencils": {"parallel.convolution": "fft", "parallel.process_grid": [2, 2]},
    "pfft": {"parallel.convolution": "pfft"},
    "stencil-pencils": {"parallel.convolution": "stencil", "parallel.process_grid": [2, 2]},
    "stencil-blocks": {"parallel.convolution": "stencil", "parallel.process_grid": [2, 1, 2]},
}
OBSTACLE = {"potential.type": "obstacle", "model.forcing": None, "time.scheme": "chebyshev"}
SPARSE = OBSTACLE | {"parallel.convolution": "sparse", "initial.u": "clip(3 - 6 * sqrt(x^2 + y^2 + z^2), -1, 1)"}
GRAINS = OBSTACLE | {"model.equation": "grains", "initial.u": None, "initial.grain": {"type": "voronoi", "count": 5}}
DEFAULT_STEPS = {"time.scheme": None, "time.dt": None}
LABELS, STEPS = ("exchanged per step", "each further sweep"), 3
# Headers, acknowledgements and reductions add to the bytes of the fields.
MOST_OVERHEAD = 0.05


def variants() -> dict[str, dict[str, object]]:
    """Return the changes to the case for each equation on each engine that serves it."""
    dense = {
        f"{equation} {engine}": EQUATIONS[equation] | ENGINES[engine]
        for equation, engine in product(EQUATIONS, ENGINES)
        if equation != "cahn-hilliard" or "fft" in engine
    }
    return dense | {"sparse": SPARSE, "grains": GRAINS}


def run(folder: str) -> None:
    short = {"time.end": 0.002, "output.snapshot_every": 0.001, "checkpoint.every": 0.001}
    for name, changes in variants().items():
        case = pac.load_case(CASE).with_changes(changes | short | DEFAULT_STEPS)
        assert pac.run_case(case, Path(folder, name)).finished


def compare(one: str, other: str) -> None:
    for name in variants():
        print(name, flush=True)
        compare_runs(Path(one, name), Path(other, name), tolerance=0)


def count_bytes() -> None:
    from pac_mpi.case.forecast import Forecast
    from pac_mpi.support.parallel import all_ranks

    comm = all_ranks()

    def sent_so_far() -> int:
        comm.Barrier()
        [line] = [line for line in Path("/proc/self/net/dev").read_text().splitlines() if "eth0:" in line]
        return comm.allreduce(int(line.split()[9]))

    large = {"grid.shape": [48, 40, 36], "kernel.delta": 0.15, "kernel.epsilon": 0.15}
    for name, changes in variants().items():
        # The first sends no more than Allen-Cahn, and what the second sends depends on its grains.
        if name.startswith(("conserved", "grains")):
            continue
        case = pac.load_case(CASE).with_changes(changes | large)
        lines, sim, ratios = Forecast(case, comm.size).details(), case.simulation(), []
        step, sweep = (int(re.search(r"\d+", str(lines.get(label, 0)))[0]) for label in LABELS)
        for _ in range(4):
            before, sweeps_before = sent_so_far(), sim.convolutions
            sim.run(sim.time + STEPS * case.time.dt)
            # Only Cahn-Hilliard has further sweeps, after one in each step.
            forecast = STEPS * step + (sim.convolutions - sweeps_before - STEPS) * sweep
            ratios.append((sent_so_far() - before) / forecast)
        # The first steps set things up. And TCP sends packets again when a busy machine is slow to acknowledge them.
        ratio = min(ratios[1:])
        if comm.rank == 0:
            print(f"{name}: {ratio:.3f} times the bytes of check", flush=True)
        # For the sparse engine, check estimates them from a sample of the tiles.
        assert (0.8 if name == "sparse" else 1) <= ratio <= 1 + MOST_OVERHEAD


if __name__ == "__main__":
    {"run": run, "compare": compare, "bytes": count_bytes}[sys.argv[1]](*sys.argv[2:])
