"""A released commit as a package of another name, so that it can take turns with this one in one process."""

import io
import re
import subprocess
import sys
import tarfile
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

COMMIT = "6a60e25"
RELEASE = f"release {COMMIT}"
ROOT = Path(__file__).parents[2]

_PACKAGE = ROOT / "build" / "releases" / f"pac_mpi_{COMMIT}"


@cache
def released() -> Any:
    """Return the released package."""
    unpack()
    sys.path.append(str(_PACKAGE.parent))
    return import_module(_PACKAGE.name)


def unpack() -> None:
    """Take the package from the repository's history. Only processes that start later store its compiled loops."""
    if _PACKAGE.exists():
        return
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", COMMIT, "pac_mpi"], timeout=60)
    _PACKAGE.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=_PACKAGE.parent) as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in files:
            if file := files.extractfile(member):
                Path(folder, member.name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, member.name).write_bytes(re.sub(rb"\bpac_mpi\b", _PACKAGE.name.encode(), file.read()))
        # Another rank may have come first.
        with suppress(OSError):
            Path(folder, "pac_mpi").rename(_PACKAGE)
