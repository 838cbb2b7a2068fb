"""States on bricks, in files that all ranks write and read together."""

import numpy as np
import pytest
from mpi4py import MPI
from on_bricks import SHAPES, SOLID, drop, grains, shown

import pac_mpi as pac
from pac_mpi.grid.decomposition import all_layouts
from pac_mpi.io.results import Frame
from pac_mpi.io.storage import chunks, shared_file

pytestmark = pytest.mark.filterwarnings("ignore::pac_mpi.PacWarning")
on_four_ranks = pytest.mark.parametrize("comm", [4], indirect=True)

MAKERS = {"drop": drop, "grains": grains}


def whole(sim):
    return {name: sim.grid.comm.bcast(sim.grid.gather(field)) for name, field in shown(sim).items()}


def layouts_of(shape, comm):
    """The two layouts that divide the first and the last axis most, and one between."""
    layouts = all_layouts(shape, comm.size)
    return list(dict.fromkeys([layouts[0], layouts[len(layouts) // 2], layouts[-1]]))


@pytest.mark.parametrize(("ndim", "comm"), [(2, 3), (3, 4)], indirect=["comm"])
@pytest.mark.parametrize("kind", MAKERS)
def test_restart_on_any_layout(comm, shared_path, kind, ndim):
    def make(ranks, layout, *start, **options):
        return MAKERS[kind](
            SHAPES[ndim], *start, mask=pac.Mask(SOLID), dt=0.1, comm=ranks, process_grid=layout, **options
        )

    layouts = layouts_of(SHAPES[ndim], comm)
    first = make(comm, layouts[-1])
    first.run(0.3)
    pac.CheckpointWriter(shared_path)(first)
    stored = whole(first)
    first.run(0.5)
    later = whole(first)
    for name, field in Frame(shared_path / "step_000000003.h5").fields.items():
        assert abs(field[...] - stored[name]).max() < 1e-15
    others = [make(comm, layout, 1) for layout in layouts] + [make(MPI.COMM_SELF, None, 1)]
    for again in others + ([make(comm, layouts[0], 1, engine="stencil")] if kind == "drop" else []):
        assert pac.CheckpointWriter(shared_path).restore(again)
        assert all(np.array_equal(field, stored[name]) for name, field in whole(again).items())
        again.run(0.5)
        allowed = 0 if again is others[len(layouts) - 1] else 1e-12
        assert all(abs(1 * field - later[name]).max() <= allowed for name, field in whole(again).items())
    if kind == "drop":
        pac.CheckpointWriter(shared_path / "dense")(again)
        assert pac.CheckpointWriter(shared_path / "dense").restore(first)
        assert np.array_equal(whole(first)["u"], whole(again)["u"])


@on_four_ranks
@pytest.mark.parametrize("kind", MAKERS)
@pytest.mark.parametrize("shape", [SHAPES[3], (40, 1, 21), (9, 5)], ids=str)
def test_snapshots_whose_chunks_are_cut_by_the_ranks(comm, shared_path, monkeypatch, kind, shape):
    monkeypatch.setattr(chunks, "CHUNK_POINTS", 512)
    for number, layout in enumerate(layouts_of(shape, comm)):
        sim, stride = MAKERS[kind](shape, comm=comm, process_grid=layout), (1, 3, 7)[number]
        pac.SnapshotWriter(folder := shared_path / str(number), stride=stride)(sim)
        stored = Frame(folder / "step_000000000.vtkhdf").fields
        for name, field in whole(sim).items():
            assert np.array_equal(stored[name], field[(slice(None, None, stride),) * len(shape)])


@on_four_ranks
@pytest.mark.parametrize("writer", [pac.CheckpointWriter, pac.SnapshotWriter])
def test_a_write_that_one_rank_loses_leaves_no_file(comm, shared_path, monkeypatch, writer):
    sim = grains(SHAPES[2], comm=comm)
    monkeypatch.setattr(chunks, "CHUNK_POINTS", 64)
    if comm.rank == comm.size - 1:
        monkeypatch.setattr(shared_file._ThroughMpiIo, "write_at", lambda *arguments: None)
    with pytest.raises(pac.RunError, match="does not read back as written"):
        writer(shared_path)(sim)
    comm.Barrier()
    assert not list(shared_path.iterdir())
