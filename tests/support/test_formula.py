"""The formula reader."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erf

from pac_mpi.errors import InputError
from pac_mpi.support.formula import FUNCTIONS, Formula

X = np.array([-1.5, -0.25, 0, 0.5, 2])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*x^2 + 1", 2 * X**2 + 1),
        ("-x^2", -(X**2)),
        ("2^3^2 + 0*x", 512 + 0 * X),
        ("x > -1 & x < 1", abs(X) < 1),
        ("(x < -1) | (x > 1)", abs(X) > 1),
        ("-1 < x <= 0.5", abs(X) < 1),
        ("(x > 0) - (x < 0)", np.sign(X)),
        ("~(x > 0)", X <= 0),
        ("where(x > 0, log(x), -1)", [-1, -1, -1, np.log(0.5), np.log(2)]),
        ("np.arctan2(x, 1) + atan2(1, x)", np.arctan2(X, 1) + np.arctan2(1, X)),
        ("erf(x / 2) - erf(1)", erf(X / 2) - erf(1)),
        ("−π × x²\n + 1e-3", -np.pi * X**2 + 1e-3),
        ("+".join(["x"] * 900), 900 * X),
        ("|".join(f"x > {2000 - n}" for n in range(2000)).replace(" ", ""), X > 1),
        ("1 & 0 & x > 0 | x < 0 | 0", X < 0),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_values(text, expected):
    assert Formula(text, ["x"])(X) == pytest.approx(np.asarray(expected, float))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "not arithmetic"),
        ("open(x)", "unknown function open"),
        ("x.real", "not plain arithmetic"),
        ("x[0]", "not arithmetic"),
        ("x if x else x", "not plain arithmetic"),
        ("sin(x, x)", "takes 1"),
        ("sin(x, out=x)", "not plain arithmetic"),
        ("sin(*x)", "not plain arithmetic"),
        ("tanhh(x)", "did you mean tanh"),
        ("X", "did you mean x"),
        ("0,5*x", "decimals with a point"),
        ("2x", "products with"),
        ("1j", "not a real number"),
        ("", "cannot be read"),
        ("9**9**9**9", "too large"),
        ("x + 1" + "0" * 400, "too large"),
        ("x+" * 20_000 + "x", "limit is 20,000"),
        ("(" * 101 + "x" + ")" * 101, "nested too deeply"),
        ("-" * 9000 + "x", "nested too deeply"),
        ("x+" * 9000 + "x", "nested too deeply"),
        ("-x<" * 500 + "x", "comparisons in a chain"),
    ],
    ids=lambda value: value[:25],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text, ["x"])


def combine(children):
    binary = {"+": np.add, "-": np.subtract, "*": np.multiply, "<": np.less, ">=": np.greater_equal}
    return st.one_of(
        st.builds(
            lambda a, sign, b: (f"({a[0]}){sign}({b[0]})", 1.0 * binary[sign](a[1], b[1])),
            children,
            st.sampled_from(list(binary)),
            children,
        ),
        st.builds(
            lambda name, a: (f"{name}({a[0]})", getattr(np, name)(a[1])),
            st.sampled_from(["sin", "tanh", "abs"]),
            children,
        ),
    )


@given(st.recursive(st.just(("x", X)) | st.floats(-9, 9).map(lambda value: (repr(value), value)), combine))
def test_any_tree_has_numpys_value(tree):
    text, expected = tree
    assert np.array_equal(Formula(text, ["x"])(X), expected)


@settings(max_examples=200)
@given(
    st.text(max_size=20)
    | st.lists(st.sampled_from([*"x019()+-*/^%<>=&|~,. e_", *FUNCTIONS, "not ", " in ", "None", "..."])).map("".join)
)
def test_any_text_gives_numbers_or_a_refusal(text):
    with contextlib.suppress(InputError):
        assert Formula(text, ["x"])(X).dtype == np.float64
