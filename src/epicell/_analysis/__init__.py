"""What is worked out from a model or from its results."""
