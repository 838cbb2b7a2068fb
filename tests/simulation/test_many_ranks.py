"""Runs on 5 to 8 ranks against those on one. They share one launch, since starting 8 ranks is dear."""

import os
from pathlib import Path

import launch
import numpy as np
import pytest
from mpi4py import MPI
from setups import final_fields
from simulation import many_ranks

import pac_mpi as pac

# Round-off, as docs/formats.md and docs/steps.md promise it. Adaptive steps magnify it.
ALLOWED = {"cahn-hilliard": 1e-10, "default steps": 1e-5}


@pytest.mark.filterwarnings("ignore::pac_mpi.PacWarning")
def test_5_to_8_ranks_agree_with_one_and_7_resume_what_8_wrote(tmp_path):
    # These go first: they fill the cache of compiled loops, which 8 ranks would otherwise each compile.
    expected = [many_ranks.result(row, MPI.COMM_SELF) for row in many_ranks.ROWS]
    many_ranks.write_case(tmp_path)
    for name in many_ranks.RESTARTS:
        pac.run_case(many_ranks.restart_case(tmp_path, name, 0.12), tmp_path / "alone" / name)

    path = os.pathsep.join(str(Path(module.__file__).parents[1]) for module in (many_ranks, pac))
    job = launch.python("-m", many_ranks.__name__, tmp_path, ranks=8, env={"PYTHONPATH": path}, timeout=400)
    assert job.returncode == 0, job.stdout + job.stderr

    for number, (row, alone) in enumerate(zip(many_ranks.ROWS, expected, strict=True)):
        with np.load(tmp_path / f"{number}.npz") as found:
            assert found.keys() == alone.keys()
            for name in alone:
                assert found[name] == pytest.approx(alone[name], abs=ALLOWED.get(row["problem"], 1e-12)), (name, row)

    for name in many_ranks.RESTARTS:
        folders, allowed = (tmp_path / name, tmp_path / "alone" / name), ALLOWED.get(name, 1e-12)
        (shared, alone), (found, fields) = map(pac.open_run, folders), map(final_fields, folders)
        assert found.keys() == fields.keys()
        assert all(found[field] == pytest.approx(fields[field], abs=allowed) for field in fields), name
        assert shared.diagnostics["energy"] == pytest.approx(alone.diagnostics["energy"], abs=allowed), name
        assert shared.field(time=0.1)[...] == pytest.approx(alone.field(time=0.1)[...], abs=allowed), name
