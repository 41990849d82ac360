"""What the stages of the customer regressions share: whether they apply, and the days that they read."""

import numpy as np
import polars as pl

from negawatt.arrays import HOURS
from negawatt.clock import as_dates, day_hours, is_weekend_type
from negawatt.methods.customer_regression.models import Calendar, build_calendar
from negawatt.methods.ex_post.design import Design
from negawatt.workflows.calendar import around_the_year, data_dates, is_ordinary
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.control_source import has_pool, uses_profiles
from negawatt.workflows.participants import has_event_participants

METHOD = "customer_regression"


def wants_customer_regression(context: Context) -> bool:
    """Whether the method is named, or is `auto` in a year with neither a pool nor profiles to stand in for one."""
    method = context.settings.ex_post.method
    if method != "auto":
        return method == METHOD
    return not has_pool(context) and not uses_profiles(context)


def has_customer_regressions(context: Context) -> bool:
    """For a stage's `applies`."""
    return wants_customer_regression(context) and has_event_participants(context)


def nearby_events(context: Context, calendar: Calendar) -> pl.DataFrame:
    """The events of every program that touch a calendar's dates, or the day before."""
    first, last = (calendar.dates[0] - 1).item(), calendar.dates[-1].item()
    events = around_the_year(context, "events")
    return events.filter(pl.col("ends_at").dt.date() >= first, pl.col("starts_at").dt.date() <= last)


def read_calendar(context: Context, design: Design) -> Calendar:
    """The year's models. Days excluded for everyone, and the two on which clocks change, are never fitted."""
    program, settings = context.settings.program, context.settings.customer_regression
    with_data = data_dates(context)
    dates = np.union1d(with_data, as_dates(day.date for day in design.days))
    # Events are terms of the regressions, or are left out customer by customer.
    usable = np.isin(dates, with_data) & is_ordinary(context, dates, events=False)
    return build_calendar(
        dates,
        usable & (day_hours(dates, program.timezone) == HOURS),
        is_weekend_type(dates, program.holidays),
        {np.datetime64(day.date): as_dates(day.comparison_days) for day in design.days},
        settings.summer_months,
        settings.min_days,
    )
