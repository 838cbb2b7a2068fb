"""What each engine computes, to compare the fast ones with their plain twin on PFFT."""

import numpy as np
from mirrors import grids
from setups import noise

from pac_mpi.operators import make_diffusion, make_operator


def own(grid, whole):
    return whole[grid.local_slices].astype(grid.dtype).reshape(-1)


def convolution(grid, kernel, u):
    operator, result = make_operator(kernel, grid), grid.zeros()
    convolver, flat = operator.convolver(), result.reshape(-1)
    field = convolver.new_field()
    field[...] = own(grid, u)
    convolver.load(field)
    convolver.read(lambda block, values: np.copyto(flat[block.span], values))
    found = {"γ*u": result, "u·γ*u": convolver.quadratic_form() / grid.points, "mass": operator.mass}
    convolver.sweep(lambda block, values, out: np.divide(values, operator.largest, out=out), field)
    return found | {"after a sweep": convolver.quadratic_form() / grid.points}


def heat(grid, theta, released):
    solver, (implicit, exact, half) = make_diffusion(grid), (own(grid, each) for each in (theta, released, released))
    solver.solve_implicit(implicit, 0.003)
    solver.start_from(own(grid, theta))
    solver.solve_exactly(half, 0.003, 0.7, fraction=0.5)
    solver.solve_exactly(exact, 0.003, 0.7)
    return {"implicit θ": implicit, "half θ": half, "exact θ": exact}


def cahn_hilliard(grid, kernel, b, y):
    operator, b, u = make_operator(kernel, grid, every_mode=True), own(grid, b), own(grid, y)
    transport = operator.transport()

    def next_y(block, solved):
        u[block.span] = solved
        return np.square(solved, out=solved)

    xi, rho = operator.largest, 0.6 * operator.largest
    transport.begin(lambda block, _: b[block.span], lambda block, _: u[block.span], 0.01 / xi, xi, rho)
    for _ in range(2):
        transport.sweep(next_y, u)
    return {"u − y/2": u, "its u·γ*u": transport.quadratic_form(lambda block, _: u[block.span]) / grid.points}


def assert_engines_agree(shape, walls, kernel, **options):
    def results(engine):
        grid, _ = grids(shape, walls, convolution=engine, **options)
        first, second = noise(shape, 1), noise(shape, 2)
        found = convolution(grid, kernel, first)
        if engine != "stencil":
            found |= heat(grid, first, second) | cahn_hilliard(grid, kernel, first, second)
        return grid, found

    grid, expected = results("pfft")
    for engine in ["fft"] + ["stencil"] * bool(kernel.stencil(grid.unfolded())):
        for name, found in results(engine)[1].items():
            scale = 1 if "θ" in name or name == "u − y/2" else expected["mass"]
            assert np.max(abs(found - expected[name])) < 20 * grid.round_off * scale, (engine, name)
