"""No compiled loop reads or writes outside its arrays. tools/test-guards tries more shapes, widths and ranks."""

import ast
import signal
from pathlib import Path

import launch
import pytest

TESTS = Path(__file__).parent
PRELUDE = f"""
import resource, sys
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
sys.path.insert(0, {str(TESTS)!r})
import guard_pages, numpy as np, pac_mpi as pac
"""


def test_every_loop_is_reached_and_stays_within_its_arrays():
    result = launch.python(TESTS / "guarded_runs.py", "--precisions", "double", ranks=2, timeout=600)
    assert result.returncode == 0, result.stdout[-1500:] + result.stderr
    assert "stayed within their arrays" in result.stdout


def test_every_loop_is_made_on_import_where_the_guards_can_count_it():
    def called(tree):
        return {ast.unparse(node.func).rpartition(".")[2] for node in ast.walk(tree) if isinstance(node, ast.Call)}

    for path in (TESTS.parent / "pac_mpi").rglob("*.py"):
        text = path.read_text()
        if path.parent.name != "support" or path.stem not in ("compiled", "loop_cache", "vectors"):
            assert "njit" not in text, path
        if "compiled" in text or "vector_loop" in text:
            bodies = [
                line for node in ast.walk(ast.parse(text)) if isinstance(node, ast.FunctionDef) for line in node.body
            ]
            assert not any(called(line) & {"compiled", "vector_loop"} for line in bodies), path


@pytest.mark.parametrize(
    "fault",
    [
        # Release 6a60e25 paired a layout of real modes with a complex spectrum, for walls on x and z alone.
        "from pac_mpi.operators.spectral.transform import Transform\n"
        "Transform.mode_type, guard_pages.side = np.dtype(complex), 'end'\n"
        "grid = pac.Grid((4, 1, 12), boundary='wall')\n"
        "from pac_mpi.operators.spectral import make_transform\n"
        "transform, field = make_transform(grid), grid.zeros()\n"
        "print('ready', flush=True)\n"
        "transform.filter(field, lambda rows, modes: modes)",
        "from pac_mpi.operators.stencil.loops import banded, filter_line\n"
        "line, band, out = np.zeros(999), banded(np.ones(3)), np.zeros(999)\n"
        "filter_line(line[9:], 0, 1, band, out)\n"
        "print('ready', flush=True)\n"
        "filter_line(line[9:], -1, 1, band, out)",
    ],
    ids=["the released overrun", "one number before a part of an array"],
)
def test_the_guards_catch(fault):
    result = launch.python("-c", f"{PRELUDE}guard_pages.install()\n{fault}")
    assert result.stdout == "ready\n" and result.returncode in (-signal.SIGSEGV, -signal.SIGBUS), result.stderr
