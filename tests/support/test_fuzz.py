"""Hostile texts, for the parsers of case files and formulas."""

import time
from pathlib import Path

import launch
import pytest

from pac_mpi.case.text import decode, line_of, parse
from pac_mpi.errors import InputError


def test_a_short_fuzz_under_a_cap_on_memory_and_time(tmp_path):
    script = f"import sys; sys.path.append({str(Path(__file__).parents[2] / 'tools')!r}); from faults import fuzz"
    result = launch.python("-c", f"{script}; sys.exit(fuzz.main())", "--inputs=250", cwd=tmp_path)
    assert result.returncode == 0 and "0 showed a fault" in result.stdout, result.stdout + result.stderr


@pytest.mark.parametrize(
    ("before", "unit", "after"),
    [
        ("", "„", ""),
        ("", "‚", ""),
        ('a = "', '\\"', ""),
        ('a = "', '\\"”', ""),
        ("", "\r", "!"),
        ("", " ", "!"),
        ("a = [1", " ", "2]"),
        ("", "a.", "a = 1"),
        ("[", "aaaaaaaaaaaaaaaa.'a'.", "a]"),
        ("a = 0x", "f", ""),
    ],
    ids=ascii,
)
def test_long_runs_of_one_sign_are_refused_in_linear_time(before, unit, after):
    """A quadratic cost would take minutes."""
    start, text = time.process_time(), before + unit * (200_000 // len(unit)) + after
    assert line_of(text, ["grid"]) is None
    with pytest.raises(InputError, match=r"case, line \d"):
        parse(decode(text.encode(), "case"), "case")
    assert time.process_time() - start < 5
