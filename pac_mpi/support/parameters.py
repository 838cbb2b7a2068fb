"""Parameters that are declared once, checked when they are given, and never changed.

A dataclass field such as `rho: Positive` is the argument and its check, and `case/` makes the case key from it.
"""

import inspect
import re
from collections.abc import Callable
from functools import cached_property, partial
from numbers import Real
from types import FunctionType
from typing import Annotated, Any, ClassVar, get_args, get_type_hints

from pac_mpi.errors import FixedError, InputError
from pac_mpi.support.checks import distance, finite, not_negative, positive, whole
from pac_mpi.support.summaries import as_call

Check = Callable[[str, Any], Any]
"""Returns a value in its normal form, or refuses it by the given name."""

Finite = Annotated[float, finite]
Positive = Annotated[float, positive]
NotNegative = Annotated[float, not_negative]
Distance = Annotated[float, distance]
Seed = Annotated[int, partial(whole, least=0)]


def check_of(hint: Any) -> Check | None:
    """Return the check that a type such as `Positive`, or `Positive | None`, carries."""
    checks = (check for each in (hint, *get_args(hint)) for check in getattr(each, "__metadata__", ()))
    return next((check for check in checks if isinstance(check, FunctionType | partial)), None)


def declared_type(kind: type, name: str) -> Any:
    """Return the type of a dataclass field, also where `from __future__ import annotations` has left it as text."""
    owner = next(each for each in kind.__mro__ if name in inspect.get_annotations(each))
    hint = inspect.get_annotations(owner)[name]
    if not isinstance(hint, str):
        return hint
    alone = type(owner.__name__, (), {"__annotations__": {name: hint}, "__module__": owner.__module__})
    try:
        return get_type_hints(alone, localns=dict(vars(owner)), include_extras=True)[name]
    except NameError as error:
        # A name that only type checkers import is harmless, unless it stands for one of the checks above.
        if any(check_of(globals().get(word)) for word in re.findall(r"\w+", hint)):
            raise InputError(f"{kind.__name__}.{name} cannot be checked, as {error}; import it at the top") from None
        return hint


class Parameters:
    """An object whose arguments and attributes are set once, since much is derived from them.

    A user's subclass is free until it is sealed, and afterwards in all but its arguments and what it inherits.
    """

    _remedy: ClassVar[str] = "make a new one, and with it a new model and Simulation(model, u=sim.u, …)"
    _sealed: frozenset[str] = frozenset()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # `dataclass` would write one that lists every default, and whole arrays.
        if _is_ours(cls):
            type.__setattr__(cls, "__repr__", cls.__repr__)

    def __repr__(self) -> str:
        return as_call(self)

    def __post_init__(self) -> None:
        for name, field in getattr(self, "__dataclass_fields__", {}).items():
            left_out = field.default is None and getattr(self, name, None) is None
            if (check := check_of(declared_type(type(self), name))) and not left_out:
                vars(self)[name] = check(name, getattr(self, name))

    def __setattr__(self, name: str, value: object) -> None:
        if self._is_fixed(name):
            raise FixedError(f"{name} cannot be changed in this {type(self).__name__}; {self._remedy}")
        super().__setattr__(name, value)

    def _is_fixed(self, name: str) -> bool:
        if name.startswith("_"):
            return False
        declared = getattr(type(self), name, None)
        is_set = name in vars(self) or isinstance(declared, property | cached_property)
        if _is_ours(type(self)) and is_set and not callable(declared):
            return True
        return name in self._sealed and hasattr(self, name)


def seal(*objects: Parameters) -> None:
    """Forbid changes to the parameters of `objects`, as something now depends on them."""
    for each in objects:
        object.__setattr__(each, "_sealed", _parameter_names(type(each)))


def parameters_of(owner: Parameters) -> dict[str, Any]:
    """Return the parameters of `owner` as plain data, in the form that JSON would give back."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, bool | str | None):
            return value
        return float(value) if isinstance(value, Real) else type(value).__name__

    names = sorted(_parameter_names(type(owner)))
    return {name: plain(getattr(owner, name)) for name in names if name in vars(owner)}


def drop_stale_shortcuts(subclass: type, base: type, **originals: str) -> None:
    """Give `subclass` the general form of each shortcut that it inherits from above an override of its original.

    A shortcut computes what its original does, but faster, so it holds only for the original it was written for.
    """

    def depth(method: str) -> int:
        return next(index for index, owner in enumerate(subclass.__mro__) if method in vars(owner))

    for shortcut, original in originals.items():
        if depth(original) < depth(shortcut):
            setattr(subclass, shortcut, vars(base)[shortcut])


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("pac_mpi.")


def _parameter_names(kind: type) -> frozenset[str]:
    names = {name for owner in filter(_is_ours, kind.__mro__) for name in inspect.get_annotations(owner)}
    names |= inspect.signature(kind).parameters.keys()
    return frozenset(name for name in names if not name.startswith("_"))
