"""What all results' datasets share: the attributes that say how they were made, and transitions."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epicell._lazy import xr
from epicell._messages import storage
from epicell._version import __version__

FORMAT_VERSION = 1


def provenance(
    text: str,
    digests: Mapping[str, str],
    seed: int,
    changes: Mapping[str, Any],
    summary: Mapping[str, Any],
) -> dict[str, Any]:
    """Return the attributes that say how a result was made."""
    return {
        "format_version": FORMAT_VERSION,
        "epicell_version": __version__,
        "kind": "run",
        "engine": summary["engine"],
        "title": summary["name"],
        "seed": seed,
        "model": text,
        "changes": json.dumps(changes, ensure_ascii=False, default=str),
        "input_sha256": json.dumps(digests, ensure_ascii=False),
        "summary": storage.dumps(summary, ensure_ascii=False),
    }


def transition_coordinates(pairs: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """Return the coordinates `from` and `to` of some transitions."""
    ends = np.array(pairs, object).reshape(-1, 2)
    return {"from": ("transition", ends[:, 0]), "to": ("transition", ends[:, 1])}


def recorded_transitions(dataset: xr.Dataset) -> list[tuple[str, str]]:
    """Return the origin and the target of each of a result's flows."""
    return list(zip(dataset["from"].values, dataset["to"].values, strict=True))


def summary_of(dataset: xr.Dataset) -> dict[str, Any]:
    """Return the description of the model that made a result, with its notes."""
    return storage.loads(dataset.attrs["summary"])
