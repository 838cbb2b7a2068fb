"""What decoders write to their logs."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def captured_log(library: str) -> Iterator[list[str]]:
    """Yield a list that collects the messages of `library`, which are then not printed."""
    messages: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        messages.append(record.getMessage())
        return False

    logger = logging.getLogger(library)
    logger.addFilter(keep)
    try:
        yield messages
    finally:
        logger.removeFilter(keep)
