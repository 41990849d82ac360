"""Which customers an event, or an excluded day, applies to."""

import json
from datetime import date

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Mask

EVERYONE = "{}"


def applies_to(customers: pl.DataFrame, limits: str) -> Mask:
    """Whether each customer has the values in `limits`, which is JSON such as `{"lca": "Kern"}`."""
    matches = np.ones(customers.height, bool)
    for column, value in json.loads(limits).items():
        matches &= (customers[column].cast(pl.String) == value).fill_null(False).to_numpy()
    return matches


def enrolled_on(customers: pl.DataFrame, day: date) -> Mask:
    """Whether each customer is enrolled on a date. `left_on` is the first day of not being."""
    joined = (customers["enrolled_on"] <= day).fill_null(False)
    return (joined & (customers["left_on"] > day).fill_null(True)).to_numpy()


def control_pool(customers: pl.DataFrame) -> pl.DataFrame:
    """The customers who never enrolled."""
    return customers.filter(pl.col("enrolled_on").is_null())


def is_business(customers: pl.DataFrame) -> pl.Series:
    """Whether each customer has an industry code or a firm service level."""
    return customers["naics"].is_not_null() | customers["fsl_kw"].is_not_null()


def mask_excluded_days(kw: Array, customers: pl.DataFrame, dates: Dates, excluded_days: pl.DataFrame) -> None:
    """Makes gaps, in place, of the days that are excluded for only some customers, such as an outage.

    `kw` is `customer x date x hour`. Days excluded for everyone are left to whatever chooses the days.
    """
    for (limits,), days in excluded_days.filter(pl.col("applies_to") != EVERYONE).group_by("applies_to"):
        kw[np.ix_(applies_to(customers, limits), np.isin(dates, days["date"].to_numpy()))] = np.nan


def event_dates(events: pl.DataFrame) -> Dates:
    """Every date that some events touch, in order."""
    last = (pl.col("ends_at") - pl.duration(microseconds=1)).dt.date()
    dates = events.select(date=pl.date_ranges(pl.col("starts_at").dt.date(), last)).explode("date")
    return dates["date"].drop_nulls().unique().sort().to_numpy()
