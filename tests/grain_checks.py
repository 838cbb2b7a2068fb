"""A run of many phases beside its plain twin, on any ranks."""

import warnings

import numpy as np
from plain_grains import PlainGrains, neighbours

import pac_mpi as pac

UNEQUAL = [[0.8, 1.0, 0.9], [1.0, 0.7, 1.2], [0.9, 1.2, 1.0]]
SPACING = 1.0, 0.9, 1.2


def whole(sim, block):
    return sim.grid.comm.bcast(sim.grid.gather(block))


def patches(shape, count, seed):
    """Return labels that are large, have gaps and both signs, on the cells of random points."""
    random = np.random.default_rng(seed)
    offsets = np.indices(shape)[None] - (random.random((count, len(shape))) * shape).reshape(
        count, -1, *[1] * len(shape)
    )
    return (random.permutation(count) * (2**55 + 5) - 2**56)[np.square(offsets).sum(axis=1).argmin(axis=0)]


def simulation(labels, walls, delta=None, energies=None, solid=None, grid=None, **stepping):
    bounds = [(0, size * h) for size, h in zip(labels.shape, SPACING, strict=False)]
    grid = pac.Grid(labels.shape, bounds, boundary=["wall" if wall else "periodic" for wall in walls], **grid or {})
    kernel = pac.GaussianKernel(1.3, delta) if delta else pac.LocalKernel(1.3)
    mask = None if solid is None else pac.Mask(1.0 * solid)
    with warnings.catch_warnings(action="ignore", category=pac.PacWarning):
        model = pac.GrainGrowth(grid, kernel, pac.Obstacle(1), energies=energies, mask=mask)
        return pac.Simulation(model, labels, **stepping)


def assert_equals_plain(labels, walls, delta=None, energies=None, solid=None, grid=None, steps=6, dt=0.7, scheme=None):
    sim = simulation(labels, walls, delta, energies, solid, grid, dt=dt, scheme=scheme)
    plain = PlainGrains(labels, SPACING[: labels.ndim], walls, 1.3, delta, energies=energies, solid=solid)
    sim.run(steps * dt)
    for _ in range(steps):
        if scheme == "euler":
            plain.euler(dt, sim.model.sigma.stiffening)
        else:
            plain.chebyshev(dt, sim.convolutions // steps)
    close = 1e6 * sim.grid.round_off if sim.grid.precision == "double" else 2e-4
    phi = np.array([whole(sim, sim.phase(label)) for label in plain.labels])
    assert abs(phi - plain.phi).max() < close
    assert phi.min() >= 0 and phi.max() <= 1 and abs(phi.sum(axis=0) - plain.open).max() < 100 * sim.grid.round_off
    assert abs(sim.energy() - plain.energy()) < close * sim.grid.volume
    assert_measures_hold(sim, plain, phi)
    return sim


def assert_measures_hold(sim, plain, phi):
    grain, table, row = np.where(plain.open, plain.labels[phi.argmax(axis=0)], -1), sim.grains(), sim.diagnostics()
    volumes = phi.reshape(len(phi), -1).sum(axis=1, dtype=float) * plain.volume
    touching = neighbours(grain, plain.open, plain.walls)
    assert np.array_equal(whole(sim, sim.field("grain")), grain)
    assert np.allclose(whole(sim, sim.field("boundary")), plain.open - np.square(phi).sum(axis=0), atol=1e-6)
    assert np.array_equal(table["label"], plain.labels[volumes > 0]) and row["grains"] == len(table["label"])
    assert np.allclose(table["volume"], volumes[volumes > 0], rtol=100 * sim.grid.round_off)
    assert table["neighbours"].tolist() == [len(touching.get(label, ())) for label in table["label"]]
    assert row["mixed_fraction"] == np.count_nonzero(plain.open & (phi.max(axis=0) < 1)) / plain.open.sum()
