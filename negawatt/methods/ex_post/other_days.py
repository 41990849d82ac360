"""Ordinary days that say more about a customer than comparison days do, and how far events lie beyond all of them."""

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.comparison_days import COLD_DAY_F
from negawatt.methods.weather import Weather

NEAREST_DAYS = 4
HARSHEST_DAYS = 4
SEASON_DAYS = 45


def nearest_days(dates: Dates, allowed: Mask, target: int) -> Integers:
    """The positions of the allowed dates nearest to one of the dates, other than itself. Ties go to the earlier."""
    candidates = np.flatnonzero(allowed & (dates != dates[target]))
    return candidates[np.argsort(np.abs(dates[candidates] - dates[target]), kind="stable")[:NEAREST_DAYS]]


def harshest_days(dates: Dates, allowed: Mask, target: int, mean_f: Array, is_cold: bool) -> Integers:
    """The hottest allowed dates of one date's season, or the coldest. Weekends count, as events take the weekdays."""
    days_apart = np.abs(dates - dates[target]).astype(int)
    candidates = np.flatnonzero(allowed & (days_apart > 0) & (days_apart <= SEASON_DAYS) & ~np.isnan(mean_f))
    mildness = (mean_f if is_cold else -mean_f)[candidates].round(9)
    return candidates[np.argsort(mildness, kind="stable")[:HARSHEST_DAYS]]


def survey_days(weather: Weather, enrollment: Array, is_ordinary: Mask, pairs: pl.DataFrame) -> pl.DataFrame:
    """Describes each of the weather's dates, given the participants at each station and the comparison days.

    `is_other` marks the ordinary days nearest to an event or comparison day, and the harshest of an event's season.
    For an event day, `beyond_f` is how far its high is above that of every ordinary day, or its low below, and
    `unseen_share` is that as a share of its distance from its comparison days' mean.
    """
    dates, temp_f = weather.dates, mean_of_known(weather.temp_f, 0, enrollment[:, None, None])
    mean_f, high_f, low_f = mean_of_known(temp_f, 1), np.fmax.reduce(temp_f, 1), np.fmin.reduce(temp_f, 1)
    event, compared = (np.searchsorted(dates, pairs[name].to_numpy()) for name in ("event_date", "date"))
    is_other, (beyond_f, rise_f) = np.zeros(len(dates), bool), np.zeros((2, len(dates)))
    for day in np.union1d(event, compared):
        is_other[nearest_days(dates, is_ordinary, day)] = True
    for day in np.unique(event):
        is_cold = bool(mean_f[day] < COLD_DAY_F)
        is_other[harshest_days(dates, is_ordinary, day, mean_f, is_cold)] = True
        severity_f = -low_f if is_cold else high_f
        beyond_f[day] = severity_f[day] - np.fmax.reduce(severity_f[is_ordinary], initial=np.nan)
        rise_f[day] = severity_f[day] - mean_of_known(severity_f[compared[event == day]], 0)
    beyond_f = gaps_as_zero(beyond_f).clip(0).round(6)
    unseen_share = gaps_as_zero(ratio(beyond_f, rise_f)).clip(0, 1).round(6)
    return pl.DataFrame({"is_other": is_other, "beyond_f": beyond_f, "unseen_share": unseen_share})
