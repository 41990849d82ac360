"""Reads the events and excluded days files. Either can be limited to some customers."""

import json
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.clock import SECONDS_IN_DAY, SECONDS_IN_HOUR
from negawatt.dictionary.schema import ALL
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.categories import fold, respell, unify
from negawatt.intake.tables.files import read_rows
from negawatt.intake.tables.rows import Rows
from negawatt.intake.tables.times import as_times_of_day
from negawatt.settings.inputs import InputSettings

EVENT_SCHEMA = pl.Schema(
    {
        "starts_at": pl.Datetime("us"),
        "ends_at": pl.Datetime("us"),
        "program": pl.String(),
        "applies_to": pl.String(),
    }
)
NOTICE = "notified_at"
"""A further column of the events that are read: when customers were told, or null."""
EXCLUDED_SCHEMA = pl.Schema({"date": pl.Date(), "reason": pl.String(), "applies_to": pl.String()})
_EVENT_COLUMNS = ("start", "end", "date", "start_date", "end_date", "program", NOTICE)
_LIMITS = ("lca", "station_id", "meter_id")


def read_events(
    root: Path,
    file: str,
    timezone: str,
    program_name: str,
    customers: pl.DataFrame,
    settings: InputSettings | None = None,
) -> tuple[pl.DataFrame, list[Issue]]:
    """Events in clock time. `program` is null for the study's own program."""
    rows = read_rows(root, file, (), (*_EVENT_COLUMNS, *_LIMITS), settings, _attributes(customers, _EVENT_COLUMNS))
    for name in ("start", "end"):
        if not rows.has(name) and rows.has(f"{name}_date"):
            rows.frame = rows.frame.rename({f"{name}_date": name})
    rows.require("start", "end")
    program = respell(unify(rows.text("program")), customers["programs"].str.split(";").explode())
    is_own = (fold(program) == fold(pl.Series([program_name.strip()]))[0]).fill_null(False)
    with rows.all_errors():
        starts_at, ends_at = _window(rows, timezone)
        window = starts_at.dt.to_string("%Y-%m-%d %H:%M") + " ends at " + ends_at.dt.to_string("%Y-%m-%d %H:%M")
        fix = "Correct it; an event that crosses midnight ends on the next date."
        notified_at = _notice(rows, starts_at, timezone)
        rows.refuse(ends_at <= starts_at, "the event that starts at {}, which is not after it", fix, window)
    rows.report((ends_at - starts_at).dt.total_hours() > 48, "long_event", "kept: it lasts over two days", window)
    columns = (starts_at, ends_at, program.set(is_own, None), _customer_limits(rows, _EVENT_COLUMNS, customers))
    events = pl.DataFrame(dict(zip(EVENT_SCHEMA, columns, strict=True)), EVENT_SCHEMA)
    # A reminder lists the event again, and customers could react from the first notice.
    return _distinct(rows, events.with_columns(notified_at).with_columns(pl.col(NOTICE).min().over(events.columns)))


def _notice(rows: Rows, starts_at: pl.Series, timezone: str) -> pl.Series:
    """A date alone is taken as its first minute, the earliest that anyone could have reacted."""
    notified_at = rows.clock_times(NOTICE, timezone).cast(pl.Datetime("us"))
    fix = "Give the date and time at which customers were told, or leave it blank."
    late = (notified_at - starts_at).dt.total_hours() >= 24
    rows.refuse(late.fill_null(False), "notified_at is {}, a day or more after the event starts", fix, notified_at)
    return notified_at


def _window(rows: Rows, timezone: str) -> tuple[pl.Series, pl.Series]:
    """From full times, or from a date and two times of day. An end at 17:59 is an end at 18:00."""
    dated = next((name for name in ("start_date", "date") if rows.has(name)), None)
    if dated and rows.frame.height and not as_times_of_day(rows.cells("start"))["second"].is_null().all():
        start, end = (
            as_times_of_day(rows.cells(name)).with_columns(rows.times(date, required=True)["day"])
            for name, date in (("start", dated), ("end", "end_date" if rows.has("end_date") else dated))
        )
        for name, times in (("start", start), ("end", end)):
            rows.refuse(
                times["second"].is_null(), f"'{{}}' in the column {name} is not a time", "Correct it.", rows.cells(name)
            )
        if not rows.has("end_date"):
            # Only a short event is taken to cross midnight: a long one is likelier to have lost its PM.
            overnight = (end["second"] - start["second"]).is_between(-SECONDS_IN_DAY, -12 * SECONDS_IN_HOUR, "none")
            end = end.with_columns(day=end["day"] + overnight.cast(pl.Int64))
    else:
        start, end = (rows.times(name, required=True) for name in ("start", "end"))
        no_time = start["day"].is_not_null() & start["second"].is_null() & end["second"].is_null()
        rows.refuse(
            no_time, "the event on {} has no time of day", "Write it like 2019-07-25 14:00.", rows.cells("start")
        )
    second = pl.col("second")
    end = end.with_columns(pl.when(second % 900 >= 840).then(second + -second % 900).otherwise(second))
    return rows.on_the_clock(start, "start", timezone), rows.on_the_clock(end, "end", timezone)


def read_excluded_days(
    root: Path, file: str, timezone: str, customers: pl.DataFrame, settings: InputSettings | None = None
) -> tuple[pl.DataFrame, list[Issue]]:
    own = ("date", "reason")
    rows = read_rows(root, file, ("date",), ("reason", *_LIMITS), settings, _attributes(customers, own))
    columns = (rows.dates("date", timezone, required=True), rows.text("reason"), _customer_limits(rows, own, customers))
    return _distinct(rows, pl.DataFrame(dict(zip(EXCLUDED_SCHEMA, columns, strict=True)), EXCLUDED_SCHEMA))


def _attributes(customers: pl.DataFrame, own: Sequence[str]) -> list[str]:
    return [name for name in customers.columns if name not in (*own, *_LIMITS)]


def _distinct(rows: Rows, table: pl.DataFrame) -> tuple[pl.DataFrame, list[Issue]]:
    first = table.select(pl.struct(pl.all()).is_first_distinct()).to_series()
    rows.report(~first, "duplicate_row", "dropped", table.to_series())
    return table.filter(first).sort(table.columns), rows.issues


def _customer_limits(rows: Rows, own: Sequence[str], customers: pl.DataFrame) -> list[str]:
    """Each row's filled customer columns as JSON, such as `{"lca": "Kern"}`; `{}` means everyone."""
    limits = {}
    for name in sorted(set(rows.frame.columns) - {*own, "program_year"}):
        if name in rows.used and name not in customers.columns:
            continue  # Such as a column of time zones.
        if name not in customers.columns:
            rows.issues.append(
                Issue(rows.file, "unknown_column", rows.frame.height, "ignored: not a customer column", name)
            )
            continue
        known = customers[name].cast(pl.String).unique()
        values = rows.category(name, known)
        limits[name] = values = values.set((fold(values) == ALL.lower()).fill_null(False), None)
        rows.report(~values.is_in(known.implode()), "no_such_customers", "applies to no one", f"{name} = " + values)
    return [
        json.dumps({name: values[row] for name, values in limits.items() if values[row] is not None})
        for row in range(rows.frame.height)
    ]
