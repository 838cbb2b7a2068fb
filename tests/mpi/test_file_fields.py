"""Input files on several ranks: each gets its block, and all get the same refusals."""

import warnings

import numpy as np
import pytest
from file_samples import numbered, vtk_image, write_with_itk, write_with_vtk
from scipy.io import savemat

import pac_mpi as pac
from pac_mpi.grid.decomposition import all_layouts

SHAPE = (7, 5, 6)
VALUES = numbered(SHAPE)


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    """So that every rank reads some of a small file."""
    monkeypatch.setattr("pac_mpi.io.file_field._READ_POINTS", 30)
    monkeypatch.setattr("pac_mpi.io.storage.file_order.LONG_RUN_POINTS", 10)


def fill(comm, path, shape=SHAPE, layout=None, **options):
    grid = pac.Grid(shape, [(0, size) for size in SHAPE], comm=comm, process_grid=layout, boundary="wall")
    pac.FileField(path, **options).fill("u", grid, field := grid.zeros(), (-np.inf, np.inf))
    return field, grid.local_slices


def test_turned_volumes_and_their_labels(comm, shared_path):
    if comm.rank == 0:
        # The file's i runs down y, its j along z, and its k along x.
        turned, direction = VALUES[:, ::-1].transpose(1, 2, 0), (0, 0, 1, -1, 0, 0, 0, 1, 0)
        write_with_vtk(shared_path / "a.vti", vtk_image(turned, direction=direction))
        for name in "a.mha", "a.nrrd":
            write_with_itk(shared_path / name, turned, Direction=direction)
        savemat(shared_path / "a.mat", {"A": VALUES})
        np.savez(shared_path / "a.npz", VALUES)
    comm.Barrier()
    chosen = np.where(np.isin(VALUES, [0, 77, 209]), 1, -1).repeat(2, 0).repeat(3, 2)
    for name in "a.vti", "a.mha", "a.nrrd", "a.mat", "a.npz":
        for layout in all_layouts(SHAPE, comm.size):
            field, block = fill(comm, shared_path / name, layout=layout)
            assert np.array_equal(field, VALUES[block])
        field, block = fill(comm, shared_path / name, chosen.shape, label=[0, 77, 209], resample=True)
        assert np.array_equal(field, chosen[block])
    with warnings.catch_warnings(action="error"), pytest.raises(pac.PacWarning, match="has the label 210;"):
        fill(comm, shared_path / "a.npz", label=[0, 209, 210])


def test_one_fraction_makes_every_rank_interpolate(comm, shared_path):
    values = np.where(VALUES % 2, 9.0, 1.0)
    values[-1, -1, -1] = 8.5
    if comm.rank == 0:
        np.save(shared_path / "a.npy", values)
    comm.Barrier()
    field, _ = fill(comm, shared_path / "a.npy", (7, 5, 12), threshold=1.5, resample=True)
    assert (field[..., 1:] == 1).all()


@pytest.mark.parametrize("place", [0.1, 0.5, 0.95])
def test_damage_anywhere_in_an_npz_stops_all_ranks(comm, shared_path, place):
    path = shared_path / "a.npz"
    if comm.rank == 0:
        np.savez(path, np.ones((20, 20, 20), "u1"))
        data = bytearray(path.read_bytes())
        data[int(place * len(data))] = 0
        path.write_bytes(data)
    comm.Barrier()
    with pytest.raises(pac.InputError, match=r"a\.npz.*(checksum|CRC)"):
        fill(comm, path, (20, 20, 20))
