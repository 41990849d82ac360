"""Scenario weather from a long history: the peak days of a normal (1-in-2) year and an extreme (1-in-10) one."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask
from negawatt.dictionary.ex_ante import MONTHLY_PEAK, TYPICAL_EVENT, TYPICAL_MONTH
from negawatt.methods.weather import BASE_F, Weather

RETURN_YEARS = (2, 10)
_LEAST_COVERAGE = 0.8
_DAYS_AVERAGED = 3
_COLD_MONTH_F = BASE_F - 10


def whole_months(dates: Dates) -> Dates:
    """Every date of the months from the first of some dates to the last."""
    first, last = (day.astype("datetime64[M]") for day in (dates.min(), dates.max()))
    return np.arange(first.astype("datetime64[D]"), (last + 1).astype("datetime64[D]"))


def peak_days(weather: Weather, eligible: Mask, severity: Array, month: int) -> Integers:
    """In each year, the eligible date of a month with the highest `severity`.

    A year counts only if four fifths of the month's eligible dates have a severity and whole weather, as the true
    peak may be among the rest.
    """
    known = ~np.isnan(weather.temp_f).any(axis=(0, 2)) & ~np.isnan(severity)
    months = weather.dates.astype("datetime64[M]")
    peaks = []
    for each in np.unique(months[months.astype(int) % 12 == month - 1]):
        days = np.flatnonzero((months == each) & eligible)
        if len(days) and known[days].mean() >= _LEAST_COVERAGE:
            peaks.append(days[known[days]][severity[days[known[days]]].argmax()])
    return np.array(peaks, np.intp)


def scenario_profiles(
    weather: Weather, weights: Array, eligible: Mask, peak_mw: Array | None = None
) -> tuple[Array, Integers]:
    """`return period x month x station x 24` temperatures (NaN for a month with no year), and each month's years.

    `weather` covers whole months. A year's peak day is the one with the highest system load, if `peak_mw` gives
    it for each date. Otherwise it has the highest weighted mean temperature, or in a cold month the lowest. The
    1-in-n day is the mean of the three peak days nearest the 1 - 1/n quantile of that temperature across years,
    moved to equal it.
    """
    mean_f = np.average(weather.temp_f.mean(axis=2), axis=0, weights=weights)
    month_of = weather.dates.astype("datetime64[M]").astype(int) % 12 + 1
    profiles = np.full((len(RETURN_YEARS), 12, len(weather.stations), HOURS), np.nan)
    years = np.zeros(12, np.intp)
    for month in range(1, 13):
        in_month = mean_f[(month_of == month) & ~np.isnan(mean_f)]
        sign = -1 if len(in_month) and in_month.mean() < _COLD_MONTH_F else 1
        peaks = peak_days(weather, eligible, sign * mean_f if peak_mw is None else peak_mw, month)
        years[month - 1] = len(peaks)
        for profile, period in zip(profiles, RETURN_YEARS if len(peaks) else (), strict=False):
            target_f = sign * np.quantile(sign * mean_f[peaks], 1 - 1 / period)
            nearest = peaks[np.argsort(np.abs(mean_f[peaks] - target_f), kind="stable")[:_DAYS_AVERAGED]]
            profile[month - 1] = weather.temp_f[:, nearest].mean(axis=1) + target_f - mean_f[nearest].mean()
    return profiles, years


def scenario_rows(
    name: str, profiles: Array, stations: pl.Series, event_months: Sequence[int] = (6, 7, 8, 9)
) -> pl.DataFrame:
    """Rows of a scenario weather file.

    The typical event day is the mean of the event months' peak days. It falls in August if that is one of them,
    and otherwise in the first.
    """
    typical_month = TYPICAL_MONTH if TYPICAL_MONTH in event_months else event_months[0]
    typical_f = profiles[:, np.array(event_months) - 1].mean(axis=1, keepdims=True)
    temp_f = np.concatenate([profiles, typical_f], axis=1)
    period, day, station, hour = np.indices(temp_f.shape).reshape(4, -1)
    return pl.DataFrame(
        {
            "scenario": pl.Series([f"{name} 1-in-{years}" for years in RETURN_YEARS]).gather(period),
            "day_type": pl.Series([MONTHLY_PEAK] * 12 + [TYPICAL_EVENT]).gather(day),
            "month": np.array([*range(1, 13), typical_month])[day],
            "station_id": stations.gather(station),
            "hour_ending": hour + 1,
            "temp_f": temp_f.ravel().round(1),
        }
    ).drop_nans("temp_f")
