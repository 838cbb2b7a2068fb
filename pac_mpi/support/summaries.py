"""Short texts for the `repr` of objects."""

import inspect
from collections.abc import Mapping
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from pac_mpi.support.formula import Formula

_MOST_ITEMS = 8


def as_call(owner: object, **shown: Any) -> str:
    """Return the call that makes `owner`, as text. Each argument's value is from `shown`, or else its attribute.

    Arguments that have their default, or that are shown as `...`, are left out.
    """
    parts = []
    for name, parameter in inspect.signature(type(owner)).parameters.items():
        value = shown[name] if name in shown else getattr(owner, name, ...)
        if value is not ... and brief(value) != brief(parameter.default):
            parts.append(f"{name}={brief(value)}")
    return f"{type(owner).__name__}({', '.join(parts)})"


def as_lines(heading: str, facts: Mapping[str, str]) -> str:
    """Return a heading, and beneath it a line for each fact that is not empty."""
    width = max(map(len, facts))
    return "\n".join([heading, *(f"  {name:{width}}  {text}" for name, text in facts.items() if text)])


def brief(value: Any) -> str:
    """Return the `repr` of `value`, shortened for arrays, long lists and functions."""
    if isinstance(value, np.ndarray):
        return f"<array of shape {value.shape}>"
    if isinstance(value, Formula | PurePath):
        return repr(value.text if isinstance(value, Formula) else str(value))
    # A method's repr holds its object's, which could lead back here without end.
    if inspect.isroutine(value):
        return value.__name__
    if isinstance(value, partial):
        return brief(value.func)
    if isinstance(value, list) and len(value) > _MOST_ITEMS:
        return f"[{value[0]!r}, {value[1]!r}, … {len(value) - 3} more, {value[-1]!r}]"
    return repr(value)
