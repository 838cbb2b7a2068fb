"""Case files: from TOML to library objects, and the bundled examples."""
