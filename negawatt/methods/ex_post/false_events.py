"""The design for events that no file lists, such as those of a simulation or of a pilot that is being planned."""

import polars as pl

from negawatt.arrays import Array, Mask
from negawatt.methods.comparison_days import Calendar, choose_comparison_days, mark_days
from negawatt.methods.ex_post.design import Design, build_design
from negawatt.methods.ex_post.other_days import survey_days
from negawatt.methods.weather import Weather
from negawatt.settings.ex_post import ExPostSettings


def default_design(
    events: pl.DataFrame,
    calendar: Calendar,
    weather: Weather,
    enrollment: Array,
    has_data: Mask,
    peak_mw: Array | None = None,
) -> Design:
    """Under the default settings, with its other days. `enrollment` is the number of customers at each station."""
    _, pairs = choose_comparison_days(calendar, weather, enrollment, ExPostSettings(), peak_mw)
    days = pl.DataFrame({"date": calendar.dates, "is_ordinary": calendar.is_eligible, "has_weather": True})
    days = days.hstack(mark_days(calendar.dates, weather, enrollment, pairs))
    days = days.hstack(survey_days(weather, enrollment, calendar.is_eligible, pairs))
    return build_design(events, pairs, days.filter(has_data)).with_other_days()
