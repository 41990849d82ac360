"""Carries an everyday program's ex post days over to other weather. It serves rates and NMEC programs alike.

Each hour's reference load and impact are straight lines in the day's cooling and heating degrees, through a group's
average weekdays and monthly peak days. The reference load's line is moved to pass through the month's own days, since
daylight and habits change with the season too. Impacts are too noisy for that, and are pooled over the months that
have the same price periods.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Integers, Mask
from negawatt.dictionary.ex_ante import MONTHLY_PEAK
from negawatt.dictionary.rates import AVERAGE_WEEKDAY

_COOLING_BASE_F, _HEATING_BASE_F = 70, 60
_PEAK_DAY_WEIGHT = 0.4
"""One day is noisier than a mean of twenty, though less than twenty times: much of a home's noise lasts all month."""
_LEAST_SPREAD_F = 0.3
"""Degrees that vary much less than this between the days get no slope."""
_FAR_F = 5


class Prediction(NamedTuple):
    """For one day; kW a customer in each hour."""

    reference_kw: Array
    impact_kw: Array
    se_kw: Array
    month_outside_data: bool
    temp_outside_data: bool


@dataclass(frozen=True)
class PastDays:
    """A group's ex post weekdays. Arrays are `day` or `day x 24`."""

    month: Integers
    is_peak_day: Mask
    weight: Array
    temp_f: Array
    reference_kw: Array
    impact_kw: Array
    se_kw: Array

    @classmethod
    def of(cls, hours: pl.DataFrame) -> "PastDays":
        """From a group's rows of `rate_impacts` or `nmec_impacts`. Days with a gap are left out."""
        measures = ("temp_f", "reference_kw", "impact_kw", "se_kw")
        hours = hours.filter(pl.col("day_type").is_in([AVERAGE_WEEKDAY, MONTHLY_PEAK])).drop_nulls(measures[:3])
        hours = hours.filter(pl.len().over("month", "day_type") == HOURS).sort("month", "day_type", "hour_ending")
        days = hours.gather_every(HOURS)
        is_peak_day = (days["day_type"] == MONTHLY_PEAK).to_numpy()
        weight = days["customers"].to_numpy() * np.where(is_peak_day, _PEAK_DAY_WEIGHT, 1)
        values = (hours[name].to_numpy().reshape(-1, HOURS) for name in measures)
        return cls(days["month"].to_numpy(), is_peak_day, weight, *values)

    def predict(self, month: int, temp_f: Array, alike: Integers) -> Prediction | None:
        """A weekday with 24 temperatures in F. None if no past day is in one of the months `alike`."""
        pooled, own = np.isin(self.month, alike), self.month == month
        if not pooled.any():
            return None
        past, degrees = _degrees(self.temp_f), _degrees(temp_f)
        reference_kw = _shares(past, self.weight, degrees) @ self.reference_kw
        if own.any():
            misfit_kw = self.reference_kw[own] - _shares(past, self.weight, past[own]) @ self.reference_kw
            reference_kw += misfit_kw.mean(axis=0)

        weight = self.weight * pooled
        shares, mean = _shares(past, weight, degrees), weight / weight.sum()
        # The days rest on the same homes, so their errors are added as if independent or as if one, whichever is more.
        noise = np.maximum(shares**2 @ self.se_kw**2, (shares @ self.se_kw) ** 2)
        scatter = mean @ (self.impact_kw - _shares(past, weight, past) @ self.impact_kw) ** 2
        misfit = (scatter - mean @ self.se_kw**2).clip(0) * (1 + shares @ shares)
        seen_f = self.temp_f[pooled].mean(axis=1)
        is_far = not seen_f.min() - _FAR_F <= temp_f.mean() <= seen_f.max() + _FAR_F
        return Prediction(reference_kw, shares @ self.impact_kw, np.sqrt(noise + misfit), not own.any(), is_far)


def _degrees(temp_f: Array) -> Array:
    beyond_f = np.stack([temp_f - _COOLING_BASE_F, _HEATING_BASE_F - temp_f], axis=-1)
    return np.asarray(beyond_f.clip(0).mean(axis=-2))


def _shares(past: Array, weight: Array, degrees: Array) -> Array:
    """What each past day counts for in the weighted least squares prediction at some degrees. They add up to one."""
    weight = weight / weight.sum()
    centre = weight @ past
    weighted = (past - centre).T * weight
    slopes = np.linalg.solve(weighted @ (past - centre) + _LEAST_SPREAD_F**2 * np.eye(2), weighted)
    return np.asarray(weight + (degrees - centre) @ slopes)
