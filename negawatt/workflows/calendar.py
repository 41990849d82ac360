"""A program year's events, and its ordinary days."""

import numpy as np
import polars as pl

from negawatt.arrays import Dates, Mask
from negawatt.clock import program_years
from negawatt.methods.customers import EVERYONE, event_dates
from negawatt.workflows.context import Context


def measurable_events(context: Context) -> pl.DataFrame:
    """This year's events of the study's own program that start on a date with meter data."""
    events = context.input("events", program_year=context.year).filter(pl.col("program").is_null())
    with_data = context.input("data_days", program_year=context.year)["date"]
    return events.filter(pl.col("starts_at").dt.date().is_in(with_data.implode())).select(
        "starts_at", "ends_at", "applies_to", "notified_at"
    )


def around_the_year(context: Context, table: str) -> pl.DataFrame:
    """An intake table for this program year and its two neighbours."""
    return pl.concat(context.input(table, program_year=context.year + offset) for offset in (-1, 0, 1))


def years_so_far(context: Context, table: str) -> pl.DataFrame:
    """An intake table for this program year and the study's earlier ones."""
    years = context.input("year_lcas")["program_year"].unique().sort()
    return pl.concat(context.input(table, program_year=year) for year in years if year <= context.year)


def data_dates(context: Context) -> Dates:
    """This year's dates with meter data."""
    return context.input("data_days", program_year=context.year)["date"].to_numpy()


def is_ordinary(context: Context, dates: Dates, events: pl.Expr | bool = True) -> Mask:
    """Whether each date is free of events, and is not excluded for everyone.

    `events` picks the rows of the events table that spoil a day: by default, those of every program.
    """
    years = np.unique(program_years(dates, context.settings.program.first_month)).tolist() or [context.year]
    # An event belongs to the year that it starts in, and may run on into the next.
    listed = pl.concat(context.input("events", program_year=year) for year in range(years[0] - 1, years[-1] + 1))
    excluded = pl.concat(context.input("excluded_days", program_year=year) for year in years)
    excluded_dates = excluded.filter(applies_to=EVERYONE)["date"].to_numpy()
    return ~np.isin(dates, np.union1d(event_dates(listed.filter(events)), excluded_dates))
