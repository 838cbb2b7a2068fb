"""Checks of bricks against dense NumPy, for any ranks."""

import numpy as np
from scipy import ndimage

import pac_mpi as pac
from pac_mpi.operators import make_operator
from pac_mpi.operators.bricks import LIVE, SIDE, BrickField, Tiling, renewed

KERNELS = {"local": pac.LocalKernel(1), "narrow": pac.GaussianKernel(1, 0.6), "wide": pac.GaussianKernel(1, 1.5)}


def patches(shape, seed, count=2):
    """−1, with some boxes of 1 or of noise, which may wrap around."""
    random, u = np.random.default_rng(seed), np.full(shape, -1.0)
    for each in range(count):
        box = np.ix_(
            *((random.integers(n) + np.arange(random.integers(1, 2 + n // (1 + 2 * each)))) % n for n in shape)
        )
        u[box] = random.uniform(-1, 1, u[box].shape) if each else 1
    return u


def modes(grid):
    return ["reflect" if wall else "wrap" for wall in grid.walls]


def tiles_with(marked):
    for axis, size in enumerate(marked.shape):
        marked = np.logical_or.reduceat(marked, np.arange(0, size, SIDE), axis)
    return marked


def check_convolution(shape, boundary, kernel, seed, **options):
    """Renewal gives exactly the tiles near both phases, and γ* on them is that of SciPy."""
    bounds = [(0, size * (1 + axis / 10)) for axis, size in enumerate(shape)]
    grid = pac.Grid(shape, bounds, boundary=boundary, convolution="sparse", **options)
    operator, whole = make_operator(KERNELS[kernel], grid), patches(shape, seed).astype(grid.dtype)
    tiling, own = Tiling(grid), whole[grid.local_slices]
    start = BrickField.from_boxes(tiling, own.__getitem__, grid.dtype)
    bricks = renewed(start, operator.radii)
    field, everything = BrickField(bricks, start.on(bricks)), tuple(slice(0, size) for size in own.shape)
    assert np.array_equal(field.read(everything), own)
    assert np.array_equal(field.at(np.indices(own.shape).reshape(own.ndim, -1)), own.reshape(-1))

    sizes = [2 * radius + 1 for radius in operator.radii]
    low, high = (tiles_with(ndimage.maximum_filter(whole != each, sizes, mode=modes(grid))) for each in (1, -1))
    tiles = tuple(slice(first, first + count) for first, count in zip(tiling.first, tiling.shape, strict=True))
    assert np.array_equal(bricks.labels, np.where(low & high, LIVE, np.where(high, 1, -1))[tiles])

    stencil = KERNELS[kernel].stencil(grid.unfolded())
    expected, parts = whole.astype(float), []
    for axis, (taps, mode) in enumerate(zip(stencil.taps(np.dtype(float)), modes(grid), strict=True)):
        parts.append(ndimage.correlate1d(expected, taps, axis, mode=mode))
        expected = parts[-1] if stencil.is_product else expected
    expected = expected if stencil.is_product else sum(parts)
    convolver, found = operator.on(bricks), np.empty_like(field.values)
    convolver.load(field.values)
    convolver.read(lambda block, values: np.divide(values, operator.mass, out=found[block.span]))
    error = abs(BrickField(bricks, found).read(everything) - expected[grid.local_slices] / operator.mass)
    assert error.max() < 20 * grid.round_off
    assert (
        abs(convolver.quadratic_form() - np.sum(whole * expected)) < 100 * grid.round_off * operator.mass * whole.size
    )
    assert not convolver.breached
    return bricks


def twins(shape, kernel, u, *, boundary="periodic", grid=None, model=None, **stepping):
    """The same simulation on the sparse engine and on the stencil, with h = 1."""
    bounds, found = [(0, size) for size in shape], []
    for engine in "sparse", "stencil":
        made = pac.Grid(shape, bounds, boundary=boundary, convolution=engine, **(grid or {}))
        equation = pac.AllenCahn(made, kernel, pac.Obstacle(1), **(model or {}))
        found.append(pac.Simulation(equation, u, **stepping))
    return found


def check_alike(sparse, dense, until, error=1e-11, looks=3):
    """Run both, compare them on the way, and return the shares of the tiles at work."""
    shares = [sparse.tiles_at_work()[0]]
    for time in np.linspace(sparse.time, until, looks + 1)[1:]:
        sparse.run(time)
        dense.run(time)
        assert abs(sparse.u - dense.u).max() < error
        found, expected = sparse.diagnostics(), dense.diagnostics()
        assert abs(found["energy"] - expected["energy"]) < error * sparse.grid.points
        assert all(abs(found[name] - expected[name]) < error for name in ("mean", "min", "max"))
        assert abs(found["mixed_fraction"] - expected["mixed_fraction"]) < 1e-3
        shares.append(sparse.tiles_at_work()[0])
    return shares


def drop(centre, radius, shape):
    """A formula for a drop of the phase 1 that may wrap around."""
    apart = (f"(abs(abs({x} - {at}) - {n / 2}) - {n / 2})**2" for x, at, n in zip("xyz", centre, shape, strict=False))
    return f"clip(({radius} - sqrt({' + '.join(apart)})) / 2, -1, 1)"
