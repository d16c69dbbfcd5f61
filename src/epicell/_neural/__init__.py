"""Neural networks: a learned rule, and a forecaster. Nothing else imports JAX."""

import importlib.util

from epicell._errors import InputError

_EXTRA = ("jax", "equinox", "optax", "safetensors", "scoringrules")


def require(command: str) -> None:
    """Say how to install the extra, if it is missing."""
    if not all(map(importlib.util.find_spec, _EXTRA)):
        raise InputError(
            f"{command}: this needs the extra 'neural'. In epicell's folder, install it with: "
            'pip install ".[neural]"'
        )
