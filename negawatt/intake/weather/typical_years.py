"""Reads a table of typical-year weather."""

import polars as pl

from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.rows import Rows
from negawatt.intake.weather.observations import Observations, station_names, temperature_f

TYPICAL_SCHEMA = pl.Schema(
    {"station_id": pl.String()}
    | dict.fromkeys(("month", "day", "hour_ending"), pl.Int32())
    | dict.fromkeys(("temp_f", "humidity", "irradiance"), pl.Float64())
)


def is_typical_table(rows: Rows) -> bool:
    """Whether a table has months and days, and no years."""
    return all(map(rows.has, ("month", "day", "hour_ending"))) and not any(map(rows.has, ("year", "date", "timestamp")))


def typical_table(rows: Rows, name: str) -> Observations:
    with rows.all_errors():
        columns = [
            station_names(rows, name),
            *(
                rows.whole_number(each, 1, highest)
                for each, highest in (("month", 12), ("day", 31), ("hour_ending", 24))
            ),
            temperature_f(rows),
            *map(rows.number, ("humidity", "irradiance")),
        ]
    rows.report(columns[4].is_null(), "missing_value", "set aside", columns[0])
    frame = pl.DataFrame(dict(zip(TYPICAL_SCHEMA, columns, strict=True)), TYPICAL_SCHEMA).drop_nulls("temp_f")
    key = TYPICAL_SCHEMA.names()[:4]
    if (again := frame.unique().filter(~pl.struct(key).is_first_distinct()).sort(key)).height:
        example = "{} month {}, day {}, hour ending {}".format(*again.row(0)[:4])
        rows.issues.append(Issue(rows.file, "conflicting_temperatures", again.height, "averaged", example))
    return Observations(frame.group_by(key).mean().sort(key), rows.issues, description=rows.describe())
