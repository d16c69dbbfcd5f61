"""Compiled templates in the cache folder. To compile a report's takes longer than to fill it in."""

import hashlib
import sys
from pathlib import Path

import jinja2
from jinja2.bccache import Bucket

from epicell._results.cache_files import cache_home, read_cached, write_cached
from epicell._version import __version__


class TemplateCache(jinja2.BytecodeCache):
    """Jinja itself checks that a template's source is the one that was compiled."""

    def load_bytecode(self, bucket: Bucket) -> None:
        if payload := read_cached(_path(bucket)):
            bucket.bytecode_from_string(payload)

    def dump_bytecode(self, bucket: Bucket) -> None:
        write_cached(_path(bucket), bucket.bytecode_to_string())


def _path(bucket: Bucket) -> Path:
    key = bucket.key, __version__, jinja2.__version__, sys.implementation.cache_tag
    return cache_home() / "templates" / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.bin"
