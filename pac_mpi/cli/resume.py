"""`pac-mpi resume`."""

import math
from argparse import Namespace

from pac_mpi.case.loading import CaseSource, parse_case, read_source
from pac_mpi.cli.console import Console
from pac_mpi.cli.job import Job, checkpointed_case
from pac_mpi.io.run_folder import RunFolder
from pac_mpi.parallel import on_root


def main(arguments: Namespace, console: Console) -> int:
    """Continue the run in a folder."""
    folder, settings = RunFolder(arguments.folder), arguments.settings

    def stored_case() -> CaseSource:
        folder.require_run()
        # case.toml has the settings of the last start, which may not have reached a checkpoint.
        return read_source(folder.case) if folder.case.exists() else checkpointed_case(folder)

    source = on_root(console.comm, stored_case)
    if math.prod(parse_case(source).parallel.process_grid or [console.comm.size]) != console.comm.size:
        settings = ["parallel.process_grid=", *settings]
    job = Job(parse_case(source, settings), folder.path, arguments, console)
    with job.locked():
        return job.resume()
