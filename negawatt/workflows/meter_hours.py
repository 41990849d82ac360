"""Stored loads as a person reads them: one row a meter, channel and hour."""

import glob
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.clock import LONGEST_DAY_HOURS, SECONDS_IN_HOUR
from negawatt.intake.meters.micro_kwh import GAP, MICRO
from negawatt.intake.meters.readings import CHANNELS
from negawatt.sql import in_memory, literal
from negawatt.workflows.loads import HOURLY_COLUMNS

LOADS = "ami_loads"
"""The table of packed loads, which is shown and handed to users as hours."""


def meter_hours_sql(loads: Sequence[Path]) -> str:
    """A query for `meter_id, channel, timestamp, kwh`, from the database files of some partitions of loads."""

    def source(path: Path, table: str) -> str:
        return f"read_duckdb({literal(glob.escape(str(path)))}, table_name = '{table}')"

    empty = "SELECT '' AS meter_id, '' AS channel, NULL::TIMESTAMPTZ AS timestamp, NULL::DOUBLE AS kwh WHERE false"
    kwh = {
        "micro_kwh": f"nullif(unnest(micro_kwh), {GAP})::DOUBLE / {MICRO}",
        "kwh": "nullif(unnest(kwh), 'NaN'::DOUBLE)",
    }
    selects = [
        f"""SELECT meter_id, channel, to_timestamp(start_s + {SECONDS_IN_HOUR} * hour), energy FROM (
                SELECT meter_id, {list(CHANNELS)}[channel + 1] AS channel, epoch_ms(starts_at) // 1000 AS start_s,
                    unnest({list(range(LONGEST_DAY_HOURS))}) AS hour, {kwh[column]} AS energy
                FROM {source(path, table)}
                JOIN {source(path, "meters")} USING (meter) JOIN {source(path, "days")} USING (date)
            ) WHERE energy IS NOT NULL"""
        for path in loads
        for table, column in HOURLY_COLUMNS.items()
    ]
    return " UNION ALL ".join([empty, *selects])


def read_meter_hours(loads: Sequence[Path], timezone: str, limit: int | None = None) -> pl.DataFrame:
    """The same as a frame, with `timestamp` in a time zone."""
    query = meter_hours_sql(loads)
    with in_memory() as database:
        hours: pl.DataFrame = database.sql(query if limit is None else f"FROM ({query}) LIMIT {limit:d}").pl()
    hours = hours.with_columns(pl.col("timestamp").dt.convert_time_zone(timezone))
    # Codes sort several times faster than text.
    codes = [pl.col(name).cast(pl.Enum(hours[name].unique().sort())).to_physical() for name in ("meter_id", "channel")]
    return hours.sort(*codes, "timestamp")
