"""Files that are either whole or absent, whenever the process or the machine dies."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from pac_mpi.errors import RunError

PARTIAL = ".partial"
NOT_AS_WRITTEN = "it does not read back as written"


class UnreadableError(RunError):
    """A failure to read a file, which says nothing against the file."""

    @classmethod
    def of(cls, path: Path, cause: str) -> Self:
        """Return the error for `path`, with its `cause` and the usual remedy."""
        return cls(
            f"cannot read {path}: {cause}; it may well be sound, and is left as it is. "
            "Check its permissions and the file system, and try again"
        )


def step_path(folder: Path, step: int, suffix: str) -> Path:
    """Return the path of a step's checkpoint or snapshot."""
    return folder / f"step_{step:09d}{suffix}"


def step_files(folder: Path, suffix: str) -> dict[int, Path]:
    """Return the complete files in `folder` by their step, oldest first."""
    names = []
    # Not `glob`, which takes a folder that it cannot read for an empty one.
    with reading(folder), suppress(FileNotFoundError, NotADirectoryError):
        names = os.listdir(folder)
    matches = (re.fullmatch(rf"step_(\d{{9,}}){re.escape(suffix)}", name) for name in names)
    return dict(sorted((int(match[1]), folder / match[0]) for match in matches if match))


def partial_path(path: Path) -> Path:
    """Return the temporary name under which `path` is written."""
    return path.with_name(path.name + PARTIAL)


def remove_partials(folder: Path) -> None:
    """Remove what a killed writer left, including MPI-IO's own lock files beside it."""
    for path in folder.glob(f"*step_*{PARTIAL}*"):
        path.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Wait until a file, or the list of a folder, is on disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def forget_cached(descriptor: int) -> None:
    """Drop a synced file from the page cache, where the system allows, so that it is next read from the disk."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def read_into(descriptor: int, buffer: memoryview, offset: int) -> None:
    """Fill all of `buffer` from `offset`, going on after short reads."""
    while len(buffer):
        if not (count := os.preadv(descriptor, [buffer], offset)):
            raise OSError("it ends before its stated size")
        buffer, offset = buffer[count:], offset + count


def write_at(descriptor: int, data: bytes, offset: int) -> None:
    """Write all of `data` at `offset`, going on after short writes."""
    while data:
        if not (count := os.pwrite(descriptor, data, offset)):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        data, offset = data[count:], offset + count


def require_bytes(descriptor: int, data: bytes, offset: int) -> None:
    """Raise OSError unless the file holds `data` at `offset`."""
    found = bytearray(len(data))
    if os.fstat(descriptor).st_size >= offset + len(data):
        read_into(descriptor, memoryview(found), offset)
    if found != data:
        raise OSError(NOT_AS_WRITTEN)


def store_at(descriptor: int, data: bytes, offset: int) -> None:
    """Write `data`, sync it, and read it back."""
    write_at(descriptor, data, offset)
    os.fsync(descriptor)
    forget_cached(descriptor)
    require_bytes(descriptor, data, offset)


def read_whole(path: Path) -> bytes:
    """Return all bytes of a text file, or none if the file does not exist."""

    def read(descriptor: int) -> bytes:
        data = bytearray(os.fstat(descriptor).st_size)
        read_into(descriptor, memoryview(data), 0)
        return bytes(data)

    with reading(path), suppress(FileNotFoundError, NotADirectoryError), path.open("rb", buffering=0) as file:
        # A crash can leave zeros in a file, and a failing file system can make them up.
        if b"\0" in (data := read(file.fileno())):
            forget_cached(file.fileno())
            if not read(file.fileno()).startswith(data):
                raise OSError("two readings of it differ")
        return data
    return b""


def commit(partial: Path, path: Path) -> None:
    """Rename a partial file, which has been synced, to its final `path`."""
    partial.replace(path)
    # Some network file systems cannot sync a folder, and make the rename durable themselves.
    with suppress(OSError):
        sync(path.parent)


@contextmanager
def replacing(path: Path) -> Iterator[int]:
    """Give the descriptor of a new file for `store_at`. The file replaces `path` atomically after the block."""
    with writing(path):
        try:
            with partial_path(path).open("w+b", buffering=0) as file:
                yield file.fileno()
            commit(partial_path(path), path)
        finally:
            partial_path(path).unlink(missing_ok=True)


def replace_text(path: Path, text: str) -> None:
    """Write a small file atomically. It has its name only once it has read back."""
    with replacing(path) as descriptor:
        store_at(descriptor, text.encode(), 0)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read into an error for the user."""
    try:
        yield
    except OSError as error:
        raise UnreadableError.of(path, error.strerror or str(error)) from error


@contextmanager
def writing(path: Path, kinds: type[Exception] | tuple[type[Exception], ...] = OSError) -> Iterator[None]:
    """Turn a failure to write into an error for the user."""
    try:
        yield
    except RunError:
        raise
    except kinds as error:
        code = getattr(error, "errno", None)
        raise RunError(
            f"cannot write {path}: {os.strerror(code) if code else error}; free some disk space or quota, or make "
            "the folder writable, and resume: earlier checkpoints are untouched"
        ) from error
