"""Each customer's impact over each event's hours, and the standard errors of single customers."""

from dataclasses import dataclass

import numpy as np

from negawatt.arrays import Array, Integers, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.customer_regression.impacts import Impacts
from negawatt.methods.groups import add_up, indicator

FEWEST_PLACEBOS = 5


@dataclass(frozen=True)
class EventHours:
    """Weights that average over the hours of each event. One that crosses midnight has a part on each date."""

    event: Integers
    """Each part's event."""
    event_day: Integers
    weights: Array
    """`customer x part x 24`. They add up to one over an event, or are all zero for a customer not called."""

    @classmethod
    def of(cls, event: Integers, event_day: Integers, share: Array) -> "EventHours":
        total = cls(event, event_day, share).by_event(share.sum(axis=2))
        return cls(event, event_day, gaps_as_zero(ratio(share, total[:, event, None])))

    @property
    def called(self) -> np.ndarray:
        """`customer x event`."""
        return self.by_event(self.weights.sum(axis=2)) > 0

    def by_event(self, by_part: Array) -> Array:
        """Sums `customer x part x ...` values for each event."""
        return add_up(indicator(self.event, self.event.max() + 1), by_part.swapaxes(0, 1)).swapaxes(0, 1)

    def part_means(self, values: Array) -> Array:
        """Each part's contribution to its event's mean, from `customer x event day x ... x 24` values."""
        weights = self.weights.reshape(*self.weights.shape[:2], *(1,) * (values.ndim - 3), -1)
        return np.vecdot(np.where(weights > 0, values[:, self.event_day], 0), weights)  # type: ignore[no-any-return]

    def mean(self, values: Array) -> Array:
        """`customer x event` means. A gap in any of the event's hours, or not being called, gives NaN."""
        return np.where(self.called, self.by_event(self.part_means(values)), np.nan)


def hourly_se_kw(impacts: Impacts, rule: str) -> Array:
    """`customer x event day x 24`: Newey-West if `summed`, and otherwise the root mean square of the placebos.

    With too few placebos, the Newey-West variance plus that of the hour's own noise.
    """
    if rule == "summed":
        return np.sqrt(impacts.newey_west_kw2)
    variance_kw2 = _mean_square(impacts.placebo_kw, impacts.newey_west_kw2 + impacts.noise_kw2)
    return np.where(np.isnan(impacts.impact_kw), np.nan, np.sqrt(variance_kw2))


def event_se_kw(impacts: Impacts, hours: EventHours, hour_se_kw: Array, placebo_kw: Array, rule: str) -> Array:
    """`customer x event` error of the mean impact, given `customer x part x slot` placebo `part_means`.

    If `summed`, that of a single indicator for the event's hours. Where there is nothing better, and across
    midnight, hours are taken to err together, which is the safe side.
    """
    together_kw = hours.part_means(hour_se_kw)
    if rule == "summed":
        single_kw = np.sqrt(impacts.window_kw2) * hours.weights.sum(axis=2)
        part_kw = np.where(single_kw > 0, single_kw, together_kw)
    else:
        part_kw = np.sqrt(_mean_square(placebo_kw, together_kw**2))
    return np.where(hours.called, hours.by_event(np.where(np.isnan(together_kw), np.nan, part_kw)), np.nan)


def _mean_square(placebo_kw: Array, otherwise_kw2: Array) -> Array:
    enough = (~np.isnan(placebo_kw)).sum(axis=2) >= FEWEST_PLACEBOS
    return np.where(enough, mean_of_known(placebo_kw**2, 2), otherwise_kw2)
