"""The forecaster of format version 1, so that a stored one gives the forecasts that it always gave.

Nothing here may change a number. New networks are never trained in this form.
"""
