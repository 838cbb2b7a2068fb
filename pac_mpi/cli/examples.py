"""`pac-mpi examples`."""

from argparse import Namespace

from pac_mpi.case.bundled import examples, find_example
from pac_mpi.case.values import suggest
from pac_mpi.cli.console import Console
from pac_mpi.errors import InputError


def main(arguments: Namespace, console: Console) -> int:
    """List the bundled cases, or print one."""
    if arguments.name is None:
        console.table({name: text.partition("\n")[0].lstrip("# ") for name, text in examples().items()})
    elif text := find_example(arguments.name):
        console.say(text.rstrip())
    else:
        raise InputError(f"there is no example {arguments.name}; {suggest(arguments.name, list(examples()), 'names')}")
    return 0
