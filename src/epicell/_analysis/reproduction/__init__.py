"""Reproduction numbers: of each cell, of the equations, and over time."""
