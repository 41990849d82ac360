"""Measures of each site's baseline, which decide whether its savings can be trusted.

Source: PG&E's "Energy Efficiency Summer Reliability Program Population-Level NMEC M&V Plan", screening requirements.
"""

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.nmec.time_of_week import months_of, predict
from negawatt.methods.nmec.towt import fit_towt

_ONSET_WINDOW_DAYS = 45
_MOST_DAYS_BEFORE_ONSET = 1
_FEWEST_DAYS_AFTER_ONSET = 9
_LARGEST_HOME_KW = 5.0


def coverage(known: Mask, expected: Mask, dates: Dates) -> tuple[Array, Array]:
    """The share of each site's expected hours that are known: overall, and in its worst calendar month."""
    by_month = (months_of(dates)[:, None] == np.arange(1, 13)).astype(float)
    found, wanted = (known & expected).sum(axis=2) @ by_month, expected.sum(axis=2) @ by_month
    overall = gaps_as_zero(ratio(found.sum(axis=1), wanted.sum(axis=1)))
    return overall, np.nan_to_num(ratio(found, wanted), nan=1.0).min(axis=1)


def cvrmse(kw: Array, dates: Dates, temp_f: Array, step: str) -> Array:
    """The root mean square residual of seasonal TOWT, by `hour` or `day`, over the mean size of the hourly load.

    Size ignores sign, so that a solar home whose net load averages zero still has a finite value.
    """
    residual_kw = kw - predict(fit_towt(kw, dates, temp_f), dates, temp_f)
    if step == "day":
        hours_known = (~np.isnan(residual_kw)).sum(axis=2)
        mean_square = mean_of_known(mean_of_known(residual_kw, 2) ** 2, 1, hours_known)
    else:
        mean_square = mean_of_known(residual_kw**2, (1, 2))
    return ratio(np.sqrt(mean_square), mean_of_known(np.abs(kw), (1, 2)))


def charging_days(kw: Array, vehicle_kw: float) -> Mask:
    """`site x date`: days with two hours running that are `vehicle_kw` above the day's median."""
    high = kw >= np.median(gaps_as_zero(kw), axis=2, keepdims=True) + vehicle_kw
    return np.asarray((high[..., 1:] & high[..., :-1]).any(axis=2))


def begins(happens: Mask, has_readings: Mask) -> Mask:
    """Whether something is all but absent from a site's first 45 days with readings, and regular in its last 45.

    In a year's baseline those are neighbouring seasons, so heating and cooling seldom pass for new equipment.
    """
    day = has_readings.cumsum(axis=1)
    early = happens & has_readings & (day <= _ONSET_WINDOW_DAYS)
    late = happens & has_readings & (day > day[:, -1:] - _ONSET_WINDOW_DAYS)
    return np.asarray((early.sum(axis=1) <= _MOST_DAYS_BEFORE_ONSET) & (late.sum(axis=1) >= _FEWEST_DAYS_AFTER_ONSET))


def are_homes(baseline_kw: Array, is_business: Mask, kind: str) -> Mask:
    """Which sites the screens that were made for homes suit, given each one's mean load and `nmec.sites`.

    Among businesses a small load is no sign of a home, so where most sites are businesses all are.
    """
    if kind != "auto":
        return np.full(len(baseline_kw), kind == "homes")
    is_home = ~is_business & ~(baseline_kw > _LARGEST_HOME_KW)
    return np.asarray(is_home & (2 * is_home[baseline_kw > 0].sum() >= (baseline_kw > 0).sum()))


def can_screen_shares(sites: int, max_share: float) -> bool:
    """In a smaller population, a site of less than twice the mean would count as dominant."""
    return sites * max_share >= 2


def dominant_sites(sites: pl.DataFrame, max_share: float) -> pl.DataFrame:
    """The sites whose `baseline_kw` is over a share of the weighted total."""
    total_kw = (pl.col("baseline_kw") * pl.col("weight")).sum()
    return sites.filter((pl.col("baseline_kw") > max_share * total_kw) & can_screen_shares(sites.height, max_share))
