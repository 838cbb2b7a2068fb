"""Solids of any shape, against dense matrices."""

from pathlib import Path

import h5py
import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from setups import ENGINES, POTENTIALS, THERMAL, final_fields, noise, potential

import pac_mpi as pac

# Random and coarse solids are thin, and seal pores.
pytestmark = pytest.mark.filterwarnings("ignore:the kernel reaches through", "ignore:the solid seals")

VALUES = {
    "no flux": (None, None),
    "number": (0.4, 0.4),
    "formula": ("0.9 * sin(pi*x)", lambda x: 0.9 * np.sin(np.pi * x)),
}


def masked(solid, value=None, well="obstacle", convolution="auto", precision="double", **options):
    grid = pac.Grid(np.shape(solid), convolution=convolution, precision=precision)
    return pac.AllenCahn(grid, pac.GaussianKernel(0.3, 0.35), potential(well), mask=pac.Mask(solid, value), **options)


def dense(solid, held, well):
    held = held(plain.coordinates(solid.shape, (-1, 1))[0][0]) if callable(held) else held
    return plain.Masked(solid, held, (-1, 1), plain.gaussian(0.3, 0.35), well, 1, 0.3)


@pytest.mark.parametrize("conserve", [False, True])
@pytest.mark.parametrize("kind", VALUES)
@pytest.mark.parametrize(
    ("shape", "well", "scheme"),
    [
        ((23,), "logarithmic", "explicit2"),
        ((11, 10), "obstacle", "euler"),
        ((11, 10), "obstacle", "implicit2"),
        ((11, 10), "regular", "explicit2"),
        ((11, 10), "regular", "chebyshev"),
        ((9, 10, 9), "obstacle", "chebyshev"),
    ],
    ids=str,
)
def test_steps_and_diagnostics_are_those_of_dense_matrices(shape, well, scheme, kind, conserve):
    solid, start, (value, held) = noise(shape, 3) > 0.3, 0.1 + 0.8 * noise(shape), VALUES[kind]
    exact, dt = dense(solid, held, well), 0.4 if scheme == "chebyshev" else 0.03
    if scheme == "chebyshev":
        expected = exact.chebyshev(start[~solid], dt, 3, conserve)
    else:
        expected = exact.run(start[~solid], scheme, dt, 3, conserve)
    for engine in ENGINES:
        sim = pac.Simulation(masked(solid, value, well, engine, conserve_mass=conserve), start, scheme=scheme, dt=dt)
        sim.run(3 * dt)
        assert np.array_equal(sim.solid, solid)
        assert sim.u[~solid] == pytest.approx(expected, abs=1e-11)
        assert sim.u[solid] == pytest.approx(0 if value is None else exact.held, abs=1e-15)
        row = sim.diagnostics()
        wanted = exact.energy(expected), expected.mean(), expected.min(), expected.max()
        assert [row[key] for key in ("energy", "mean", "min", "max")] == pytest.approx(wanted, abs=1e-10)
        assert row["mixed_fraction"] == np.mean(abs(expected) < (1 if well == "obstacle" else 0.99))


@settings(max_examples=15)
@given(
    seed=st.integers(0, 99),
    fill=st.floats(-0.8, 0.8),
    value=st.sampled_from([None, -1, 0.3]),
    well=st.sampled_from(POTENTIALS),
    precision=st.sampled_from(["double", "single"]),
    steps=st.sampled_from([{}, {"scheme": "euler", "dt": 0.7}, {"scheme": "explicit2", "adaptive_tolerance": 1e-2}]),
    conserve=st.booleans(),
)
def test_the_energy_falls_and_the_open_mean_is_kept(seed, fill, value, well, precision, steps, conserve):
    solid, rows = noise((12, 9), seed) > fill, []
    model = masked(solid, value, well, precision=precision, conserve_mass=conserve)
    sim = pac.Simulation(model, 0.1 + 0.8 * noise((12, 9), seed + 1), **steps)
    sim.attach(lambda sim: rows.append((sim.energy(), sim.u[~solid].mean(dtype=float))))
    sim.run(2.1)
    energies, means = np.transpose(rows)
    assert np.diff(energies).max() <= model.energy_round_off()
    assert (np.ptp(means) < 10 * np.finfo(sim.u.dtype).eps) == conserve


def test_default_steps_hold_their_accuracy_in_a_pore_with_a_forcing_that_is_infinite_in_the_solid():
    solid, start = np.abs(np.arange(40) - 20) > 4, 0.5 * noise(40)
    model = masked(solid, 0.7, "regular", forcing=lambda x, t, u: np.where(abs(x) < 0.22, -0.5 * np.cos(t), np.inf))
    runs = [pac.Simulation(model, start, **steps) for steps in ({}, {"scheme": "implicit2", "dt": 0.005})]
    for sim in runs:
        sim.run(2)
    assert runs[0].u == pytest.approx(runs[1].u, abs=3e-3)


@pytest.mark.parametrize("conserve", [False, True])
@pytest.mark.parametrize("value", [None, 0.4])
def test_a_forcing_acts_on_the_open_points_as_with_dense_matrices(value, conserve):
    solid, start, dt = noise((11, 10), 3) > 0.3, 0.5 * noise((11, 10)), 0.03
    sim = pac.Simulation(masked(solid, value, conserve_mass=conserve, forcing="x + t*u"), start, scheme="euler", dt=dt)
    sim.run(3 * dt)
    exact, u, x = dense(solid, value, "obstacle"), start[~solid], np.nonzero(~solid)[0] * 2 / 11 - 1
    for step in range(3):
        u = (u / dt + exact.convolve(u) + x + step * dt * u) / (1 / dt + exact.xi)
        u += conserve * (start[~solid].mean() - u.mean())
    assert sim.u[~solid] == pytest.approx(u, abs=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_with_the_local_kernel_a_solid_is_a_wall_half_a_cell_from_the_open_points(engine):
    parts, start = (pac.LocalKernel(1), pac.Regular(1)), noise((10, 7))
    grid = pac.Grid((10, 7), [(0, 10), (0, 7)], convolution=engine)
    walls = pac.Grid((10, 5), [(0, 10), (1.5, 6.5)], boundary=["periodic", "wall"])
    pore = pac.Simulation(pac.AllenCahn(grid, *parts, mask=pac.Mask("y < 1.5"), forcing="y/9"), start, dt=0.1)
    box = pac.Simulation(pac.AllenCahn(walls, *parts, forcing="y/9"), start[:, 2:], dt=0.1)
    assert pore.run(1) and box.run(1)
    assert pore.u[:, 2:] == pytest.approx(box.u, abs=1e-13)
    assert pore.energy() == pytest.approx(box.energy(), rel=1e-12)


def test_with_the_local_kernel_a_value_holds_at_the_solids_first_point():
    # The forcing cancels the double well, which leaves Laplace's equation.
    mask = pac.Mask("x < 1e-9 | x > 1 - 1e-9", "where(x < 0.5, -0.5, 0.5)")
    grid = pac.Grid(16, (-0.3, 1.3))
    sim = pac.Simulation(pac.AllenCahn(grid, pac.LocalKernel(1), pac.Obstacle(1), mask=mask, forcing="-u"), 0, dt=0.002)
    sim.run(0.8)
    assert sim.u == pytest.approx(grid.axis(0).clip(0, 1) - 0.5, abs=1e-9)


@pytest.mark.parametrize("steps", [{"scheme": "euler", "dt": 1e-3}, {}], ids=str)
def test_heat_passes_through_the_solid(steps):
    def model(**options):
        return pac.Solidification(pac.Grid(48), pac.GaussianKernel(0.1, 0.15), pac.Obstacle(1), **THERMAL, **options)

    # The solid parts two pores. The first freezes, and the second is solid already, and only warms.
    sim = pac.Simulation(model(mask=pac.Mask("abs(abs(x) - 0.5) < 0.2")), "where(abs(x) < 0.5, 0, 1)", **steps)
    before, far = sim.diagnostics()["enthalpy"], abs(sim.grid.axis(0)) > 0.75
    sim.run(0.1)
    assert sim.diagnostics()["enthalpy"] == pytest.approx(before, abs=1e-12)
    assert before == pytest.approx(-0.5 * np.sum((abs(sim.grid.axis(0)) > 0.5) & ~sim.solid) / 24)
    assert sim.temperature.sum() == pytest.approx(0.5 * np.sum((abs(sim.grid.axis(0)) < 0.5) & ~sim.solid))
    assert np.all(sim.u[far] == 1) and sim.temperature[far].min() > 1e-3 and not sim.u[sim.solid].any()


def test_the_analysis_counts_open_points_alone():
    grid = pac.Grid((160, 160))
    x, y = np.broadcast_arrays(*grid.coordinates())
    solid, disc = y < 0, 0.6 - np.hypot(x, y)
    for held in -1, 0, 1:
        u = np.where(solid, held, disc)
        assert pac.interface_area(grid, u, solid) == pytest.approx(0.6 * np.pi, rel=0.02)
        assert not pac.structure_factor(grid, np.where(solid, held, 0.25), solid).power.any()


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (lambda: pac.Mask("x > -9"), "no point is open"),
        (lambda: pac.Mask("x > 0", 1.5), r"mask.value lies outside \[-1, 1\]"),
        (lambda: pac.Mask("x > 0", "t"), "t"),
        (lambda: pac.Mask("x > 0", True), "value must be a number or a formula"),
        (lambda: pac.Mask(np.zeros(7)), r"solid has shape \(7,\)"),
        (lambda: "x > 0", r"mask must be a Mask"),
    ],
)
def test_refusals(mask, message):
    with pytest.raises(pac.InputError, match=message):
        pac.AllenCahn(pac.Grid(16), pac.GaussianKernel(0.3, 0.35), pac.Obstacle(1), mask=mask())


def test_a_value_needs_to_be_admissible_only_in_the_solid():
    sim = pac.Simulation(masked(np.arange(16) > 11, "2 * x - 1"), 0)
    sim.u = -1
    assert sim.u.tolist() == [-1] * 12 + [0, 0.25, 0.5, 0.75]


def test_a_mask_without_a_solid_is_warned_of():
    with pytest.warns(pac.PacWarning, match="there is no solid"):
        pac.Simulation(masked(np.zeros(16)), 0)


def test_a_restore_under_another_mask_says_so_and_keeps_that_mask(tmp_path):
    solid = np.arange(16) < 4
    pac.CheckpointWriter(tmp_path)(pac.Simulation(masked(solid, 1), -0.5))
    sim = pac.Simulation(masked(np.roll(solid, 1), 0.5), 0)
    with pytest.warns(pac.PacWarning, match="mask.solid was .* mask.value was 1.0, and is 0.5"):
        pac.CheckpointWriter(tmp_path).restore(sim)
    assert sim.u.tolist() == [1] + [0.5] * 4 + [-0.5] * 11


def test_levels_choose_the_solid_of_a_file_and_keep_its_size_on_a_finer_grid(tmp_path):
    def solid_from(name, shape, **options):
        mask, grid = pac.Mask(pac.FileField(tmp_path / name, **options)), pac.Grid(shape, boundary="wall")
        return pac.Simulation(pac.AllenCahn(grid, pac.GaussianKernel(1, 1), pac.Obstacle(1), mask=mask), 0).solid

    solid = np.broadcast_to(np.arange(8) < 3, (6, 8))
    np.save(tmp_path / "solid.npy", solid)
    Image.fromarray(solid.T[::-1].astype(np.uint8) * 255).save(tmp_path / "white.png")
    assert np.array_equal(solid_from("solid.npy", (6, 8)), solid)
    assert np.array_equal(solid_from("white.png", (6, 8), levels=[255, 0]), ~solid)
    for name, levels in ("solid.npy", [0, 1]), ("white.png", None):
        assert np.array_equal(solid_from(name, (6, 32), levels=levels, resample=True), solid.repeat(4, axis=1))


@pytest.mark.parametrize("value", ["", "0.5 * x"])
def test_a_run_in_an_image_stack_resumes_without_it(cli, value):
    solid = noise((12, 10, 9)) > 0.4
    for z in range(9):
        Image.fromarray(solid[:, ::-1, z].T.astype(np.uint8) * 255).save(f"slice{z}.png")
    keys = {"mask__solid": "{file = 'slice*.png'}", "mask__value": value, "model__conserve_mass": "true"}
    assert "in a mask" in cli("check", "small.toml", **keys)
    for folder, end in ("straight", 0.2), ("run", 0.1):
        cli("run", "small.toml", "--out", folder, time__end=end, output__interface_area="true", **keys)
    for path in Path().glob("slice*.png"):
        path.unlink()
    cli("check", "small.toml", status=2, **keys)
    assert "mask.value cannot change" in cli("resume", "run", mask__value=1, status=2)
    # Damage to the newest solid must not end the run either.
    with h5py.File(max(Path("run/checkpoints").iterdir()), "r+") as file:
        file["solid"][0, 0, 0] ^= 1
    assert "damaged" in cli("resume", "run", time__end=0.2)
    assert np.array_equal(final_fields("run")["u"], final_fields("straight")["u"])
    run = pac.open_run("run")
    assert all(np.array_equal(run.field("solid", time)[...], solid) for time in run.times)
