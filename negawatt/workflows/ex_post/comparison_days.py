"""Chooses each program year's comparison days. They depend on which dates have data, never on the readings."""

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Mask
from negawatt.clock import as_dates, day_hours, is_weekend_type, year_dates
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.quality.issues import Issue
from negawatt.methods.comparison_days import Calendar, choose_comparison_days, is_southern, mark_days
from negawatt.methods.customers import event_dates
from negawatt.methods.ex_post.design import FEWEST_COMPARISON_DAYS, Design, build_design
from negawatt.methods.ex_post.other_days import survey_days
from negawatt.methods.weather import Weather
from negawatt.workflows.calendar import around_the_year, is_ordinary, measurable_events
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.names import has_input, input_file
from negawatt.workflows.participants import event_participants
from negawatt.workflows.steps import Check, Output

_MARGIN_DAYS = 7
_ADVISED_DAYS = 5


CHECKS = {"enough_comparison_days": f"Every event day has at least {_ADVISED_DAYS} comparison days."}


def find_comparison_days(context: Context) -> Output:
    """The year's comparison days, and which of them each event day uses."""
    settings = context.settings.ex_post
    events = measurable_events(context)
    calendar, has_data, ordinary = _calendar(context, events)
    weather, enrollment = _station_weather(context, calendar.dates)
    days, pairs = choose_comparison_days(calendar, weather, enrollment, settings, _peak_mw(context, calendar.dates))

    hours_known = (~np.isnan(weather.temp_f[enrollment > 0])).sum(axis=2).min(axis=0)
    has_weather = hours_known >= np.minimum(day_hours(calendar.dates, context.settings.program.timezone), HOURS)
    dates = pl.DataFrame({"date": calendar.dates, "is_ordinary": ordinary, "has_weather": has_weather})
    dates = dates.hstack(mark_days(calendar.dates, weather, enrollment, pairs))
    dates = dates.hstack(survey_days(weather, enrollment, calendar.is_eligible, pairs))
    design = build_design(events, pairs, dates.filter(has_data))
    near = (design.dates[:, None] - np.arange(_MARGIN_DAYS)).ravel()
    dates = dates.filter(has_data & (np.isin(calendar.dates, near) | dates["is_other"].to_numpy()))

    used = pl.DataFrame(
        [(day.date, compared) for day in design.days if day.is_whole_day for compared in day.comparison_days],
        {"event_date": pl.Date, "date": pl.Date},
        orient="row",
    ).join(pairs, ["event_date", "date"], maintain_order="left")
    year = pl.lit(context.year, pl.Int32).alias("program_year")
    fewest = min(design.days, key=lambda day: len(day.comparison_days))
    message = f"The event day with the fewest, {fewest.date}, has {len(fewest.comparison_days)} comparison days."
    return Output(
        tables={
            "comparison_days": days.select(year, pl.all()),
            "event_comparison_days": used.select(
                year, pl.col("event_date").cast(pl.String).alias("event"), "date", "distance_f"
            ),
            "pairs": pairs.drop("distance_f"),
            "dates": dates,
            "climate": pl.DataFrame({"is_southern": [is_southern(weather)]}),
        },
        issues=_issues(context, design, calendar),
        checks=[Check("enough_comparison_days", len(fewest.comparison_days) >= _ADVISED_DAYS, message)],
    )


def _calendar(context: Context, events: pl.DataFrame) -> tuple[Calendar, Mask, Mask]:
    """The year with a margin for events that reach past it; and which dates have data, and are ordinary."""
    program = context.settings.program
    year = year_dates(context.year, program.first_month)
    to_estimate = event_dates(events)
    first = year[0] - _MARGIN_DAYS if to_estimate[0] < year[0] + _MARGIN_DAYS else year[0]
    dates = np.arange(first, max(year[-1], to_estimate[-1]) + 1)
    data_days = (
        around_the_year(context, "data_days")
        if len(dates) > len(year)
        else context.input("data_days", program_year=context.year)
    )
    ordinary = (
        np.isin(dates, data_days.filter("well_covered")["date"].to_numpy())
        & is_ordinary(context, dates)
        & (day_hours(dates, program.timezone) == HOURS)
    )
    calendar = Calendar(
        dates,
        np.isin(dates, to_estimate),
        ordinary & np.isin(dates, year),
        is_weekend_type(dates, program.holidays),
    )
    return calendar, np.isin(dates, data_days["date"].to_numpy()), ordinary


def _station_weather(context: Context, dates: Dates) -> tuple[Weather, np.ndarray]:
    """The weather at every station that matters, and the number of participants at each."""
    participants = event_participants(context)
    named = pl.Series("station_id", context.settings.ex_post.trigger_stations, pl.String)
    whole_year = len(dates) == len(year_dates(context.year, context.settings.program.first_month))
    hours = context.input("weather", program_year=context.year) if whole_year else around_the_year(context, "weather")
    for station in named.filter(~named.is_in(hours["station_id"].unique().implode())):
        raise InputError(
            SETTINGS_FILE,
            f"the trigger station {station!r} has no weather in {context.year}",
            "Correct ex_post.trigger_stations.",
        )
    weather = Weather.from_hours(hours, pl.concat([participants["station_id"], named]).unique().sort(), dates)
    station = weather.positions(participants["station_id"])
    return weather, np.bincount(station, participants["weight"].to_numpy(), len(weather.stations))


def _peak_mw(context: Context, dates: Dates) -> Array | None:
    """The system's peak on each date that has nearly all its hours."""
    if not context.settings.ex_post.use_system_load or not has_input(context, "system_load"):
        return None
    hours = context.input("system_load", program_year=context.year)
    peaks = hours.group_by("date").agg(pl.col("mw").max(), hours=pl.len()).filter(pl.col("hours") >= HOURS - 1)
    return pl.DataFrame({"date": dates}).join(peaks, "date", "left", maintain_order="left")["mw"].to_numpy()


def _issues(context: Context, design: Design, calendar: Calendar) -> list[Issue]:
    file = input_file(context, "events")
    issues = []
    for day in (day for day in design.days if day.is_whole_day):
        findings = [
            (not day.comparison_days, "no_comparison_days", "not estimated"),
            (
                0 < len(day.comparison_days) < FEWEST_COMPARISON_DAYS,
                "few_comparison_days",
                "estimated; errors are unreliable or blank",
            ),
            (not day.has_weather, "event_without_weather", "estimated without the weather terms"),
            (day.same_day_hour is None, "no_clean_hours_before_event", "estimated without the same-day term"),
        ]
        issues += [Issue(file, kind, 1, action, str(day.date)) for found, kind, action in findings if found]
    listed = as_dates(context.settings.ex_post.comparison_days or [])
    this_year = np.isin(listed, year_dates(context.year, context.settings.program.first_month))
    for unusable in listed[this_year & ~np.isin(listed, calendar.dates[calendar.is_eligible])]:
        action = "not used: an event, excluded or clock-change day, or one without meter data"
        issues.append(Issue(SETTINGS_FILE, "unusable_comparison_day", 1, action, str(unusable)))
    if not any(day.comparison_days for day in design.days):
        raise InputError(
            SETTINGS_FILE if len(listed) else "data/meters",
            f"no day of {context.year} can be a comparison day for its events",
            "List usable days in ex_post.comparison_days, or remove that setting."
            if len(listed)
            else "Add meter data and weather for non-event days of the same day type.",
        )
    return issues
