"""A CSV file that grows by steps, and can be wound back to one."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from pac_mpi.io.storage.durable import read_whole, replace_text, require_bytes, sync, write_at, writing


def read_rows(path: Path) -> tuple[list[str], list[list[str]]]:
    """Return the columns' names and the rows, without any that a crash or a running job has left unfinished."""
    text = read_whole(path).decode(errors="replace").replace("\r\n", "\n")
    columns, *rows = [line.split(",") for line in text.split("\n")[:-1]] or [[]]
    return columns, [row for row in rows if len(row) == len(columns) and row[0].isdecimal()]


class StepTable:
    """A CSV file whose first column is the step. For one rank to use."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._columns: list[str] = []
        self._last_step = -1

    def rewind(self, step: int) -> None:
        """Continue the file after `step`, dropping later rows."""
        columns, rows = read_rows(self.path)
        kept = [row for row in rows if int(row[0]) <= step]
        columns = columns if kept else []
        if self.path.exists() and self.path.stat().st_size != len(_lines([columns, *kept] if kept else [])):
            self._rewrite(columns, kept)
        self._columns, self._last_step = columns, int(kept[-1][0]) if kept else -1

    def append(self, rows: Sequence[Mapping[str, float]]) -> None:
        """Add the rows of one step at full precision, in place of any of that step. A failure adds none."""
        if not rows:
            return
        if rows[0]["step"] <= self._last_step:
            self.rewind(int(rows[0]["step"]) - 1)
        if added := [name for name in rows[0] if name not in self._columns]:
            self._rewrite(self._columns + added, ([*row, *[""] * len(added)] for row in read_rows(self.path)[1]))
            self._columns += added
        data = _lines([str(row.get(name, "")) for name in self._columns] for row in rows).encode()
        with writing(self.path), self.path.open("r+b", buffering=0) as file:
            end = file.seek(0, os.SEEK_END)
            try:
                write_at(file.fileno(), data, end)
                require_bytes(file.fileno(), data, end)
            except OSError:
                file.truncate(end)
                raise
        self._last_step = int(rows[0]["step"])

    def sync(self) -> None:
        """Wait until the rows are on disk."""
        with writing(self.path):
            if self.path.exists():
                sync(self.path)

    def _rewrite(self, columns: list[str], rows: Iterable[list[str]]) -> None:
        with writing(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
        replace_text(self.path, _lines([columns, *rows]) if columns else "")


def _lines(rows: Iterable[list[str]]) -> str:
    return "".join(",".join(row) + "\n" for row in rows)
