"""Small simulations on bricks, whose tiles are partly pure, on a grid that is no multiple of a tile."""

import numpy as np

import pac_mpi as pac

SHAPES = {2: (83, 61), 3: (45, 27, 19)}
SOLID = "(x > 30) & (y > 2)"
LARGE_LABEL = 2**62 + 1

DROP_CASE = """\
grid = {shape = [83, 61], bounds = [[0, 83], [0, 61]]}
kernel = {type = "local", epsilon = 1.6}
potential = {type = "obstacle", c_f = 1}
initial.u = "clip((9 - hypot(x - 14, y - 13)) / 2, -1, 1)"
time.end = 4
output.snapshot_every = 2
checkpoint.every = 2
parallel.convolution = "sparse"
"""
GRAIN_CASE = """\
grid = {shape = [43, 30], bounds = [[0, 43], [0, 30]]}
kernel = {type = "local", epsilon = 1.6}
potential = {type = "obstacle", c_f = 1}
model.equation = "grains"
initial.grain = {type = "voronoi", count = 7, seed = 1}
time.end = 4
output.snapshot_every = 2
checkpoint.every = 2
"""


def unit_grid(shape, **options):
    return pac.Grid(shape, [(0, size) for size in shape], **options)


def ball(*x):
    return np.clip((9 - np.sqrt(sum((each - 12) ** 2 for each in x))) / 2, -1, 1)


def drop(shape, start=ball, engine="sparse", mask=None, dt=None, **options):
    grid = unit_grid(shape, convolution=engine, **options)
    model = pac.AllenCahn(grid, pac.LocalKernel(1.6), pac.Obstacle(1), mask=mask)
    return pac.Simulation(model, start, dt=dt, scheme="chebyshev")


def labels(shape):
    """Slanted bricks, whose labels are negative, small, and too large for a float."""
    x = np.ix_(*map(np.arange, shape))
    cells = (x[0] + x[1] // 3) // 24 + 4 * (sum(x[1:]) // 26)
    return np.where(cells % 3 == 0, LARGE_LABEL + cells, 7 * cells - 10)


def grains(shape, start=None, mask=None, dt=None, **options):
    model = pac.GrainGrowth(unit_grid(shape, **options), pac.LocalKernel(1.6), pac.Obstacle(1), mask=mask)
    return pac.Simulation(model, labels(shape) if start is None else start, dt=dt)


def shown(sim):
    """This rank's block of every field that a snapshot has."""
    names = ["grain", "boundary"] if isinstance(sim.model, pac.GrainGrowth) else ["u"]
    return {name: sim.field(name) for name in names} | ({} if sim.solid is None else {"solid": sim.solid})
