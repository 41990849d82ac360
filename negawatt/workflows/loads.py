"""Reads stored loads as `meter x day x hour` arrays, with NaN for gaps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from negawatt.arrays import HOURS, Array, Dates, Integers, mean_of_known
from negawatt.clock import LONGEST_DAY_HOURS, clock_hours, day_hours, program_years
from negawatt.intake.meters.micro_kwh import GAP_WH, unpack
from negawatt.intake.meters.readings import CHANNELS
from negawatt.sql import read_immutable
from negawatt.workflows.context import Context
from negawatt.workflows.steps import INTAKE, Key

HOURLY_COLUMNS = {"ami_loads": "micro_kwh", "unpacked_loads": "kwh"}
"""By table: the 25 hours that elapse from a midnight, which on all but two days a year are the clock's hours."""
WH_LOADS, WH_COLUMNS = "wh_loads", [f"wh_from_{hour}" for hour in range(0, HOURS, 4)]
"""The days that fit in 24 16-bit Wh, as most do. DuckDB's work goes by the value, so each BIGINT holds four hours."""
MICRO_LOADS = "micro_loads"
"""The other days of `ami_loads`, which is a view of these two tables. In format 1 it is a table."""
LOAD_TABLES = (WH_LOADS, MICRO_LOADS, *HOURLY_COLUMNS)

_ROWS_A_FETCH = 1 << 15


@dataclass(frozen=True)
class Loads:
    """One LCA's loads on some dates. It holds no data, so it can be sent to a worker."""

    databases: tuple[Path, ...]
    dates: Dates
    timezone: str
    load: str

    @property
    def bytes_a_meter(self) -> int:
        """The size of one meter's hourly array."""
        return len(self.dates) * HOURS * 8

    def hourly_kw(self, meter_ids: pl.Series, channel: str | None = None) -> Array:
        """`meter x date x 24`, for a channel, or by default the load that the study evaluates.

        On the clock: spring's skipped hour is a gap, and autumn's repeated hour is the mean of the two.
        """
        channel = channel or self.load
        if channel == "net":
            return _net(self.hourly_kw(meter_ids, "delivered"), self.hourly_kw(meter_ids, "received"))
        wh, others = self._hours(meter_ids, channel)
        kw = unpack(wh)
        for odd in self._clock_change_days:
            elapsed = np.pad(kw[:, odd], ((0, 0), (0, LONGEST_DAY_HOURS - HOURS)), constant_values=np.nan)
            kw[:, odd] = self._on_the_clock(elapsed, np.full(len(kw), odd))
        for meter, day, elapsed in others:
            kw[meter, day] = self._on_the_clock(elapsed, day)
        return kw

    def interval_kw(self, meter_ids: pl.Series, minutes: int = 15, channel: str | None = None) -> Array:
        """`meter x date x interval` for participants. NaN where the meter's own intervals do not fit `minutes`."""
        channel = channel or self.load
        if channel == "net":
            return _net(*(self.interval_kw(meter_ids, minutes, name) for name in ("delivered", "received")))
        per_hour = 60 // minutes
        width = LONGEST_DAY_HOURS * per_hour
        kw = np.full((len(meter_ids), len(self.dates), HOURS * per_hour), np.nan)
        for _, meter, day, (column,) in self._rows({"intervals": "kwh"}, meter_ids, channel):
            stored = pl.Series(column)
            lengths = stored.list.len().to_numpy()
            for length in np.unique(lengths[lengths % width == 0]):
                fits = lengths == length
                kwh = stored.filter(fits).explode().to_numpy().reshape(fits.sum(), width, -1).sum(axis=2)
                kw[meter[fits], day[fits]] = self._on_the_clock(kwh * per_hour, day[fits])
        return kw

    def finest_kw(self, meter_ids: pl.Series, per_hour: int, channel: str | None = None) -> Array:
        """`meter x date x interval` for participants, with an hour's mean standing in where there is nothing finer."""
        hourly_kw = self.hourly_kw(meter_ids, channel)
        if per_hour == 1:
            return hourly_kw
        kw = self.interval_kw(meter_ids, 60 // per_hour, channel)
        return np.where(np.isnan(kw), np.repeat(hourly_kw, per_hour, axis=2), kw)

    def daily_kwh(self, meter_ids: pl.Series, channel: str = "delivered") -> tuple[Array, Array]:
        """`meter x date` energy of the hours that were read, with both autumn hours; and how many hours that is."""
        wh, others = self._hours(meter_ids, channel)
        kwh, hours = np.nansum(unpack(wh), axis=2), (wh != GAP_WH).sum(axis=2, dtype=float)
        for meter, day, elapsed in others:
            kwh[meter, day], hours[meter, day] = np.nansum(elapsed, axis=1), (~np.isnan(elapsed)).sum(axis=1)
        return kwh, hours

    def _hours(self, meter_ids: pl.Series, channel: str) -> tuple[Integers, list[tuple[Integers, Integers, Array]]]:
        """`meter x date x 24` Wh as the hours elapse; and the days that Wh cannot hold, by meter and date, in kWh."""
        wh, others = np.full((len(meter_ids), len(self.dates), HOURS), GAP_WH), []
        whole_days = wh.reshape(-1).view(f"V{wh.itemsize * HOURS}")
        tables = {WH_LOADS: ", ".join(WH_COLUMNS), MICRO_LOADS: "micro_kwh"} | HOURLY_COLUMNS
        for table, meter, day, columns in self._rows(tables, meter_ids, channel):
            if table == WH_LOADS:
                words = np.column_stack([column.to_numpy() for column in columns])
                whole_days[meter * len(self.dates) + day] = words.view(whole_days.dtype)[:, 0]
            else:
                values = columns[0].flatten().to_numpy(zero_copy_only=False)
                others.append((meter, day, unpack(values.reshape(-1, LONGEST_DAY_HOURS))))
        return wh, others

    def _rows(
        self, columns: Mapping[str, str], meter_ids: pl.Series, channel: str
    ) -> Iterator[tuple[str, Integers, Integers, list[pa.Array]]]:
        """Some columns of each table, in batches, with the position of their meters and dates. Ids must be distinct."""
        wanted = pl.DataFrame({"meter_id": meter_ids}).with_row_index("position")
        days = pl.DataFrame({"date": self.dates}).with_row_index("day")
        for path in self.databases:
            meters, filled = stored_loads(path)
            numbered, tables = meters.join(wanted, "meter_id"), [table for table in columns if table in filled]
            if numbered.is_empty() or days.is_empty() or not tables:
                continue
            with read_immutable(path) as database:
                database.register("wanted", numbered.select("meter", "position").to_arrow())
                database.register("wanted_days", days.to_arrow())
                for table in tables:
                    query = f"""
                        SELECT position::BIGINT, day::BIGINT, {columns[table]} FROM {table}
                        JOIN wanted USING (meter) JOIN wanted_days USING (date)
                        WHERE channel = {CHANNELS.index(channel)}"""
                    for batch in database.sql(query).to_arrow_reader(_ROWS_A_FETCH):
                        yield table, batch[0].to_numpy(), batch[1].to_numpy(), batch.columns[2:]

    @cached_property
    def _clock_change_days(self) -> Integers:
        return np.flatnonzero(day_hours(self.dates, self.timezone) != HOURS)

    def _on_the_clock(self, elapsed: Array, day: Integers) -> Array:
        per_hour = elapsed.shape[1] // LONGEST_DAY_HOURS
        clock = elapsed[:, : HOURS * per_hour]
        for odd in self._clock_change_days:
            if (rows := day == odd).any():
                hour = clock_hours(self.dates[odd], self.timezone)
                by_hour = elapsed[rows].reshape(-1, LONGEST_DAY_HOURS, per_hour)[:, : len(hour)]
                clock = clock if clock.flags.owndata else clock.copy()
                clock[rows] = np.hstack([mean_of_known(by_hour[:, hour == each], 1) for each in range(HOURS)])
        return clock


@lru_cache(16)
def stored_loads(path: Path) -> tuple[pl.DataFrame, frozenset[str]]:
    """A file's `meter` and `meter_id`, and the names of its tables that have rows. A stored file never changes."""
    filled = "SELECT table_name FROM duckdb_tables() WHERE database_name = current_database() AND estimated_size > 0"
    with read_immutable(path) as database:
        names = frozenset(name for (name,) in database.sql(filled).fetchall())
        return database.sql("SELECT meter, meter_id FROM meters").pl(), names


def open_loads(context: Context, dates: Dates, lca: str | None = None) -> Loads:
    """The loads of this partition's customers (or another LCA's). Dates may lie in any program year."""
    lca = context.lca if lca is None else lca
    program = context.settings.program
    keys = []
    for year in np.unique(program_years(dates, program.first_month)).tolist():
        lcas = [lca] if year == context.year else _lcas_in_other_year(context, lca, year)
        keys += [Key("ami_loads", year, name) for name in lcas]
    databases = tuple(context.database(key, "meters", *LOAD_TABLES, "intervals") for key in keys)
    return Loads(databases, dates, program.timezone, context.settings.meters.load)


def _lcas_in_other_year(context: Context, lca: str, year: int) -> list[str]:
    """Where this year's customers of an LCA are stored in another year: a customer can move."""
    customers = context.input("roster", program_year=context.year, lca=lca).select("meter_id")
    return (
        context.read(INTAKE, "stored_meters", program_year=year)
        .join(customers, "meter_id")["lca"]
        .unique()
        .sort()
        .to_list()
    )


def _net(delivered: Array, received: Array) -> Array:
    """A meter with no received channel exports nothing. For one that has it, a gap there is a gap in net load."""
    exports = ~np.isnan(received).all(axis=(1, 2), keepdims=True)
    return delivered - np.where(exports, received, 0.0)
