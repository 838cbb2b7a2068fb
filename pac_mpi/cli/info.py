"""`pac-mpi info`."""

from argparse import Namespace
from pathlib import Path

from pac_mpi.cli.console import Console
from pac_mpi.errors import InputError, PacError, RunError
from pac_mpi.io.formats import snapshot
from pac_mpi.io.formats.checkpoint import verify_checkpoint
from pac_mpi.io.run_folder import RunFolder
from pac_mpi.io.storage.durable import read_whole
from pac_mpi.io.storage.reading import verify
from pac_mpi.io.storage.table import read_rows
from pac_mpi.support.parallel import on_root


def main(arguments: Namespace, console: Console) -> int:
    """Describe and verify a run or one of its files. The status is 1 if anything is damaged or unreadable."""
    path: Path = arguments.path
    exists, is_folder = on_root(console.comm, lambda: (path.exists(), path.is_dir()))
    if not exists:
        raise InputError(f"there is no {path}; give a run's folder, a checkpoint or a snapshot")
    if is_folder:
        sound = _describe_run(RunFolder(path), console)
    elif path.suffix == snapshot.SUFFIX:
        sound = _describe_snapshots([path], console)
    else:
        sound = _describe_checkpoint(path, console, with_case=True)
    return 0 if sound else 1


def _describe_run(folder: RunFolder, console: Console) -> bool:
    on_root(console.comm, lambda: _describe_case_and_diagnostics(folder, console))
    sound = [_describe_snapshots(on_root(console.comm, folder.snapshot_paths), console)]
    paths = on_root(console.comm, folder.checkpoint_paths)
    sound += [_describe_checkpoint(path, console, with_case=False) for path in paths]
    for path in on_root(console.comm, folder.damaged_paths):
        console.say(f"{path}: set aside by an earlier restart")
    if not paths:
        sound.append(not on_root(console.comm, folder.has_held_checkpoint))
        console.say("no checkpoint yet" if sound[-1] else "damaged: the run's checkpoints are missing")
    return all(sound)


def _describe_case_and_diagnostics(folder: RunFolder, console: Console) -> None:
    folder.require_run()
    if case := read_whole(folder.case):
        console.say(case.decode(errors="replace"))
    columns, rows = read_rows(folder.diagnostics)
    last = ", ".join(f"{name} = {value}" for name, value in zip(columns[:4], rows[-1], strict=False)) if rows else ""
    console.say(f"diagnostics: {len(rows)} rows{', the last with ' + last if rows else ''}")


def _describe_checkpoint(path: Path, console: Console, with_case: bool) -> bool:
    try:
        header = verify_checkpoint(console.comm, path)
    except RunError as error:
        console.say(str(error))
        return False
    if with_case and header.case:
        console.say(header.case)
    console.say(
        f"{path}: sound; step {header.step}, t = {header.time:g}, shape {header.shape}, {header.precision} "
        f"precision, format_version {header.format_version}, written by pac_mpi {header.written_by}; checksums "
        + ", ".join(f"{name} {checksum}" for name, checksum in header.checksums.items())
    )
    return True


def _describe_snapshots(paths: list[Path], console: Console) -> bool:
    headers = []
    for path in paths:
        try:
            headers.append(verify(console.comm, path, snapshot.read_header))
        except PacError as error:
            console.say(str(error))
    line, verified = f"snapshots: {len(headers)}", sum(bool(header.checksums) for header in headers)
    if headers:
        line += f", from t = {headers[0].time:g} to {headers[-1].time:g}; {verified} sound"
    if verified < len(headers):
        line += f", and {len(headers) - verified} from an older pac_mpi, without checksums to verify"
    console.say(line)
    return len(headers) == len(paths)
