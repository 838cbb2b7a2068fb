"""The bundled examples."""

from importlib.resources import files


def examples() -> dict[str, str]:
    """The TOML text of each, by name. Its first line is a comment that describes it."""
    paths = sorted((files(__package__) / "examples").iterdir(), key=lambda path: path.name)
    return {path.name[:-5]: path.read_text(encoding="utf-8") for path in paths if path.name.endswith(".toml")}


def find_example(name: str) -> str | None:
    """The text of the example `name`, in any letter case."""
    return examples().get(name.lower().replace("_", "-").removesuffix(".toml"))
