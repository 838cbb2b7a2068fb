"""Calls that differ between the ranks."""

import signal
import warnings

import numpy as np
import pytest
from mpi4py import MPI
from setups import differs_by, noise, simulation

import pac_mpi as pac

SHAPE = (24, 20)


def is_last(comm):
    return comm.rank == comm.size - 1


def test_a_stop_on_one_rank_stops_all(comm):
    sim = simulation(shape=SHAPE, comm=comm)
    if is_last(comm):
        sim.attach(pac.Simulation.stop, pac.AtTimes([0.3]))
    assert not sim.run(1)
    assert sim.step == 3


def test_ctrl_c_on_one_rank_interrupts_all(comm):
    sim = simulation(shape=SHAPE, comm=comm)
    if is_last(comm):
        sim.attach(lambda sim: signal.raise_signal(signal.SIGINT), pac.AtTimes([0.3]))
    with pytest.raises(KeyboardInterrupt):
        sim.run(1)
    assert sim.step == 3
    assert sim.run(1)


def test_adaptive_steps_land_on_the_times_of_one_ranks_schedule(comm):
    runs = [simulation(shape=SHAPE, comm=each, adaptive_tolerance=1e-3) for each in (comm, MPI.COMM_SELF)]
    for sim in runs:
        if is_last(sim.grid.comm):
            sim.attach(lambda sim: None, pac.Every(0.07))
        sim.run(0.5)
    assert runs[0].step == runs[1].step
    assert differs_by(runs[0].grid, runs[0].u, runs[1].u) < 1e-6  # The stages are in single precision.


@pytest.mark.parametrize("call", ["energy", "gather", "writer", "assignment", "area"])
def test_a_collective_call_on_one_rank_is_an_error_on_all(comm, shared_path, call):
    sim = simulation(shape=SHAPE, comm=comm)
    calls = {
        "energy": pac.Simulation.energy,
        "gather": lambda sim: sim.grid.gather(sim.u),
        "writer": pac.SnapshotWriter(shared_path),
        "assignment": lambda sim: sim.set_field("u", 0),
        "area": lambda sim: pac.interface_area(sim.grid, sim.u),
    }
    if is_last(comm):
        sim.attach(calls[call], pac.AtTimes([0.2]))
    if comm.size == 1:
        assert sim.run(1)
        return
    with pytest.raises(pac.RunError, match="make the same calls on every rank"):
        sim.run(1)


def test_other_ends_or_schedules_on_one_rank_are_an_error_on_all(groups, tmp_path):
    comm = groups[4]
    sim = simulation(shape=SHAPE, comm=comm)
    with pytest.raises(pac.RunError, match=r"run\(until=1\), but rank 3 to run\(until=2\)"):
        sim.run(1 + is_last(comm))
    sim.attach(pac.DiagnosticsWriter(comm.bcast(tmp_path) / "rows.csv"), pac.EverySteps(2 + is_last(comm)))
    with pytest.raises(pac.RunError, match="a DiagnosticsWriter at step 2"):
        sim.run(1)


def test_a_warning_that_is_made_an_error_is_raised_on_all(comm, shared_path):
    with warnings.catch_warnings(action="error"):
        with pytest.raises(pac.PacWarning, match="beyond the limit"):
            simulation(shape=SHAPE, comm=comm, dt=5)
        pac.CheckpointWriter(shared_path)(simulation(shape=SHAPE, comm=comm))
        with pytest.raises(pac.PacWarning, match="physics has changed"):
            pac.CheckpointWriter(shared_path).restore(simulation(shape=SHAPE, comm=comm, potential=pac.Obstacle(0.9)))
    with warnings.catch_warnings(action="ignore"):
        model = pac.AllenCahn(pac.Grid(64, comm=comm), pac.FormulaKernel("8 * (abs(x) < 0.3)"), pac.Obstacle(4.5))
        sim = pac.Simulation(model, "0.1 * cos(5*pi*x)", scheme="euler", dt=9)
    sim.attach(pac.DiagnosticsWriter(shared_path / "rows.csv"))
    with warnings.catch_warnings(action="error"), pytest.raises(pac.PacWarning, match="energy has risen"):
        sim.run(90)


def test_measures_take_the_whole_field_or_the_block_and_nothing_else(comm):
    grid, alone, whole = pac.Grid(SHAPE, comm=comm), pac.Grid(SHAPE, comm=MPI.COMM_SELF), noise(SHAPE)
    assert pac.interface_area(grid, whole) == pytest.approx(pac.interface_area(alone, whole), rel=1e-12)
    assert pac.structure_factor(grid, whole).power == pytest.approx(pac.structure_factor(alone, whole).power)
    assert np.array_equal(comm.bcast(grid.gather(whole)), whole)
    for measure in pac.interface_area, pac.structure_factor, pac.Grid.gather:
        with pytest.raises(pac.InputError, match=r"has shape \(20, 24\)"):
            measure(grid, whole.T if is_last(comm) else whole)


def test_gather_leaves_the_users_messages_alone(comm):
    grid, letter = pac.Grid(SHAPE, comm=comm), np.full(SHAPE[1], 7.0)
    sending = comm.Isend(letter, dest=0) if is_last(comm) else MPI.REQUEST_NULL
    whole = grid.gather(noise(SHAPE)[grid.local_slices])
    if comm.rank == 0:
        comm.Recv(received := np.empty_like(letter), source=comm.size - 1)
        assert np.array_equal(whole, noise(SHAPE)) and np.array_equal(received, letter)
    sending.Wait()


def test_a_case_runs_in_its_folder_on_some_ranks(comm, shared_path):
    case = pac.load_case("two-drops-2d", {"grid.shape": SHAPE, "kernel.delta": 0.6, "time.end": 0.5})
    assert pac.run_case(case.with_changes({"time.end": 0.2}), shared_path, comm=comm).finished
    sim, alone = pac.run_case(case, shared_path, resume=True, comm=comm).simulation, case.simulation(MPI.COMM_SELF)
    alone.run(0.5)
    assert sim.grid.comm is comm
    assert differs_by(sim.grid, sim.u, alone.u) < 1e-12
