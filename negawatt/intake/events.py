"""Reads the events and excluded days files. Either can be limited to some customers."""

import json
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.dictionary.schema import ALL
from negawatt.errors import InputError
from negawatt.intake.issues import Issue
from negawatt.intake.tables import Rows, read_rows

EVENT_SCHEMA = pl.Schema(
    {
        "starts_at": pl.Datetime("us"),
        "ends_at": pl.Datetime("us"),
        "program": pl.String(),
        "applies_to": pl.String(),
    }
)
EXCLUDED_SCHEMA = pl.Schema({"date": pl.Date(), "reason": pl.String(), "applies_to": pl.String()})


def read_events(
    root: Path, file: str, timezone: str, program_name: str, customers: pl.DataFrame
) -> tuple[pl.DataFrame, list[Issue]]:
    """Events in clock time. `program` is null for the study's own program."""
    rows = read_rows(root, file, ("start", "end"))
    program = rows.text("program")
    applies_to, issues = _customer_limits(rows, ("start", "end", "program"), customers)
    events = pl.DataFrame(
        {
            "starts_at": rows.clock_times("start", timezone, required=True),
            "ends_at": rows.clock_times("end", timezone, required=True),
            "program": program.set((program.str.to_lowercase() == program_name.lower()).fill_null(False), None),
            "applies_to": applies_to,
        },
        schema=EVENT_SCHEMA,
    )
    for start, end in events.filter(pl.col("ends_at") <= pl.col("starts_at")).select("starts_at", "ends_at").rows():
        raise InputError(
            file,
            f"the event that starts at {start:%Y-%m-%d %H:%M} ends at {end:%Y-%m-%d %H:%M}, which is not after it",
            "Correct it; an event that crosses midnight ends on the next date.",
        )
    return events.unique().sort(events.columns), issues


def read_excluded_days(
    root: Path, file: str, timezone: str, customers: pl.DataFrame
) -> tuple[pl.DataFrame, list[Issue]]:
    rows = read_rows(root, file, ("date",))
    applies_to, issues = _customer_limits(rows, ("date", "reason"), customers)
    dates = rows.clock_times("date", timezone, required=True).dt.date()
    days = pl.DataFrame({"date": dates, "reason": rows.text("reason"), "applies_to": applies_to}, EXCLUDED_SCHEMA)
    return days.unique().sort(days.columns), issues


def _customer_limits(rows: Rows, own: Sequence[str], customers: pl.DataFrame) -> tuple[list[str], list[Issue]]:
    """Each row's filled customer columns as JSON, such as `{"lca": "Kern"}`; `{}` means everyone."""
    others = sorted(name for name in rows.frame.columns if name not in (*own, "program_year"))
    limits = {name: rows.text(name).replace(ALL, None) for name in others if name in customers.columns}
    issues = [
        Issue(rows.file, "unknown_column", rows.frame.height, "ignored: not a customer column", name)
        for name in others
        if name not in limits
    ]
    for name, values in limits.items():
        strangers = values.filter(~values.is_in(customers[name].cast(pl.String).unique().implode()))
        if not strangers.is_empty():
            example = f"{name} = {strangers[0]}"
            issues.append(Issue(rows.file, "no_such_customers", len(strangers), "applies to no one", example))
    return [
        json.dumps({name: values[row] for name, values in limits.items() if values[row] is not None})
        for row in range(rows.frame.height)
    ], issues
