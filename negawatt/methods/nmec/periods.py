"""Each participant's baseline and reporting period, and the time-of-use periods."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Dates, Mask
from negawatt.clock import is_weekend_type
from negawatt.dictionary.schema import ALL
from negawatt.methods.nmec.time_of_week import months_of
from negawatt.settings.nmec import NmecSettings

BASELINE_DAYS = 365
TIMES_OF_USE = (ALL, "Peak", "Net peak", "Off peak")


def with_periods(participants: pl.DataFrame, days_before: int, days_after: int, reporting_days: int) -> pl.DataFrame:
    """Adds the first day (`_from`) and the first day past (`_until`) the `baseline` and `reporting` periods."""
    start = pl.col("enrolled_on")
    return participants.with_columns(
        baseline_from=start - timedelta(days_before + BASELINE_DAYS),
        baseline_until=start - timedelta(days_before),
        reporting_from=start + timedelta(days_after),
        reporting_until=start + timedelta(days_after + reporting_days),
    )


def in_period(sites: pl.DataFrame, period: str, dates: Dates) -> Mask:
    """`site x date`, for the period `baseline` or `reporting`."""
    first, until = (sites[f"{period}_{end}"].to_numpy()[:, None] for end in ("from", "until"))
    return np.asarray((dates >= first) & (dates < until))


def baseline_dates(sites: pl.DataFrame) -> Dates:
    """Every date from the earliest baseline's start to the latest one's end."""
    return np.arange(sites["baseline_from"].to_numpy().min(), sites["baseline_until"].to_numpy().max())


def is_held_out(dates: Dates) -> Mask:
    """The accuracy assessment trains on odd months and tests on even ones."""
    return np.asarray(months_of(dates) % 2 == 0)


def time_of_use_hours(dates: Dates, holidays: str | Sequence[date], settings: NmecSettings) -> Mask:
    """`date x 24 x time of use`, in the order of `TIMES_OF_USE`."""
    peak_day = np.isin(months_of(dates), settings.peak_months) & ~is_weekend_type(dates, holidays)
    peak, net_peak = (
        peak_day[:, None] & np.isin(np.arange(HOURS) + 1, hours)
        for hours in (settings.peak_hours, settings.net_peak_hours)
    )
    return np.stack([np.ones_like(peak), peak, net_peak, ~peak & ~net_peak], axis=-1)
