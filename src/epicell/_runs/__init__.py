"""Who makes which run where."""
