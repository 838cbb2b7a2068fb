"""What editors, type checkers and `help` see of the package."""

import ast
import inspect
import re
from pathlib import Path

import launch
import pytest

import pac_mpi as pac

MEMBERS = {
    pac.Simulation: "attach run field set_field has_reached phase",
    pac.Grid: "coordinates gather",
    pac.Case: "with_changes simulation",
    pac.CheckpointWriter: "restore",
    pac.DiagnosticsWriter: "rewind sync",
    pac.SnapshotWriter: "rewind",
    pac.Kernel: "__call__ widths symbol_factors",
    pac.Potential: "value slope prox max_curvature",
}
CALLABLES = [getattr(owner, name) for owner, names in MEMBERS.items() for name in names.split()]
CALLABLES += [getattr(pac, name) for name in pac.__all__ if not re.search("Error|Warning|^Case", name)]


def test_type_checkers_see_the_names_that_exist():
    [guarded] = [node for node in ast.parse(Path(pac.__file__).read_text()).body if isinstance(node, ast.If)]
    imported = {alias.name: node.module for node in guarded.body for alias in node.names}
    assert imported == {name: f"pac_mpi.{home}" for home, names in pac._HOMES.items() for name in names.split()}
    assert sorted(imported) == sorted(pac.__all__)


def test_the_import_is_light():
    loaded = launch.python("-c", "import sys, pac_mpi; print(*sys.modules)").stdout.split()
    assert "pac_mpi" in loaded
    assert not {"numpy", "mpi4py", "numba", "pydantic"} & set(loaded)


@pytest.mark.parametrize("public", CALLABLES, ids=lambda each: each.__qualname__)
def test_a_docstring_describes_every_argument(public):
    assert public.__doc__
    for name in inspect.signature(public).parameters.keys() - {"self"}:
        assert re.search(rf"`{name}`|\n +{name}: \S", public.__doc__), name
