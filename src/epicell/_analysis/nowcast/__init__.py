"""Nowcasts: what the latest counts will come to, once their late reports are in."""

from epicell._analysis.nowcast.estimate import Nowcast
from epicell._analysis.nowcast.reading import read_as_reported, read_with_nowcast

INCOMPLETE = ("nowcast.incomplete", "nowcast.incomplete-days", "nowcast.drop")
"""The codes of the warnings that the last counts look incomplete."""

__all__ = ["INCOMPLETE", "Nowcast", "read_as_reported", "read_with_nowcast"]
