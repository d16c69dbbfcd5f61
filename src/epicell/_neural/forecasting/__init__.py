"""A quantile network for case counts, trained on simulated outbreaks.

To forecast, `case_history` checks a table and makes a `panel`. Its `statistics` give the `features`
of the `network`, which is one member of an `ensemble`. The `pipeline` corrects the counts for
`revisions`, and passes the ensemble's quantiles through `stacking`, `totals` and `calibration`.

To train, `training_data` simulates `countries` and single `outbreaks`, `surveillance` turns them
into reported counts, and `batches` draws examples from those.

An *origin* is the last time whose count a forecast may use. Its *horizon* is the number of steps
from there to its *target*.
"""
