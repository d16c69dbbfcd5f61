"""Record a release. With its code first on the path, and from the folder `tests`:

PYTHONPATH=CHECKOUT/src python -m release.record COMMIT
"""

import contextlib
import json
import sys
import tempfile
from pathlib import Path

from release import outputs, runs, surface


def _written_by(name):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return outputs.written_by(name)


def _as_text(record):
    """Give each entry a line of its own."""
    parts = [
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in record.items()
    ]
    return "{" + ",\n".join(parts) + "}\n"


if __name__ == "__main__":
    record = {
        "python": surface.python_names(),
        "commands": surface.command_line(),
        "model": {"keys": surface.model_keys()},
        "outputs": {name: _written_by(name) for name in outputs.COMMANDS},
        "seeded": {name: runs.seeded(name) for name in runs.SEEDED},
        "solved": {name: runs.solved(name) for name in runs.SOLVED},
    }
    Path(__file__).with_name(f"{sys.argv[1]}.json").write_text(_as_text(record))
