"""The ex post table generator."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.reports.edition import Edition
from negawatt.reports.event_minutes import CLOCK_HOURS, filed_events
from negawatt.reports.formulas import Number, Text
from negawatt.reports.table_generator import PERCENTILES, Choice, Line, TableGenerator, hourly_names, within_limits
from negawatt.reports.workbook_choices import named_choices

_MEASURES = ("reference_kw", "impact_kw", "temp_f", *PERCENTILES)
_DILUTED = ", clock hours"
_NOTES = (
    "Average is the mean of the events that share the most common window.",
    "An event's row has percentiles of its own. If the event starts or ends within an hour, the row is over its own "
    "minutes, for the customers who have 15-minute readings. Where there are no such estimates, it is marked as clock "
    "hours: it weights each hour by the share that the event covers, and is likely to understate the impact.",
    "With under two comparison days, a day has no error of its own, and its percentiles are the sums of the hourly "
    "ones.",
    "An event that crosses midnight has one such row, under its first date, which covers its hours on both dates.",
)


def write_ex_post_workbook(edition: Edition, notices: Sequence[str], path: Path) -> None:
    days, shapes, most_events = _shapes(edition)
    days, left_out = within_limits(days, list(edition.segments), lambda kept: True)
    first = days.sort(pl.sum_horizontal(pl.col(edition.group) != ALL), pl.col("event") != AVERAGE, maintain_order=True)
    events = sorted(
        {*days["event"], *edition.absent.get("ex_post_events", days)["event"]},
        key=lambda event: (event != AVERAGE, event),
    )
    choices = [
        Choice("Event", "event", events, first["event"][0]),
        *named_choices(edition, "ex_post_events", days, first.row(0, named=True)),
    ]
    book = TableGenerator(choices, days, shapes, edition.year)
    book.add_fact("Customers called", book.customers, "#,##0")
    hours = [_line(each) for each in zip(*map(book.stored_hours, _MEASURES), strict=True)]
    periods = []
    for event in range(1, most_events + 1):
        name = _window(*(book.stored(f"event{event}_{name}") for name in ("start", "end", "is_diluted")))
        line = _line([book.stored(f"event{event}_{measure}") for measure in _MEASURES])
        periods.append((name, replace(line, customers=book.stored(f"event{event}_customers"))))
    book.add_fact(
        "Impact in the first event" if most_events > 1 else "Impact in event hours", book.stored("event1_share"), "0.0%"
    )
    spreads = [book.stored(f"day_{name}") for name in PERCENTILES if f"day_{name}" in shapes.columns]
    book.add_table(hours, book.stored_hours("event_share"), periods, "Observed load", spreads)
    absent = "No results: no such customers were called" + (", or the group is withheld." if edition.withheld else ".")
    book.save(
        path,
        f"{edition.program}: ex post load impacts, {edition.year}",
        [*notices, *filter(None, [edition.changes.get("ex_post_events")]), *left_out],
        absent,
        _NOTES,
    )


def _line(values: Sequence[Number]) -> Line:
    return Line(values[0], values[1], values[2], values[3:])


def _window(start: Number, end: Number, is_diluted: Number) -> Text:
    """From times written as 1930, counted from the midnight before the start."""

    def clock(time: Number) -> Text:
        formula = f'TEXT(MOD(INT({time.formula}/100),24),"00")&":"&TEXT(MOD({time.formula},100),"00")'
        return Text(
            formula, "" if math.isnan(time.value) else f"{time.value // 100 % 24:02.0f}:{time.value % 100:02.0f}"
        )

    first, last, later = clock(start), clock(end), f"INT(({end.formula}-1)/2400)"
    suffix = f'IF({later}>0," +"&{later}&"d","")&IF({is_diluted.formula}=1,"{_DILUTED}","")'
    formula = f'IF(ISNUMBER({start.formula}),"Event "&{first.formula}&"-"&{last.formula}&{suffix},"")'
    if math.isnan(start.value):
        return Text(formula, "")
    days = (end.value - 1) // 2400
    return Text(
        formula,
        f"Event {first.value}-{last.value}" + f" +{days:.0f}d" * (days > 0) + _DILUTED * (is_diluted.value == 1),
    )


def _shapes(edition: Edition) -> tuple[pl.DataFrame, pl.DataFrame, int]:
    """A row for each group and date, with its hours and then its events; and the most events that a date has."""
    key = [*edition.group, "event"]
    hourly = edition.tables["ex_post_hourly"]
    days = hourly.group_by(key, maintain_order=True).agg(pl.col("customers").max()).with_row_index("shape")
    hourly = hourly.join(days.drop("customers"), key)
    columns: dict[str, Array] = {}
    for measure in (*_MEASURES, "event_share"):
        values = np.full((HOURS, days.height), np.nan)
        values[hourly["hour_ending"].to_numpy() - 1, hourly["shape"].to_numpy()] = hourly[measure].to_numpy()
        columns |= dict(zip(hourly_names(measure), values, strict=True))

    def clock(column: str) -> pl.Expr:
        minutes = (pl.col(column) - pl.col("starts_at").dt.truncate("1d")).dt.total_minutes()
        return minutes // 60 * 100 + minutes % 60

    events = (
        filed_events(edition)
        .filter(pl.col("ends_at") > pl.col("starts_at"))
        .with_columns(number=pl.col("starts_at").rank("ordinal").over(key))
        .with_columns(start=clock("starts_at"), end=clock("ends_at"), share=pl.col("impact_pct") / 100)
        .with_columns(is_diluted=(pl.col("basis") == CLOCK_HOURS).cast(pl.Float64))
    )
    most_events = max(events["number"], default=1)
    for number in range(1, most_events + 1):
        own = days.select(key).join(events.filter(pl.col("number") == number), key, "left", maintain_order="left")
        columns |= {
            f"event{number}_{name}": own[name].to_numpy()
            for name in ("start", "end", "share", "is_diluted", "customers", *_MEASURES)
        }
    if "ex_post_daily" in edition.tables:
        daily = days.select(key).join(edition.tables["ex_post_daily"], key, "left", maintain_order="left")
        for name in PERCENTILES:
            spread = (daily[name] - daily["impact_kw"]).to_numpy()
            hours = np.mean(
                [columns[a] - columns[b] for a, b in zip(*map(hourly_names, (name, "impact_kw")), strict=True)], 0
            )
            columns[f"day_{name}"] = np.where(np.isnan(spread), hours, spread)
    return days, pl.DataFrame(columns).cast(pl.Float64).select(pl.all().round(9)), most_events
