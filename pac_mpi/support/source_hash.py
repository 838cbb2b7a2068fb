"""One hash of all the source that a module's code can depend on within its package."""

import hashlib
import os
import re
import sys
import time
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

# Parsing every file would slow each start. A match inside a string only adds a file to the hash.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|.*)", re.MULTILINE)


def _process_start() -> float:
    """Return the time at which this process started, or the present time on a system that does not tell."""
    try:
        ticks = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[19]) + 1
        return time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) + ticks / os.sysconf("SC_CLK_TCK")
    except (OSError, AttributeError):
        return time.time()


_STARTED = _process_start()


def source_hash(module: str) -> str | None:
    """Return a hash of a loaded module's file, and of those of its package that it imports, directly or not.

    Return None if a file is missing or has changed since this process started, as the loaded code may then differ.
    """
    package, digests, pending = module.partition(".")[0], {}, [module]
    while pending:
        name = pending.pop()
        if name in digests or name.partition(".")[0] != package:
            continue
        try:
            digests[name], imported = _read(name, path := _path_of(name))
            if path and os.stat(path).st_ctime >= _STARTED:
                return None
        except (OSError, ImportError):
            return None
        pending += imported
    return digest(str(sorted(digests.items())).encode()) if digests[module] else None


def digest(data: bytes) -> str:
    """Return the SHA-256 of `data`, in hexadecimal."""
    return hashlib.sha256(data).hexdigest()


def _path_of(name: str) -> str | None:
    """Return the file of a module that may not be loaded yet, or None if `name` is no module or has no file."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__file__", None)
    return _find(name)


@cache
def _find(name: str) -> str | None:
    package, *parts = name.split(".")
    stems = [os.path.join(folder, *parts) for folder in getattr(sys.modules.get(package), "__path__", ())]
    return next(filter(os.path.isfile, (stem + end for stem in stems for end in (".py", f"{os.sep}__init__.py"))), None)


@cache
def _read(name: str, path: str | None) -> tuple[str, list[str]]:
    """Return the digest of a module's file, and the names of the modules that it may import."""
    if path is None:
        return "", []
    if not path.endswith(".py"):
        raise FileNotFoundError(f"{name} has no source")
    text = Path(path).read_bytes()
    parent = name if path.endswith("__init__.py") else name.rpartition(".")[0]
    return digest(text), list(_imports(text.decode(errors="replace"), parent))


def _imports(text: str, parent: str) -> Iterator[str]:
    package = parent.partition(".")[0]
    for origin, listed in _IMPORT.findall(text):
        names = re.findall(r"[\w.]+", listed)
        if not origin:
            yield from names
        elif (origin := resolve_name(origin, parent)).partition(".")[0] == package:
            yield origin
            if not (path := _path_of(origin)) or path.endswith("__init__.py"):
                yield from (f"{origin}.{name}" for name in names)
