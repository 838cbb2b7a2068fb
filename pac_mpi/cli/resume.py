"""`pac-mpi resume`."""

from argparse import Namespace
from functools import partial

from pac_mpi.cli.console import Console
from pac_mpi.cli.run import run_job
from pac_mpi.io.run_folder import RunFolder
from pac_mpi.runs.restart import stored_case


def main(arguments: Namespace, console: Console) -> int:
    """Continue the run in a folder."""
    load = partial(stored_case, console.comm, RunFolder(arguments.folder), arguments.settings)
    return run_job(load, arguments.folder, arguments, console, resume=True)
