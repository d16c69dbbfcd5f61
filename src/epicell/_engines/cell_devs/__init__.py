"""The discrete-event engine for Cell-DEVS models."""
