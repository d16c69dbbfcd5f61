"""The change of scale that makes a table's values like the counts that the network knows."""

from dataclasses import replace

import numpy as np

from epicell._neural.forecasting.panel import Panel, Reals

_MAX_MEAN = 1e5  # A place with a higher mean, or a table with fractions, is unlike its training,
_RESCALED_MEAN = 1000  # so each is rescaled to this mean.


class Units:
    """What one count stands for in each place, going by some of a table's values.

    Attributes:
        is_integer: Whether they are all whole.
    """

    def __init__(self, values: Reals) -> None:
        positive = np.where(values > 0, values, 0)
        means = positive.sum(axis=0) / np.maximum((positive > 0).sum(axis=0), 1)
        self.is_integer = bool((positive % 1 == 0).all())
        if self.is_integer:
            self._units = np.where(means < _MAX_MEAN, 1, means / _RESCALED_MEAN)
        else:
            self._units = np.where(means > 0, means, means[means > 0].min()) / _RESCALED_MEAN

    def scaled(self, panel: Panel) -> Panel:
        return replace(panel, values=panel.values / self._units, first_reports=None)

    def restored(self, quantiles: Reals) -> Reals:
        """Return quantiles, whose places are on the last axis but one, in the table's own units."""
        return np.asarray(quantiles * self._units[:, None])
