"""`--set section.key=VALUE`."""

from typing import Any

from pac_mpi.case import sections
from pac_mpi.case.text import parse
from pac_mpi.case.values import name
from pac_mpi.errors import InputError


def parse_settings(settings: list[str]) -> dict[tuple[str, ...], Any]:
    """The value of each key. VALUE is TOML, or else a bare string; an empty one gives None, to remove the key."""
    parsed: dict[tuple[str, ...], Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        path = tuple(part.strip().lower() for part in key.split("."))
        if not equals or not all(path) or (len(path) < 2 and text.strip()):
            raise InputError(f"--set {setting} is not of the form section.key=VALUE, such as time.end=2")
        try:
            table = parse(f"{path[-1]} = {text}", f"--set {key}")
            value: Any = table[path[-1]] if len(table) == 1 else text
        except InputError:
            if text.lstrip().startswith(("[", "{")):
                raise
            value = text.strip() or None
        parsed.pop(path, None)
        parsed[path] = value
    return parsed


def apply_settings(tables: dict[str, Any], settings: dict[tuple[str, ...], Any]) -> None:
    """Change `tables`. Keys that a setting makes pointless are dropped, unless they are set too."""
    for path, value in settings.items():
        table = tables
        for part in path[:-1]:
            if not isinstance(table.get(part), dict):
                table[part] = {}
            table = table[part]
        for key in _displaced(path, name(value), table):
            if (*path[:-1], key) not in settings:
                table.pop(key, None)
        if value is None:
            table.pop(path[-1], None)
        else:
            table[path[-1]] = value


def _displaced(path: tuple[str, ...], value: Any, table: dict[str, Any]) -> list[str]:
    kinds = {"kernel": sections.KERNELS, "potential": sections.POTENTIALS, "initial": sections.RANDOM_FIELDS}
    if path[-1] == "type" and isinstance(value, str) and value in (choices := kinds.get(path[0], {})):
        known = {key for kind in choices.values() for key in kind.model_fields} | sections.FromFile.model_fields.keys()
        return [key for key in table if key in known and key not in choices[value].model_fields]
    if path == ("time", "scheme") and value != "implicit2":
        return ["tolerance", "max_iterations"]
    if path[0] == "output" and value is not None:
        return [key for pair in sections.ALTERNATIVES if path[-1] in pair for key in pair if key != path[-1]]
    return []
