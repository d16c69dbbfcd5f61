"""What advances a model in time."""
