"""Cells, contact layers and impact degrees, as arrays."""
