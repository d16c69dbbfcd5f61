"""A rule learnt from the states of cells, which then stands in for a model's own."""
