"""A hash of epicell's own code, which tells apart copies that have the same version."""

import hashlib
from pathlib import Path


def fingerprint(package: Path) -> str:
    """Hash a package's code. Where it is, how it was installed and its line ends do not count."""
    files = {
        path.relative_to(package).as_posix(): path
        for path in package.rglob("*")
        if path.suffix in (".py", ".lark")
    }
    digest = hashlib.sha256()
    for name in sorted(files):
        if not any(part.startswith(".") for part in name.split("/")):  # Editors leave such files.
            code = files[name].read_bytes().replace(b"\r\n", b"\n")
            digest.update(f"{name} {len(code)}\n".encode() + code)
    return digest.hexdigest()[:12]


FINGERPRINT = fingerprint(Path(__file__).parents[1])
"""Taken once, since a process goes on running the code that it imported."""
