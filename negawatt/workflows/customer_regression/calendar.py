"""What the stages of the customer regressions share: whether they apply, and the days that they read."""

import numpy as np
import polars as pl

from negawatt.arrays import HOURS
from negawatt.clock import as_dates, day_hours, is_weekend_type
from negawatt.methods.customer_regression.models import Calendar, build_calendar
from negawatt.methods.ex_post.design import Design
from negawatt.settings.customer_regression import CustomerRegressionSettings
from negawatt.workflows.calendar import around_the_year, data_dates, is_ordinary
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.control_source import has_pool, uses_lots, uses_profiles
from negawatt.workflows.participants import has_event_participants

METHOD = "customer_regression"
_DEFAULTS = CustomerRegressionSettings()
_SPECIFYING = ("terms", "weather", "typical_load", "search", "errors")
_DAYS_EITHER_SIDE = 75


def wants_customer_regression(context: Context) -> bool:
    """Whether the method is named, or is `auto` in a year with neither a pool nor profiles to stand in for one."""
    method = context.settings.ex_post.method
    if method != "auto":
        return method == METHOD
    return not uses_lots(context) and not has_pool(context) and not uses_profiles(context)


def has_customer_regressions(context: Context) -> bool:
    """For a stage's `applies`."""
    return wants_customer_regression(context) and has_event_participants(context)


def uses_blend(context: Context) -> bool:
    """Whether the regressions are left to `auto`. Settings that specify them ask for the published kind."""
    settings = context.settings.customer_regression
    return context.settings.ex_post.method == "auto" and all(
        getattr(settings, name) == getattr(_DEFAULTS, name) for name in _SPECIFYING
    )


def local_months(context: Context, setting: str) -> list[int]:
    """`summer_months` or `season_months`. Their defaults move by six months where the weather shows a southern year."""
    months: list[int] = getattr(context.settings.customer_regression, setting)
    if months == getattr(_DEFAULTS, setting) and context.read("comparison_days", "climate")["is_southern"].item():
        return [(month + 5) % 12 + 1 for month in months]
    return months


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
    usable &= day_hours(dates, program.timezone) == HOURS
    days_apart = np.abs(dates[:, None] - as_dates(day.date for day in design.days)).min(axis=1).astype(int)
    return build_calendar(
        dates,
        usable,
        is_weekend_type(dates, program.holidays),
        {np.datetime64(day.date): as_dates(day.comparison_days) for day in design.days},
        local_months(context, "summer_months"),
        settings.min_days,
        usable & (days_apart <= _DAYS_EITHER_SIDE) if uses_blend(context) else None,
    )
