"""The cache of compiled loops never runs old code, and a warm one is only read."""

import importlib
import sys
from typing import Annotated, NamedTuple

import launch
import numpy as np
import pytest
from numba.core import compiler

import pac_mpi as pac
from pac_mpi.support import compiled, loop_cache, source_hash

FILES = {
    "loops": """
from pac_mpi.support.compiled import compiled
from mine.helpers import doubled, shift

@compiled("float64(real[::1])")
def helped(values):
    return doubled(values[0]) + shift() + 100
""",
    # The constant is two imports away, and only a method of a class reads it.
    "helpers": """
from numba import extending, types
from pac_mpi.support.compiled import inlined
from . import constants

@inlined
def doubled(value):
    return 2 * value

class Emitter:
    def emit(self, context, *_):
        return context.get_constant(types.intp, constants.VECTOR_BYTES)

@extending.intrinsic
def shift(typing):
    return types.intp(), Emitter().emit
""",
    "constants": "VECTOR_BYTES = 10",
    "apart": """
from pac_mpi.support.compiled import compiled

@compiled("float64(real[::1])")
def alone(values):
    return values[0]
""",
}
# Prints the results, and how often a loop was opened for writing.
START = """
import os, pathlib, resource, sys, llvmlite.binding, numpy as np
{before}
from mine import apart, loops
{after}
written = []
sys.addaudithook(lambda event, what: event == "open" and what[2] & (os.O_WRONLY | os.O_RDWR) and written.append(what))
print(loops.helped(np.ones(1)), apart.alone(np.ones(1)), len(written))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "mine").mkdir()
    for name, text in FILES.items():
        (tmp_path / f"mine/{name}.py").write_text(text)

    def run(before="", after="", **env):
        env |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "home")}
        result = launch.python("-B", "-c", START.format(before=before, after=after), cwd=tmp_path, env=env)
        assert result.returncode == 0, result.stderr
        return [float(word) for word in result.stdout.split()]

    return run


def test_edits_a_full_quota_and_damage(start, tmp_path):
    assert start() == [112, 1, 2]
    (tmp_path / "mine/constants.py").write_text("VECTOR_BYTES = 20")
    assert start(after="resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))")[:2] == [122, 1]
    # This process has loaded the 20, so it must store nothing under the hash of the 30.
    assert start(after="pathlib.Path('mine/constants.py').write_text('VECTOR_BYTES = 30')") == [122, 1, 0]
    assert start() == [132, 1, 1]
    first, _ = tmp_path.rglob("*.loop*")
    first.write_bytes(first.read_bytes()[:-500] + bytes(500))
    assert start() == [132, 1, 1]


def test_a_cache_for_a_generic_processor_serves_any_other(start):
    other = "llvmlite.binding.get_host_cpu_name = lambda: 'nehalem'\n"
    other += "llvmlite.binding.get_host_cpu_features = llvmlite.binding.FeatureMap"
    assert start(NUMBA_CPU_NAME="generic") == [112, 1, 2]
    assert start(before=other, NUMBA_CPU_NAME="generic") == [112, 1, 0]
    assert start() == [112, 1, 2]


@pytest.mark.parametrize(
    "statement",
    [
        "import own.inner.deep",
        "import os, own.inner.deep as deep",
        "from own.inner import deep",
        "from own.inner import (\n    NAME,\n    deep,\n)",
        "from .inner.deep import VALUE",
        "def later():\n    from own.inner.deep import VALUE",
    ],
)
def test_the_hash_follows_every_form_of_import_and_nothing_else(tmp_path, monkeypatch, statement):
    def hash_with(deep, unrelated):
        files = {"top": statement, "other": unrelated, "inner/__init__": "NAME = 0", "inner/deep": deep}
        for name, text in files.items():
            (tmp_path / f"own/{name}.py").write_text(text)
        source_hash._read.cache_clear()
        source_hash._find.cache_clear()
        importlib.import_module("own.top")
        return source_hash.source_hash("own.top")

    (tmp_path / "own/inner").mkdir(parents=True)
    monkeypatch.syspath_prepend(tmp_path)
    try:
        assert hash_with("VALUE = 1", "") is None
        monkeypatch.setattr(source_hash, "_STARTED", np.inf)
        assert hash_with("VALUE = 1", "") == hash_with("VALUE = 1", "# edited") != hash_with("VALUE = 2", "")
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "own"]:
            del sys.modules[name]


class Line(NamedTuple):
    slope: Annotated[float, "real"]
    offsets: Annotated[np.ndarray, "real[::1]"]


def on_line(values, line: Line):
    slope, offsets = line
    return slope * values[0] + offsets[0]


def test_loops_are_compiled_plainly_if_numbas_private_names_go(monkeypatch):
    monkeypatch.delattr(compiler.CompileResult, "_reduce")
    monkeypatch.setattr(source_hash, "_STARTED", np.inf)
    compiled._warn_of_no_cache.cache_clear()
    with pytest.warns(pac.PacWarning, match="compiled loops cannot be stored"):
        assert compiled.compiled("real(real[::1], Line)")(on_line)(np.full(1, 3.0), Line(2.0, np.ones(1))) == 7


def test_closures_of_one_function_keep_their_own_values():
    def adding(number):
        return compiled.compiled("real(real[::1])")(lambda values: values[0] + number)

    assert [adding(number)(np.ones(1)) for number in (1, 2)] == [2, 3]


def test_of_many_ranks_that_compile_a_loop_one_stores_it(tmp_path, monkeypatch):
    cache, listings = loop_cache.LoopCache(lambda values: 0, "source", "variant"), []

    def meanwhile(folder):
        listings.append(folder)
        cache._store(folder, b"the second rank's")

    monkeypatch.setattr(loop_cache, "_CLAIM_SECONDS", 10**12)
    monkeypatch.setattr(cache, "_remove_stale", meanwhile)
    cache._store(tmp_path, b"the first rank's")
    assert cache._stored(tmp_path) == b"the first rank's"
    assert len(listings) == len(list(tmp_path.iterdir())) == 1
