"""A text file of entries between a head and a tail, which takes one more at a constant cost and is always whole.

Blanks before the tail leave room. An entry takes the place of some, by one write within one page, which a kill
cannot cut short. When they run out, the file is replaced by one that is an eighth larger. Its bytes depend on its
entries alone.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pac_mpi.io.storage.durable import read_whole, replace_text, store_at, write_at

_PAGE = 4096


class GrowingList:
    """A file whose entries are lines of ASCII, with `separator` before all but the first. For one rank to use."""

    def __init__(self, path: Path, head: str, separator: str, tail: str) -> None:
        self.path, self._head, self._separator, self._tail = path, head, separator, f"\n{tail}\n"
        self._end = 0
        """The offset at which the blanks begin, or 0 if that is not known."""

    def stored(self) -> list[str]:
        """Return the lines of the file, without separators."""
        lines = read_whole(self.path).decode(errors="replace").split("\n")
        return [line.strip().removeprefix(self._separator) for line in lines]

    def replace(self, entries: Iterable[str]) -> None:
        """Write the file anew."""
        self._end, parts, end = 0, [self._head], len(self._head)
        for entry in entries:
            start, line = self._place(entry, end)
            parts += [" " * (start - end), line]
            end = start + len(line)
        replace_text(self.path, "".join(parts).ljust(self._size(end) - len(self._tail)) + self._tail)
        self._end = end

    def append(self, entry: str) -> bool:
        """Add `entry` in place, and return whether that worked. If it did not, call `replace`."""
        start, line = self._place(entry, self._end)
        size = self._size(start + len(line))
        if not self._end or len(line) > _PAGE or size != self._size(self._end):
            return False
        with suppress(OSError), self.path.open("r+b", buffering=0) as file:
            if os.fstat(file.fileno()).st_size == size:
                try:
                    store_at(file.fileno(), line.encode(), start)
                except OSError:
                    write_at(file.fileno(), b" " * len(line), start)
                    raise
                self._end = start + len(line)
                return True
        return False

    def _place(self, entry: str, end: int) -> tuple[int, str]:
        """Return the offset, at `end` or on the next page, and the text with which `entry` is stored."""
        line = f"\n{self._separator * (end > len(self._head))}{entry}"
        return (end if end % _PAGE + len(line) <= _PAGE else end + -end % _PAGE), line

    def _size(self, end: int) -> int:
        """Return the size of a file whose entries reach `end`, with its room for more."""
        needed = end + len(self._tail)
        return needed + -needed % max(_PAGE, 1 << max(0, needed.bit_length() - 4))
