"""Stored loads as a person reads them: one row a meter, channel and hour."""

import glob
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.clock import LONGEST_DAY_HOURS, SECONDS_IN_HOUR
from negawatt.intake.meters.micro_kwh import GAP, GAP_WH, MICRO
from negawatt.intake.meters.readings import CHANNELS
from negawatt.sql import in_memory, literal
from negawatt.workflows.loads import LOAD_TABLES, MICRO_LOADS, WH_COLUMNS, WH_LOADS, stored_loads

LOADS = "ami_loads"
"""The table of packed loads, which is shown and handed to users as hours."""
# Each 16 bits of a column are read as a signed number.
_WH = [f"xor(({column} >> {bits}) & 65535, 32768) - 32768" for column in WH_COLUMNS for bits in range(0, 64, 16)]


def packed_loads_sql() -> str:
    """A query for the view `ami_loads`: every packed day, as 25 millionths of a kWh."""
    micro = [*(f"coalesce(nullif({wh}, {GAP_WH}) * 1000, {GAP})" for wh in _WH), str(GAP)]
    in_wh = f"SELECT meter, channel, date, [{', '.join(micro)}]::INTEGER[{LONGEST_DAY_HOURS}] FROM {WH_LOADS}"
    return f"SELECT meter, channel, date, micro_kwh FROM {MICRO_LOADS} UNION ALL {in_wh}"


def meter_hours_sql(loads: Sequence[Path], most_days: int | None = None) -> str:
    """A query for `meter_id, channel, timestamp, kwh`, from the database files of some partitions of loads.

    `most_days` limits the rows that are read of each stored table.
    """
    limit = "" if most_days is None else f" LIMIT {most_days:d}"

    def source(path: Path, table: str) -> str:
        return f"read_duckdb({literal(glob.escape(str(path)))}, table_name = '{table}')"

    empty = "SELECT '' AS meter_id, '' AS channel, NULL::TIMESTAMPTZ AS timestamp, NULL::DOUBLE AS kwh WHERE false"
    kwh = {
        WH_LOADS: f"nullif(unnest([{', '.join(_WH)}]), {GAP_WH})::DOUBLE / 1000",
        **dict.fromkeys((MICRO_LOADS, LOADS), f"nullif(unnest(micro_kwh), {GAP})::DOUBLE / {MICRO}"),
        "unpacked_loads": "nullif(unnest(kwh), 'NaN'::DOUBLE)",
    }
    selects = [
        f"""SELECT meter_id, channel, to_timestamp(start_s + {SECONDS_IN_HOUR} * hour), energy FROM (
                SELECT meter_id, {list(CHANNELS)}[channel + 1] AS channel, epoch_ms(starts_at) // 1000 AS start_s,
                    unnest({list(range(LONGEST_DAY_HOURS))}) AS hour, {kwh[table]} AS energy
                FROM (FROM {source(path, table)}{limit})
                JOIN {source(path, "meters")} USING (meter) JOIN {source(path, "days")} USING (date)
            ) WHERE energy IS NOT NULL"""
        for path in loads
        for table in LOAD_TABLES
        if table in stored_loads(path)[1]
    ]
    return " UNION ALL ".join([empty, *selects])


def read_meter_hours(loads: Sequence[Path], timezone: str, limit: int | None = None) -> pl.DataFrame:
    """The same as a frame, with `timestamp` in a time zone."""
    with in_memory() as database:
        hours: pl.DataFrame = database.sql(meter_hours_sql(loads, limit)).pl()
    hours = hours.with_columns(pl.col("timestamp").dt.convert_time_zone(timezone))
    # Codes sort several times faster than text.
    codes = [pl.col(name).cast(pl.Enum(hours[name].unique().sort())).to_physical() for name in ("meter_id", "channel")]
    return hours.sort(*codes, "timestamp").slice(0, limit)
