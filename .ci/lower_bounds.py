"""Print pip constraints that hold each dependency in pyproject.toml at its lower bound."""

import itertools
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [names for extra, names in project["optional-dependencies"].items() if extra != "dev"]
for requirement in itertools.chain(project["dependencies"], *extras):
    name, _, bound = requirement.partition(">=")
    if not bound:
        sys.exit(f"pyproject.toml: {requirement} has no lower bound. Give it one with >=.")
    print(f"{name.partition('[')[0]}=={bound}")  # A constraint may name no extra.
