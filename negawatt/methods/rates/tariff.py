"""A rate's periods and prices in each hour of a program year's months."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Dates, Integers
from negawatt.dictionary.rates import ALL_DAYS, SUMMER
from negawatt.dictionary.schema import ALL
from negawatt.methods.rates.months import DAY_TYPES, Months
from negawatt.settings.rate import PricePeriod, RateSettings

DAY_SETS = (*DAY_TYPES, ALL_DAYS)
IN_DAY_SET = np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0]])
"""`day set x day type`. The peak day is among the weekdays already."""


def calendar_months(starts: Dates) -> Integers:
    """1 to 12, for some months."""
    return np.asarray(starts.astype("datetime64[M]").astype(int) % 12 + 1)


def period_of_each_hour(rate: RateSettings) -> Integers:
    """`calendar month x day type x 24` positions among `rate.period_names()`."""
    names = rate.period_names()
    positions = [names.index(period.name) for period in rate.periods]
    return _by_hour(rate.periods, positions, names.index(rate.other_hours)).astype(np.intp)


def _by_hour(periods: Sequence[PricePeriod], values: Sequence[float | None], otherwise: float | None) -> Array:
    table = np.full((12, 2, HOURS), otherwise, float)
    for period, value in zip(periods, values, strict=True):
        month, is_weekend, hour = np.array(list(period.slots())).T
        table[month - 1, is_weekend, hour] = value
    return table[:, [0, 1, 0]]


@dataclass(frozen=True)
class RateYear:
    """What all LCAs share in a program year. Arrays are `month x day type x 24`, for its months with data."""

    months: Months
    names: list[str]
    """Of the periods, with the peak first."""
    period: Integers
    spans: dict[str, Array]
    """By name, which months are in each set that results are summed over: one month, the summer or the year."""
    new_usd_per_kwh: Array
    old_usd_per_kwh: Array
    """Gaps, if the study gives no prices."""
    added_usd_per_month: float

    @classmethod
    def of(cls, months: Months, rate: RateSettings) -> "RateYear":
        number = calendar_months(months.starts)
        spans: dict[str, Array] = dict(zip(months.starts.astype(str).tolist(), np.eye(len(number)), strict=True))
        spans |= {SUMMER: np.isin(number, rate.summer_months) * 1.0, ALL: np.ones(len(number))}
        new, old = (
            _by_hour(periods, [each.usd_per_kwh for each in periods], otherwise)[number - 1]
            for periods, otherwise in ((rate.periods, rate.other_usd_per_kwh), (rate.old_periods, rate.old_usd_per_kwh))
        )
        period = period_of_each_hour(rate)[number - 1]
        return cls(months, rate.period_names(), period, spans, new, old, rate.added_usd_per_month)

    @property
    def has_prices(self) -> bool:
        return not np.isnan(self.old_usd_per_kwh).any()

    def hour_weights(self) -> Array:
        """`month x day type x 24 x measure`: what turns a day's kW into the month's totals.

        The measures are kWh in each period and in all of them; then dollars at the new prices, at the old, and at
        their difference.
        """
        in_period = self.period[..., None] == np.arange(len(self.names))
        new, old = np.nan_to_num(self.new_usd_per_kwh), np.nan_to_num(self.old_usd_per_kwh)
        others = np.stack([np.ones_like(new), new, old, new - old], axis=-1)
        return np.asarray(np.concatenate([in_period, others], axis=-1) * self.months.days[..., None, None])

    def over_spans(self, values: Array) -> Array:
        """Adds `item x month x day type x ...` up into `item x span x day set x ...`."""
        by_span = np.tensordot(values, np.stack(list(self.spans.values())), (1, 1))
        return np.moveaxis(np.tensordot(by_span, IN_DAY_SET, (1, 1)), (-2, -1), (1, 2))


ALL_HOURS, NEW_USD, OLD_USD, REPRICED_USD = range(-4, 0)
"""Positions among the measures of `RateYear.hour_weights`."""
