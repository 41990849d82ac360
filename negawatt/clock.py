"""The program's calendar: program years, day types and clock changes."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Dates, Integers, Mask

SECONDS_IN_HOUR = 3600
SECONDS_IN_DAY = HOURS * SECONDS_IN_HOUR
LONGEST_DAY_HOURS = 25


def as_dates(dates: Iterable[date] | Dates) -> Dates:
    """Dates as a NumPy array of days."""
    return np.array(dates if isinstance(dates, np.ndarray) else list(dates), dtype="datetime64[D]")


def program_year(moment: pl.Expr, first_month: int) -> pl.Expr:
    """The program year of a date, named for the calendar year it ends in."""
    rolls_over = (moment.dt.month() >= first_month) & (first_month > 1)
    return (moment.dt.year() + rolls_over).cast(pl.Int32).alias("program_year")


def program_years(dates: Dates, first_month: int) -> Integers:
    """The program year of each date."""
    return pl.select(program_year(pl.lit(pl.Series(dates)), first_month)).to_series().to_numpy()


def year_dates(year: int, first_month: int) -> Dates:
    """Every date of a program year."""
    first = date(year - (first_month > 1), first_month, 1)
    return np.arange(np.datetime64(first), np.datetime64(first.replace(year=first.year + 1)))


def day_starts(dates: Dates, timezone: str) -> Integers:
    """The first moment of each date, in seconds since 1970 UTC."""
    midnight = pl.Series(dates).cast(pl.Datetime("ms"))
    starts = [
        (midnight + timedelta(hours=hour)).dt.replace_time_zone(timezone, ambiguous="earliest", non_existent="null")
        for hour in (0, 1)  # Some zones skip midnight itself in spring.
    ]
    return starts[0].fill_null(starts[1]).dt.epoch("s").to_numpy()


def day_hours(dates: Dates, timezone: str) -> Integers:
    """The length of each date: 23, 24 or 25 hours."""
    return (day_starts(dates + 1, timezone) - day_starts(dates, timezone)) // SECONDS_IN_HOUR


def clock_hours(day: np.datetime64, timezone: str) -> Integers:
    """The clock hour (0 to 23) of each hour that elapses on a date."""
    start, end = day_starts(np.array([day, day + 1]), timezone)
    moments = pl.from_epoch(pl.Series(np.arange(start, end, SECONDS_IN_HOUR)), "s")
    return moments.dt.replace_time_zone("UTC").dt.convert_time_zone(timezone).dt.hour().to_numpy()


def is_weekend_type(dates: Dates, holidays: str | Sequence[date]) -> Mask:
    """Whether each date is a weekend day or a holiday. `holidays` is a country code or a list of dates."""
    if isinstance(holidays, str):
        holidays = public_holidays(holidays, {day.year for day in dates.tolist()})
    return ~np.is_busday(dates, holidays=as_dates(holidays))


def public_holidays(place: str, years: Iterable[int]) -> list[date]:
    """The holidays of a country (`US`) or subdivision (`GB-ENG`)."""
    import holidays

    country, _, subdivision = place.upper().partition("-")
    return sorted(holidays.country_holidays(country, subdiv=subdivision or None, years=years))
