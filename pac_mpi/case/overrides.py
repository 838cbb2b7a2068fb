"""Changes to a case's keys: `--set section.key=VALUE`, and the same from Python."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pac_mpi.case import sections
from pac_mpi.case.paths import resolved, unambiguous
from pac_mpi.case.text import lower_keys, parse
from pac_mpi.case.values import name
from pac_mpi.errors import InputError
from pac_mpi.schemes import settings_of_others

Settings = Mapping[str, Any] | Sequence[str]


def parse_settings(settings: Settings, case_folder: Path) -> dict[tuple[str, ...], Any]:
    """Return the value of each key, or None to remove the key, in the order in which they apply.

    A path is relative to the current folder, unless the file is only in `case_folder`.
    """
    if isinstance(settings, Mapping):
        pairs = [(str(key), lower_keys(_as_in_toml(value), str(key))) for key, value in settings.items()]
    else:
        pairs = [_parse(text) for text in ([settings] if isinstance(settings, str) else settings)]
    parsed: dict[tuple[str, ...], Any] = {}
    for key, value in pairs:
        parsed.pop(_key_parts(key), None)
        parsed[_key_parts(key)] = _with_absolute_paths(_key_parts(key)[-1], value, case_folder)
    return parsed


def _with_absolute_paths(key: str, value: Any, case_folder: Path) -> Any:
    if isinstance(value, dict):
        return {inner: _with_absolute_paths(inner, item, case_folder) for inner, item in value.items()}
    if key == "file" and isinstance(value, str):
        return unambiguous(resolved(value, Path.cwd(), case_folder))
    return value


def _key_parts(key: str) -> tuple[str, ...]:
    return tuple(part.strip().lower() for part in key.split("."))


def _parse(setting: str) -> tuple[str, Any]:
    """Return the key and the value of `section.key=VALUE`, where VALUE is TOML, or else a bare string."""
    key, equals, text = setting.partition("=")
    path = _key_parts(key)
    if not equals or not all(path) or (len(path) < 2 and text.strip()):
        raise InputError(f"--set {setting} is not of the form section.key=VALUE, such as time.end=2")
    try:
        table = parse(f"{path[-1]} = {text}", f"--set {key}", from_command_line=True)
    except InputError:
        if text.lstrip().startswith(("[", "{")):
            raise
        return key, text.strip() or None
    return key, table[path[-1]] if len(table) == 1 else text


def _as_in_toml(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_in_toml(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_in_toml(item) for item in value]
    return unambiguous(os.path.abspath(value)) if isinstance(value, os.PathLike) else value


def apply_settings(tables: dict[str, Any], settings: dict[tuple[str, ...], Any]) -> None:
    """Make the `settings` in `tables`. Keys that a setting makes pointless are dropped, unless they are set too."""
    for path, value in settings.items():
        table = tables
        for part in path[:-1]:
            if not isinstance(table.get(part), dict):
                table[part] = {}
            table = table[part]
        for key in _pointless_keys(path, name(value), table):
            if (*path[:-1], key) not in settings:
                table.pop(key, None)
        if value is None:
            table.pop(path[-1], None)
        else:
            table[path[-1]] = value


def _pointless_keys(path: tuple[str, ...], value: Any, table: dict[str, Any]) -> list[str]:
    """Return the keys of `table` that have no meaning once the key `path` has `value`."""
    kinds = {"kernel": sections.KERNELS, "potential": sections.POTENTIALS}
    kinds |= dict.fromkeys(["initial", "mask"], sections.RANDOM_FIELDS)
    if path[-1] == "type" and isinstance(value, str) and value in (choices := kinds.get(path[0], {})):
        known = {key for kind in choices.values() for key in kind.model_fields} | sections.FromFile.model_fields.keys()
        return [key for key in table if key in known and key not in choices[value].model_fields]
    if path == ("time", "scheme"):
        return list(settings_of_others(value))
    if path[0] == "output" and value is not None:
        return [key for pair in sections.ALTERNATIVES if path[-1] in pair for key in pair if key != path[-1]]
    return []
