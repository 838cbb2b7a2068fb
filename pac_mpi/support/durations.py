"""Spans of wall-clock time, as people type and read them."""

import re

from pac_mpi.errors import InputError

_NUMBER = r"(\d+(?:\.\d+)?)"
_UNITS = re.compile(
    rf"(?:{_NUMBER}d(?:ays?)?)?(?:{_NUMBER}h(?:ours?|rs?)?)?"
    rf"(?:{_NUMBER}m(?:in(?:utes?|s)?)?)?(?:{_NUMBER}s(?:ec(?:onds?|s)?)?)?"
)
_SLURM_WITH_DAYS = re.compile(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?")
_SLURM = re.compile(r"()(?:(\d+):)?(\d+):(\d+)")


def parse_duration(text: object) -> float:
    """Return the seconds in `90m`, `2h30m` or `45s`, or in Slurm's `1-12:00:00`, `12:00:00` or `30:00`."""
    compact = re.sub(r"\s+", "", str(text).lower())
    match = _UNITS.fullmatch(compact) or _SLURM_WITH_DAYS.fullmatch(compact) or _SLURM.fullmatch(compact)
    parts = match.groups() if match else [None] * 4
    seconds = sum(float(part or 0) * unit for part, unit in zip(parts, (86400, 3600, 60, 1), strict=True))
    if not 0 < seconds < 1e12:
        raise InputError(f"{text!r} is not a duration above zero; give units, as in 45s, 90m, 2h30m or 1-12:00:00")
    return seconds


def format_duration(seconds: float) -> str:
    """Return `seconds` as a short text, such as `4.2s`, `3m05s` or `26h10m`."""
    if seconds < 60:
        return f"{seconds:.1f}s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}m{rest:02d}s" if minutes < 60 else f"{minutes // 60}h{minutes % 60:02d}m"
