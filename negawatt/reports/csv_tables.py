"""CSV copies of the summary tables."""

import csv
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from negawatt.dictionary import result_tables
from negawatt.reports.edition import Edition
from negawatt.reports.event_minutes import OWN_MINUTES, filed_events

# A spreadsheet runs a cell that starts like this. A plain negative number is harmless, and stays as it is.
_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"^-\d+(\.\d+)?$"


def write_csv_tables(edition: Edition, folder: Path) -> None:
    """Writes each table, and a README.txt that carries the notices and says what the columns mean."""
    folder.mkdir(parents=True)
    audience = edition.withheld or "Public version." if edition.is_public else "CONFIDENTIAL: not for publication."
    lines = [f"{edition.program}, program year {edition.year}", *edition.notices(), audience]
    lines += [*edition.changes.values(), *_partial_hours(edition)]
    for name, table in sorted(result_tables().items()):
        if name not in edition.tables:
            continue
        rows = edition.tables[name].select(pl.lit(edition.year).alias("program_year"), pl.all())
        header = pl.DataFrame({"name": [edition.segments.get(column, column) for column in rows.columns]})
        with (folder / f"{name}.csv").open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(header.select(_as_text("name")).to_series())
        texts = [_as_text(column) for column, kind in rows.schema.items() if kind == pl.String]
        with (folder / f"{name}.csv").open("ab") as binary:
            rows.with_columns(texts).write_csv(binary, include_header=False, datetime_format="%F %R")
        lines += ["", f"{name}.csv: {table.description}"]
        lines += [
            f"  {edition.segments.get(column.name, column.name)}: {column.description}"
            for column in table.columns_for([*edition.segments])
            if column.name in rows.columns
        ]
    (folder / "README.txt").write_text("\n".join([*lines, ""]), encoding="utf-8")


def _partial_hours(edition: Edition) -> Iterator[str]:
    if "ex_post_events" in edition.tables and (filed_events(edition)["basis"] == OWN_MINUTES).any():
        yield (
            "ex_post_events.csv weights whole clock hours. For an event that starts or ends within an hour, the report "
            "gives the impact over its own minutes instead, which is the mean of interval_impacts.csv over the event."
        )


def _as_text(name: str) -> pl.Expr:
    text = pl.col(name)
    return (
        pl.when(text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)).then("'" + text).otherwise(text).alias(name)
    )
