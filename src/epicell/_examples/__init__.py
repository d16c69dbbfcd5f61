"""The built-in examples: each is a model file here, with any tables that it names."""

from pathlib import Path

FOLDER = Path(__file__).parent


def example_paths() -> dict[str, Path]:
    """Return each example's model file, by name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.yaml"), key=lambda path: path.stem)}
