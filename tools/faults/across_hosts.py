"""The Python side of tools/test-hosts, for 4 ranks. One launch takes all cases, which saves their start-ups.

python -m faults.across_hosts run FOLDER          runs each engine and equation into a folder of its own
python -m faults.across_hosts compare ONE OTHER   holds two such folders to the same bits; needs no launcher
python -m faults.across_hosts bytes               holds the bytes on the wire to `check`; needs a host for each rank
"""

import re
import sys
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
    "stencil": {"parallel.convolution": "stencil", "parallel.process_grid": [2, 2]},
}
DEFAULT_STEPS = {"time.scheme": None, "time.dt": None}
# Headers, acknowledgements and reductions add to the bytes of the fields.
MOST_OVERHEAD = 0.05


def variants(*equations: str) -> dict[str, dict[str, object]]:
    """Return the changes to the case for each of `equations` on each engine that serves it."""
    return {
        f"{equation} {engine}": EQUATIONS[equation] | changes
        for equation in equations
        for engine, changes in ENGINES.items()
        if equation != "cahn-hilliard" or "fft" in engine
    }


def run(folder: str) -> None:
    short = {"time.end": 0.002, "output.snapshot_every": 0.001, "checkpoint.every": 0.001}
    for name, changes in variants(*EQUATIONS).items():
        case = pac.load_case(CASE).with_changes(changes | short | DEFAULT_STEPS)
        assert pac.run_case(case, Path(folder, name)).finished


def compare(one: str, other: str) -> None:
    for name in variants(*EQUATIONS):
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

    large = {"grid.shape": [64, 60, 54], "kernel.delta": 0.1, "kernel.epsilon": 0.1}
    for name, changes in variants("allen-cahn", "solidification").items():
        case = pac.load_case(CASE).with_changes(changes | large)
        forecast = int(re.match(r"\d+", str(Forecast(case, comm.size).details()["exchanged per step"]))[0])
        sim, counts = case.simulation(), []
        # The least of several, since TCP sends packets again when a busy machine is slow to acknowledge them.
        for _ in range(4):
            before = sent_so_far()
            sim.run(sim.time + 4 * case.time.dt)
            counts.append((sent_so_far() - before) / 4)
        ratio = min(counts[1:]) / forecast
        if comm.rank == 0:
            print(f"{name}: {ratio:.3f} times the {forecast} bytes a step of check", flush=True)
        assert 1 <= ratio <= 1 + MOST_OVERHEAD


if __name__ == "__main__":
    {"run": run, "compare": compare, "bytes": count_bytes}[sys.argv[1]](*sys.argv[2:])
