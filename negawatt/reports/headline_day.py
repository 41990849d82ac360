"""The forecast day that the report and the table generator open on."""

import calendar
from typing import Any

import polars as pl

from negawatt.dictionary.ex_ante import LEVELS, MONTHLY_PEAK
from negawatt.dictionary.schema import ALL
from negawatt.reports.edition import Edition

_USUAL_PEAK_MONTH = 8
BEYOND_THE_DATA = {
    "month_outside_data": "the meter data does not cover the month",
    "temp_outside_data": "the weather is outside the range fitted, for a tenth or more of the customers",
    "month_without_events": "no past event fell in the month",
    "hour_without_events": "no past event covered some of the hours",
    "longer_than_events": "no past event was as long",
}
"""What each flag of a forecast day means."""


def headline_day(edition: Edition, scenario: str | None) -> dict[str, Any]:
    """A row of `ex_ante_summary`: the broadest group's peak day next year, in the month nearest August."""
    name = pl.col("scenario")
    order = (
        pl.sum_horizontal(pl.col(edition.group) != ALL),
        pl.col("level") != LEVELS[0],
        (pl.col("forecast_year") - edition.year - 1).abs(),
        name != (scenario or ""),
        ~name.str.contains(r"(?i)1.?in.?2\b"),
        name.str.contains("CAISO"),
        pl.col("day_type") != MONTHLY_PEAK,
        (pl.col("month") - _USUAL_PEAK_MONTH).abs(),
    )
    days = edition.tables["ex_ante_summary"]
    return days.filter(order[0] == order[0].min()).sort(order, maintain_order=True).row(0, named=True)


def day_name(day: dict[str, Any]) -> str:
    """Such as `August peak day`."""
    kind = "peak" if day["day_type"] == MONTHLY_PEAK else day["day_type"].lower()
    return f"{calendar.month_name[day['month']]} {kind} day"
