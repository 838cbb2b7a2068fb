"""The time that messages are assumed to take, for the choice of an engine and a layout. Times are in nanoseconds."""

from typing import NamedTuple

# So many consecutive ranks are taken to share a node's memory, and more a network.
_RANKS_ON_A_NODE = 64
_ON_A_NODE, _ON_A_NETWORK = (0.3, 2000), (2.5, 5000)


class Estimate(NamedTuple):
    """The estimated time of one sweep, in nanoseconds."""

    arithmetic: float
    network: float


def network_time(ranks: int, sent_bytes: float, messages: int) -> float:
    """Return the time for a rank to send so many bytes and messages, within a group of so many consecutive `ranks`."""
    per_byte, per_message = _ON_A_NODE if ranks <= _RANKS_ON_A_NODE else _ON_A_NETWORK
    return per_byte * sent_bytes + per_message * messages
