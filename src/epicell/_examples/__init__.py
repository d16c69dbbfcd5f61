"""The built-in examples: each is a model file here, with any files that it names."""

from pathlib import Path

FOLDER = Path(__file__).parent


def example_paths() -> dict[str, Path]:
    """Return each example's model file, by name."""
    paths = [path for path in FOLDER.iterdir() if path.suffix in (".yaml", ".ma")]
    return {path.stem: path for path in sorted(paths, key=lambda path: path.stem)}
