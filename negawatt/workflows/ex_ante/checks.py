"""Says which of a forecast's numbers go beyond past events, and where its events miss the RA window."""

import calendar
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from negawatt.arrays import HOURS
from negawatt.dictionary.ex_ante import MONTHLY_PEAK, TYPICAL_EVENT
from negawatt.methods.ex_ante.model import Model
from negawatt.methods.ex_ante.scenarios import listing
from negawatt.workflows.steps import Check

_DEGREES_TO_WARN = 3.0


def within_events(totals: pl.DataFrame, model: Model) -> Check:
    """One warning for everything that no event covered. `totals` is `ex_ante_summary` for the whole program."""
    name = "forecast_within_events"
    if "hours_covered" not in model.fitted:
        return Check(name, True, "The method uses no events.")
    covered, longest = np.flatnonzero(model.fitted["hours_covered"][0]), int(model.fitted["longest_hours"][0])
    causes = {
        "No event fell in {months}": pl.col("month_without_events"),
        f"Past events ran only in hours ending {_runs(covered + 1)}, and the window goes outside them in {{months}}": (
            pl.col("hour_without_events")
        ),
        f"No event ran over {longest} hour{'s' * (longest > 1)}, and those forecast for {{months}} do": pl.col(
            "longer_than_events"
        ),
        "The weather of {months} is up to {degrees:.0f} F outside that of past event hours": (
            pl.col("degrees_beyond_events") > _DEGREES_TO_WARN
        ),
    }
    sentences = [
        f"{text.format(months=_months(rows['month']), degrees=rows['degrees_beyond_events'].max())}."
        for text, cause in causes.items()
        if (rows := totals.filter(cause)).height
    ]
    if not sentences:
        return Check(name, True, "Past events cover the forecast's months, hours, length and temperatures.")
    beyond = totals.filter(pl.any_horizontal(causes.values()))
    largest = _largest(beyond)
    low_mw, high_mw = (largest[column] * largest["customers"] / 1000 for column in ("p05", "p95"))
    message = (
        f"{beyond.height:,} of the {totals.height:,} program totals in the forecast go beyond what past events "
        f"measured. {' '.join(sentences)} The largest in the first year is {largest['impact_mw']:,.3f} MW "
        f"({_day(largest)}), with a 90% interval widened to {low_mw:,.3f} to {high_mw:,.3f} MW. File them as "
        "assumptions, call test events in those conditions, or narrow ex_ante.months or ex_ante.event_window."
    )
    return Check(name, False, message)


def covers_ra_window(totals: pl.DataFrame) -> Check:
    """A warning if some RA hours have no event."""
    name, short = "event_window_covers_ra", totals.filter(pl.col("ra_hours_missed") > 0)
    if short.is_empty():
        return Check(name, True, "Forecast events cover every RA hour.")
    day = _largest(short, "event_impact_mw")
    message = (
        f"Forecast events miss some resource adequacy (RA) hours in {_months(short['month'])}. For {_day(day)}, the "
        f"event is {day['event_window']} and the RA window is {day['ra_window']}, so {day['event_impact_mw']:,.3f} MW "
        f"over the event counts as {day['impact_mw']:,.3f} MW. If future events will be called in the RA window, set "
        'ex_ante.event_window = "ra".'
    )
    return Check(name, False, message)


def day_types_known(totals: pl.DataFrame) -> Check:
    """A warning if the scenario weather has a day type that filings have no place for."""
    name, unknown = "day_types_known", sorted(set(totals["day_type"]) - {MONTHLY_PEAK, TYPICAL_EVENT})
    if not unknown:
        return Check(name, True, "Every day type is a monthly peak or the typical event.")
    lost = "leaves it out" if MONTHLY_PEAK in totals["day_type"] else "is empty"
    message = (
        f"The scenario weather's day type {listing(unknown)} is not recognized. It is forecast under that name, but "
        f"the slice-of-day table {lost}. If it is the month's peak day, name it {MONTHLY_PEAK}."
    )
    return Check(name, False, message)


def _largest(rows: pl.DataFrame, column: str = "impact_mw") -> dict[str, Any]:
    """The row to quote: the largest, in the first year after the evaluation that has any."""
    order = pl.col("forecast_year") <= pl.col("program_year"), "forecast_year", -pl.col(column)
    return rows.sort(order, maintain_order=True).row(0, named=True)


def _day(row: dict[str, Any]) -> str:
    return f"{calendar.month_name[row['month']]} {row['forecast_year']}, {row['scenario']}"


def _months(months: pl.Series) -> str:
    return "every month" if months.n_unique() == 12 else _runs(months, list(calendar.month_name))


def _runs(numbers: Iterable[int], names: list[str] | None = None) -> str:
    """Such as `1 to 5 and 10`."""
    values, names = np.unique(list(numbers)), names or [str(number) for number in range(HOURS + 1)]
    runs = np.split(values, np.flatnonzero(np.diff(values) > 1) + 1)
    return " and ".join(names[run[0]] + (f" to {names[run[-1]]}" if len(run) > 1 else "") for run in runs)
