"""A quantile network for case counts, trained on simulated outbreaks."""
