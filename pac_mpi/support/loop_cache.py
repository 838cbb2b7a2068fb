"""Compiled loops on disk, each in one file that is named after all that went into it.

Numba's own cache writes its index before its data, so a full disk pairs a new index with old code. It also makes a
file to probe its folder at every start, ignores a folder that it cannot write, and sees no helper in another file.

Only this module uses the private names of Numba's cache. If they change, `compiled` does without it.
"""

import os
import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite.binding
import numba

from pac_mpi.support import processor
from pac_mpi.support.source_hash import digest

_SUFFIX = ".loop"
_CLAIM_SECONDS = 60
_SETTINGS = "BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"


class LoopCache:
    """Stands in for Numba's cache of `function`, compiled as `variant` says. Reading it writes nothing.

    `source` is the `source_hash` of the function's module.
    """

    def __init__(self, function: FunctionType, source: str, variant: str) -> None:
        self._function, self._path = function, Path(function.__code__.co_filename)
        build = f"{function.__qualname__} {function.__code__.co_firstlineno} {variant} {_platform()}"
        self._source, self._build = source[:16], digest(build.encode())[:16]
        self._file = f"{self._path.stem}.{self._source}.{self._build}{_SUFFIX}"

    def dispatcher(self, options: dict[str, Any]) -> Any:
        """Return Numba's dispatcher of the function, which compiles through this cache."""
        own = self._function
        renamed = FunctionType(own.__code__, own.__globals__, None, own.__defaults__)
        # Loops from different processes meet in this one, where no two may have the same symbol.
        renamed.__qualname__ = f"{own.__name__}_{self._source}{self._build}"
        loop = numba.njit(**options)(renamed)
        if not hasattr(loop, "_cache"):
            raise AttributeError("a dispatcher has no _cache")
        loop._cache = self  # noqa: SLF001
        return loop

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored loop, or None. Numba calls this before it compiles."""
        from numba.core import compiler, runtime

        for folder in self._folders():
            if data := self._stored(folder):
                # All that compiled code needs. Refreshing the context would import the whole compiler.
                runtime.rtsys.initialize(context)
                return compiler.CompileResult._rebuild(context, *pickle.loads(data))  # noqa: SLF001
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store a loop in the first folder that has room, unless it holds addresses of this process."""
        from numba.core import serialize

        if result.library.has_dynamic_globals:
            return
        data = serialize.dumps(result._reduce())  # noqa: SLF001
        for folder in self._folders():
            with suppress(OSError):
                if not self._stored(folder):
                    self._store(folder, data)
                return

    def _stored(self, folder: Path) -> bytes | None:
        with suppress(OSError):
            checksum, _, data = (folder / self._file).read_bytes().partition(b"\n")
            if checksum == digest(data).encode():
                return data
        return None

    def _store(self, folder: Path, data: bytes) -> None:
        """Write the loop's file, unless another rank has claimed that. The claim of a rank that dies soon lapses."""
        folder.mkdir(parents=True, exist_ok=True)
        partial = folder / f"{self._file}.{int(time.time()) // _CLAIM_SECONDS}"
        try:
            file = partial.open("xb")
        except FileExistsError:
            return
        try:
            with file:
                self._remove_stale(folder)
                file.write(digest(data).encode() + b"\n" + data)
            partial.replace(folder / self._file)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise

    def _folders(self) -> Iterator[Path]:
        """Yield the folders in which Numba's own cache would look, in its order."""
        home = self._path.parent
        own = f"{home.name}_{digest(bytes(home))[:12]}"
        if numba.config.CACHE_DIR:
            yield Path(numba.config.CACHE_DIR, own)
        yield home / "__pycache__"
        yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba", own)

    def _remove_stale(self, folder: Path) -> None:
        """Remove the loops of this module that were compiled from other source."""
        for path in folder.glob(f"{self._path.stem}.*.*{_SUFFIX}*"):
            if not path.name.startswith(f"{self._path.stem}.{self._source}."):
                path.unlink(missing_ok=True)


def _platform() -> str:
    """Describe the compiler and its target. The host counts only as far as it is the target."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    target = llvmlite.binding.get_process_triple(), processor.NAME, processor.FEATURES, processor.REGISTER_BYTES
    return f"{versions} {target} {[getattr(numba.config, name, None) for name in _SETTINGS]}"
