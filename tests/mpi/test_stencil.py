"""The stencil's halos between ranks."""

import time

import numpy as np
import pytest
from mpi4py import MPI
from setups import differs_by, noise

import pac_mpi as pac
from pac_mpi.grid import Box
from pac_mpi.grid.decomposition import all_layouts
from pac_mpi.operators import Convolver, Link, make_operator
from pac_mpi.operators.stencil import blocks, layout
from pac_mpi.operators.stencil.convolver import StencilConvolver

KERNELS = {"narrow": pac.GaussianKernel(1, 0.6), "wide": pac.GaussianKernel(1, 2.5), "local": pac.LocalKernel(1)}


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    ("shape", "boundary", "block_bytes", "overlap_bytes"),
    [
        ((4,), "periodic", 64, 0),
        ((5,), "wall", 64, 0),
        ((301,), "periodic", 128, 0),
        ((5, 3), "periodic wall", 1 << 17, 0),
        ((150, 37), "periodic", 640, 1 << 27),
        ((150, 37), "wall", 640, 1 << 27),
        ((150, 37), "periodic", 640, 0),
        ((4, 5, 3), "periodic", 1 << 17, 0),
        ((4, 5, 3), "wall", 1 << 17, 0),
        ((4, 1, 40), "periodic", 64, 0),
        ((48, 21, 35), "periodic", 840, 1 << 27),
        ((48, 21, 35), "wall wall periodic", 840, 0),
        ((40, 6, 300), "periodic", 1 << 17, 0),  # messages too long for MPI to buffer
    ],
    ids=str,
)
def test_sweeps_in_place_equal_the_ffts_and_send_what_is_planned(
    comm, monkeypatch, shape, boundary, block_bytes, overlap_bytes, kernel
):
    def twice_convolved(grid, whole):
        field, operator = grid.zeros(), make_operator(KERNELS[kernel], grid)
        field[...] = whole[grid.local_slices]
        workspace, flat = operator.convolver(), field.reshape(-1)
        workspace.load(flat)
        for _ in range(2):
            workspace.sweep(lambda block, values, out: np.divide(values, operator.mass, out=out), flat)
        return field, workspace.quadratic_form(), operator

    def counting_send(self, values, *where, send=StencilConvolver._send):
        sent.append(values.nbytes)
        return send(self, values, *where)

    monkeypatch.setattr(blocks, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(layout, "_OVERLAP_BYTES", overlap_bytes)
    monkeypatch.setattr(StencilConvolver, "_send", counting_send)
    bounds = [(0, size * (1 + axis / 10)) for axis, size in enumerate(shape)]
    boundary = (boundary.split() * 3)[: len(shape)]
    box = Box(shape, bounds, boundary=boundary).unfolded()
    doubled = np.pad(noise(shape), [(0, n - size) for n, size in zip(box.shape, shape, strict=True)], "symmetric")
    expected, form, _ = twice_convolved(pac.Grid(box.shape, box.bounds, comm=MPI.COMM_SELF, convolution="fft"), doubled)
    for each in all_layouts(shape, comm.size):
        grid, sent = pac.Grid(shape, bounds, comm=comm, process_grid=each, boundary=boundary, convolution="stencil"), []
        field, found, operator = twice_convolved(grid, doubled)
        assert differs_by(grid, field, expected) < 5e-15
        assert found / grid.points == pytest.approx(form / box.points, rel=1e-11)
        assert comm.allreduce(sum(sent)) == operator.cost(3, keeps_operand=False).traffic


@pytest.mark.parametrize("process_grid", [(4,), (2, 1, 2), (1, 2, 2)], ids=str)
def test_a_chain_that_writes_its_operands_on_the_way_gives_the_same_bits(monkeypatch, process_grid):
    def result(chain):
        convolver = operator.convolver()
        first, second, third = (convolver.new_field() for _ in range(3))

        def copy_from(field):
            return lambda block, _, out: np.copyto(out, field[block.span])

        def add_on(block, values, out):
            out[...] = values + start[block.span]

        writes = [Link(copy_from(start), third, convolves=False), Link(copy_from(third), first, convolves=False)]
        again = [Link(copy_from(third), first, convolves=False), Link(add_on, second)]
        chain(convolver, [*writes, Link(add_on, second), Link(add_on, third), *again])
        return second

    monkeypatch.setattr(blocks, "BLOCK_BYTES", 640)
    grid = pac.Grid((170, 14, 30), [(0, 170), (0, 14), (0, 30)], process_grid=process_grid, convolution="stencil")
    operator, start = make_operator(KERNELS["narrow"], grid), noise(grid.shape)[grid.local_slices].ravel()
    plain = result(Convolver.chain)
    assert np.array_equal(result(lambda convolver, links: convolver.chain(links)), plain) and plain.all()


def test_default_steps_send_nine_layers_of_each_face(monkeypatch):
    """On blocks of 256³ with six faces, the same count is 0.158 of a field."""

    def counting_send(self, values, *where, send=StencilConvolver._send):
        sent.append(values.nbytes)
        return send(self, values, *where)

    grid, sent = pac.Grid((32, 64, 64), [(0, 32), (0, 64), (0, 64)], process_grid=(1, 2, 2), convolution="stencil"), []
    sim = pac.Simulation(pac.AllenCahn(grid, pac.GaussianKernel(3, 3), pac.Obstacle(1)), "tanh(9 * sin(pi * z / 32))")
    sim.run(1)
    monkeypatch.setattr(StencilConvolver, "_send", counting_send)
    before = sim.convolutions
    sim.run(3)
    fields = sum(sent) / (sim.convolutions - before) / grid.field_bytes
    assert 0.1 < fields * (32 / 256) * (6 / 4) <= 0.16


@pytest.mark.parametrize("kernel", ["narrow", "local"])
def test_halos_arrive_during_the_work_on_the_interior(kernel):
    comm = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank // 2)
    grid = pac.Grid((96, 64, 256), [(0, 96), (0, 64), (0, 256)], comm=comm, convolution="stencil", process_grid=[2])
    convolver, travelling = make_operator(KERNELS[kernel], grid).convolver(), []

    def visit(block, values):
        if not travelling:
            # The other rank has started its messages once it is here too.
            comm.Barrier()
        travelling.append(bool(convolver._requests))
        time.sleep(0.02 * travelling[-1])

    convolver.load(grid.zeros().reshape(-1))
    convolver.read(visit)
    # The first 16 blocks need no halo, so nothing but those calls can have completed the messages.
    assert not travelling[15]
    comm.Free()


@pytest.mark.parametrize("kernel", ["narrow", "local"])
def test_a_step_that_fails_leaves_no_message_behind(comm, kernel):
    def forcing(x, y, t, u):
        if failing:
            raise ZeroDivisionError
        return 0

    grid, failing = pac.Grid((24, 3000), [(0, 8), (0, 1000)], comm=comm, convolution="stencil"), True
    model = pac.AllenCahn(grid, KERNELS[kernel], pac.Obstacle(1), forcing=forcing)
    sim, fresh = (pac.Simulation(model, noise(grid.shape, seed), scheme="euler", dt=0.1) for seed in (0, 1))
    with pytest.raises(ZeroDivisionError):
        sim.run(0.1)
    sim.u, failing = fresh.u, False
    assert sim.run(0.1) and fresh.run(0.1)
    assert np.array_equal(sim.u, fresh.u)
