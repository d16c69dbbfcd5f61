"""The differential and the mean-field equations that follow from a model's rules."""
