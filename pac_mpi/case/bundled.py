"""The bundled examples."""

from importlib.resources import files


def examples() -> dict[str, str]:
    """Return the TOML text of each example, by name. The first line of each is a comment that describes it."""
    paths = sorted((files(__package__) / "examples").iterdir(), key=lambda path: path.name)
    return {path.name[:-5]: path.read_text(encoding="utf-8") for path in paths if path.name.endswith(".toml")}


def find_example(name: str) -> str | None:
    """Return the text of the example `name`, which may be in any letter case, or None if there is none."""
    return examples().get(name.lower().replace("_", "-").removesuffix(".toml"))
