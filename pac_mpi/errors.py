"""The errors that users meet."""


class PacError(Exception):
    """A failure whose message names the cause and the remedy, so that it needs no traceback."""


class InputError(PacError, ValueError):
    """Bad input. The command line exits with status 2.

    Args:
        cause: What is wrong, and the remedy. With a `key`, it is the rest of a sentence that begins with that key.
        key: The argument or case key at fault, by which a case file can point to its line.
    """

    def __init__(self, cause: str = "", *, key: str | None = None) -> None:
        super().__init__(cause if key is None else f"{key} {cause}")
        self.cause, self.key = cause, key


class RunError(PacError, RuntimeError):
    """A run that cannot go on. The command line exits with status 1."""


class MemoryFullError(RunError):
    """A run whose memory would outgrow a node in the next step. Its state is whole, so it can still be stored."""

    def __init__(self, shortage: str = "", remedy: str = "") -> None:
        super().__init__(f"{shortage}, {remedy}" if remedy else shortage)
        self.shortage = shortage


class FixedError(InputError, AttributeError):
    """An assignment to something that cannot change once it is made."""


class PacWarning(UserWarning):
    """A setting that runs, but may not give what the user wants."""
