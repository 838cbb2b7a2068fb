"""Feed mutated case files and formulas to their parsers, under a cap on memory and time: python -m faults.fuzz."""

import argparse
import random
import resource
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from pac_mpi.case.bundled import examples
from pac_mpi.case.loading import CaseSource, parse_case
from pac_mpi.case.text import MAX_BYTES, decode
from pac_mpi.errors import InputError
from pac_mpi.support.formula import FUNCTIONS, MAX_LENGTH, Formula

SPARE_BYTES = 1 << 29
CPU_SECONDS = 5
"""What one input may take."""
POINTS = np.linspace(-1, 1, 1 << 15)
FORMULAS = ["tanh((0.5 - hypot(x, 0.1)) / 0.02)", "where(x > 0 & x < 1, -x^2, erf(pi*x))", "-1 < x <= 0.5 | ~(x == 0)"]
ARITHMETIC = [*"x019e.,_()+-*/%^<>=!&|~ ²π−", " not ", " if ", " in ", "0x", "1j", "1e308", "1e-320", "np.", "..."]
ARITHMETIC += [f"{name}(" for name in FUNCTIONS]
SYNTAX = [*"\"'“”„‘’‚\\#[]{}=,;. \t\r\n\0\x1a\xa0\ufeff٣", '"""', "'''", '\\"', "\\u0000", "\\ud800", "a.", '"a".']
VALUES = [
    "0",
    "-1",
    "1e308",
    "5e-324",
    "nan",
    "inf",
    "1,5",
    "TRUE",
    "[]",
    "[[]]",
    "{}",
    "''",
    "07:32:00",
    "2*pi",
    "'²'",
]
VALUES += ["9" * 400, "9" * 5000, "0x" + "f" * 5000, "[1, 2, 3, 4]", "{type = []}", "'9e99d'", "{file = 1}"]
VALUES += [f'{{file = "{path}"}}' for path in ("~nobody0/u", "a\\b", "\\u0000", "file:///%00", "a\\" + "*/" * 2000)]


def read_formula(text: str) -> None:
    values = Formula(text, ["x"])(POINTS)
    assert values.dtype == np.float64 and values.shape in ((), POINTS.shape)


def read_case(text: str) -> None:
    """Read a case, which if it is accepted must be stored truly."""
    folder = Path("/nowhere")
    case = parse_case(CaseSource(decode(text.encode(), "case"), "case", folder))
    try:
        stored = parse_case(CaseSource(case.to_toml(), "stored", folder))
    except InputError as error:
        raise AssertionError("its stored form is refused") from error
    assert stored.tables() == case.tables()


def mutated(text: str, tokens: list[str], chance: random.Random) -> str:
    for _ in range(chance.choice([1, 1, 2, 5])):
        start = chance.randrange(len(text) + 1)
        stop = start + chance.choice([0, 0, 1, 4])
        text = text[:start] + chance.choice(tokens) * chance.choice([0, 1, 1, 1, 2, 300]) + text[stop:]
    return text


def inputs(chance: random.Random) -> Iterator[tuple[Callable[[str], None], str]]:
    """Yield texts with their parsers, without end. A few are as long as is allowed, to show a quadratic cost."""
    cases = list(examples().values())
    while True:
        for _ in range(20):
            yield read_formula, mutated(chance.choice(FORMULAS), ARITHMETIC, chance)
            yield read_case, mutated(chance.choice(cases), SYNTAX + ARITHMETIC[:30], chance)
            lines = chance.choice(cases).splitlines()
            at = chance.choice([number for number, line in enumerate(lines) if "=" in line])
            lines[at] = f"{lines[at].partition('=')[0]}= {chance.choice(VALUES)}"
            yield read_case, "\n".join(lines)
        unit = chance.choice(["x", "-x", "(-x)"]) + chance.choice(["<", "|", "&", "^", "+", ","])
        yield read_formula, unit * chance.choice([90, 900, MAX_LENGTH // len(unit) - 1]) + "x"
        unit = "".join(chance.choices(SYNTAX, k=chance.choice([1, 1, 2])))
        before, after = chance.choice([("", "a = 1"), ("a = [", "1]"), ('file = "', ""), ("[", "a]")])
        yield read_case, before + unit * (MAX_BYTES // 8 // len(unit.encode())) + after


def time_out(*_: object) -> None:
    raise TimeoutError(f"it takes over {CPU_SECONDS} s")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=10_000, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    # Compiling takes time and memory of its own.
    read_formula("erf(x)")
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + SPARE_BYTES, resource.getrlimit(resource.RLIMIT_AS)[1]))
    signal.signal(signal.SIGPROF, time_out)
    warnings.simplefilter("error", RuntimeWarning)
    accepted = faults = 0
    for _, (read, text) in zip(range(options.inputs), inputs(random.Random(options.seed)), strict=False):
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
        try:
            read(text)
            accepted += 1
        except InputError:
            pass
        except Exception as error:
            faults += 1
            Path(f"fault-{faults}.txt").write_text(text, encoding="utf-8", newline="")
            print(f"fault-{faults}.txt: {read.__name__} raises {error!r:.200}", flush=True)
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"of {options.inputs} inputs, {accepted} were accepted and {faults} showed a fault")
    return faults > 0


if __name__ == "__main__":
    sys.exit(main())
