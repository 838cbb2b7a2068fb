"""`pac-mpi run`."""

from argparse import Namespace
from pathlib import Path

from pac_mpi.case.loading import parse_case, read_source
from pac_mpi.cli.console import Console
from pac_mpi.cli.job import Job
from pac_mpi.errors import InputError
from pac_mpi.parallel import on_root


def main(arguments: Namespace, console: Console) -> int:
    """Run a case in its folder."""
    case = parse_case(on_root(console.comm, lambda: read_source(arguments.case)), arguments.settings)
    job = Job(case, arguments.out or Path("runs", Path(arguments.case).stem), arguments, console)
    with job.locked():
        if arguments.resume:
            return job.resume()
        if not arguments.overwrite and on_root(console.comm, job.folder.holds_run):
            raise InputError(
                f"{job.folder.path} already holds a run; add --resume to continue it or --overwrite to replace "
                "it, or choose another --out"
            )
        return job.start()
