"""Numba compilation of loops, once per precision, with a disk cache that jobs can share."""

import warnings
from collections.abc import Callable, Iterable
from functools import cache, wraps
from typing import Any, get_type_hints

import numba
import numpy as np

from pac_mpi.errors import PacWarning
from pac_mpi.support.loop_cache import LoopCache
from pac_mpi.support.source_hash import source_hash

Loop = Callable[..., Any]

OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
"""Fused multiply-adds only: the other fast-math liberties would hide a NaN or undo a careful sum."""

inlined: Callable[[Loop], Loop] = numba.njit(inline="always", **OPTIONS)


def compiled(signature: str, *, trusts_caller: bool = False, **options: Any) -> Callable[[Loop], Loop]:
    """Compile a loop at its first call, and anew after an edit to its module or to one that this imports.

    Beside Numba's types, `signature` may name:

    - `mode`, the type of the items of the first argument, and `real`, `complex` and the unsigned `word` of that
      precision;
    - a group of arguments: a NamedTuple that annotates an argument, with fields like `Annotated[int, "intp"]`.
      The loop gets it as a plain tuple to unpack, since Numba takes a microsecond to recognise a named one.

    With `trusts_caller`, a call saves the microseconds in which Numba checks that its arrays are of those types.
    """

    def decorate(function: Loop) -> Loop:
        @cache
        def variant(dtype: np.dtype) -> Loop:
            groups = _groups(function)
            loop = _compile(function, typed := _typed(signature, dtype, groups.values()), OPTIONS | options)
            if trusts_caller and hasattr(loop, "get_overload"):
                return loop.get_overload(typed)
            return _with_plain_tuples(loop, tuple(groups)) if groups else loop

        @wraps(function)
        def call(*arguments: Any) -> Any:
            return variant(arguments[0].dtype)(*arguments)

        return call

    return decorate


def _groups(function: Loop) -> dict[int, type]:
    """Return the NamedTuple of each argument that is a group, by its position."""
    kinds = map(get_type_hints(function).get, function.__code__.co_varnames[: function.__code__.co_argcount])
    return {position: kind for position, kind in enumerate(kinds) if kind and hasattr(kind, "_fields")}


def _with_plain_tuples(loop: Loop, positions: tuple[int, ...]) -> Loop:
    def call(*arguments: Any) -> Any:
        plain = list(arguments)
        for position in positions:
            plain[position] = plain[position][:]
        return loop(*plain)

    return call


def _typed(signature: str, dtype: np.dtype, groups: Iterable[type]) -> Any:
    """Return `signature` in Numba's types. It is an expression from our own source, evaluated as Numba would."""
    names, mode = dict(vars(numba.types)), numba.from_dtype(dtype)
    real = getattr(mode, "underlying_float", mode)
    names |= {"mode": mode, "real": real, "word": names[f"uint{real.bitwidth}"]}
    names["complex"] = names.get(f"complex{2 * real.bitwidth}")
    for group in groups:
        fields = get_type_hints(group, include_extras=True).values()
        names[group.__name__] = numba.types.Tuple([eval(field.__metadata__[0], names) for field in fields])
    return eval(signature, names)


def _compile(function: Any, signature: Any, options: dict[str, Any]) -> Loop:
    if numba.config.DISABLE_JIT:
        return function
    # The values that a closure holds are in no file.
    if not function.__closure__ and (source := source_hash(function.__module__)):
        # A set's order changes from one process to the next.
        settings = {name: sorted(value) if isinstance(value, set) else value for name, value in options.items()}
        try:
            loop = LoopCache(function, source, f"{signature} {settings}").dispatcher(options)
            loop.compile(signature)
            loop.disable_compile()
            return loop
        except (AttributeError, ImportError, TypeError):
            # A fault of the loop itself is raised again here, before the warning.
            loop = numba.njit(signature, **options)(function)
            _warn_of_no_cache()
            return loop
    return numba.njit(signature, **options)(function)


@cache
def _warn_of_no_cache() -> None:
    text = f"compiled loops cannot be stored with Numba {numba.__version__}, so every start is slow; try an older Numba"
    warnings.warn(text, PacWarning, stacklevel=1)
