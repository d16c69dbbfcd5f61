"""Find the plan, a value for each of some parameters, that is best and meets some conditions."""
