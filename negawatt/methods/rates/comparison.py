"""What the two designs, matched controls and groups drawn by lot, are given and give back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Integers, Mask, mean_of_known
from negawatt.methods.rates.months import NEAR_PEAK, PEAK_DAY, WEEKDAY, WEEKEND, Months
from negawatt.methods.rates.tariff import period_of_each_hour
from negawatt.settings.rate import RateSettings

BASELINE_KIND = {WEEKDAY: WEEKDAY, WEEKEND: WEEKEND, PEAK_DAY: NEAR_PEAK}
_COMFORT_F = (60, 65)


@dataclass(frozen=True)
class Homes:
    """An LCA's customers, on the rate or not, in the months from before the first move to the program year's end."""

    months: Dates
    kw: Array
    """`home x month x kind x 24`. A kind of day is known in all its hours or in none."""
    on_rate: Array
    """`home x month x day type` share of days."""
    moved: Dates
    """The month of each one's move, or NaT."""
    weight: Array
    station: Integers
    temp_f: Array
    """Each month's mean."""
    peak_hours: Mask
    """The hours of the day that are ever in the peak period."""

    @classmethod
    def of(
        cls, customers: pl.DataFrame, kw: Array, months: Months, station: Integers, temp_f: Array, rate: RateSettings
    ) -> "Homes":
        """From roster rows, their `Months.mean_loads`, and `station x month x kind x 24` temperatures in F."""
        moved, weight = customers["enrolled_on"].to_numpy().astype("datetime64[M]"), customers["weight"].to_numpy()
        homes_at = np.bincount(station, minlength=len(temp_f))
        mean_f = mean_of_known(temp_f[:, :, WEEKDAY], (0, 2), homes_at[:, None, None])
        peak_hours = np.asarray((period_of_each_hour(rate) == 0).any(axis=(0, 1)))
        return cls(months.starts, kw, months.share_enrolled(customers), moved, weight, station, mean_f, peak_hours)

    @cached_property
    def known(self) -> Mask:
        """`home x month x kind`."""
        return np.asarray(~np.isnan(self.kw[..., 0]))

    @cached_property
    def weekday_kw(self) -> Array:
        """`home x month x 2`: weekdays' mean load in the peak hours, and all day."""
        kw = self.kw[:, :, WEEKDAY]
        return np.stack([kw[..., self.peak_hours].mean(axis=2, dtype=float), kw.mean(axis=2, dtype=float)], axis=-1)

    def year_before(self, month: np.datetime64) -> Integers:
        """The positions of the twelve months before one, as far as the study has them."""
        return np.flatnonzero((self.months < month) & (self.months >= month - 12))

    def drift_weights(self, window: Integers, sets: Integers) -> Array:
        """Weights on some months that give a load's trend, in kW a year, apart from its level in each of some sets.

        The trend is also apart from heating and cooling, where the months are enough to tell those from time.
        """
        years = self.months[window].astype(int) / 12
        levels, temp_f = sets[:, None] == np.unique(sets), self.temp_f[window]
        weather = np.nan_to_num([(_COMFORT_F[0] - temp_f).clip(0), (temp_f - _COMFORT_F[1]).clip(0)]).T
        plain, adjusted = (
            years - terms @ np.linalg.lstsq(terms, years)[0] for terms in (levels * 1.0, np.hstack([levels, weather]))
        )
        time = adjusted if adjusted @ adjusted > 0.2 * (plain @ plain) else plain
        return np.asarray(time / (time @ time) if time @ time > 1e-9 else 0 * time)


class Estimate(NamedTuple):
    """A group's impact on one kind of day of one month, in kW a customer on the rate."""

    impact_kw: Array
    measured: Integers
    """The homes on the rate whose readings it rests on."""
    homes: Integers
    """Those and the homes that they were compared with, each once."""
    error_kw: Array
    """`home x hour`: what each of `homes` adds to the error. Homes are independent, so the squares add up."""

    @property
    def freedom(self) -> int:
        """The error's degrees of freedom: the smaller side's homes, less one."""
        return max(min(len(self.measured), len(self.homes) - len(self.measured)) - 1, 1)


Contrast = Callable[[Mask], Estimate | None]
"""Gives the estimate for the group of homes that it is shown, if there is one."""


class Gap(NamedTuple):
    """How the two sides differed before the move. Each array has the peak hours, then the whole day."""

    kind: str
    customers: float
    load_kw: Array
    gap_kw: Array
    variance_kw2: Array
    freedom: int


def weighted_mean(values: Array, weight: Array) -> tuple[Array, Array]:
    """The mean of `item x hour` values, and each item's part in its error (the HC2 form).

    An item that stands alone shows no scatter, so its whole value is taken as error.
    """
    share = weight / weight.sum()
    mean = share @ values
    if share.max() > 1 - 1e-9:
        return mean, share[:, None] * values
    return mean, (share / np.sqrt(1 - share))[:, None] * (values - mean)
