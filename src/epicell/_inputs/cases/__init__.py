"""Surveillance tables, in whatever shape they were saved, as counts by time and place."""
