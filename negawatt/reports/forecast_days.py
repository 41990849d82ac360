"""`ex_ante_hourly` in a compact form: each distinct 24-hour shape once, and the days that use it."""

from dataclasses import dataclass

import duckdb
import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array
from negawatt.dictionary.schema import PERCENTILES
from negawatt.dictionary.stored_forecast import CURVES, DAY_CURVES, DAYS, MARKS
from negawatt.reports.edition import Edition
from negawatt.reports.table_generator import hourly_names
from negawatt.sql import identifier

DAY = ("forecast_year", "month", "scenario", "day_type", "level")
FLAGS = ("month_outside_data", "temp_outside_data", "month_without_events")
MEASURES = ("reference_kw", "impact_kw", "se_kw", "temp_f")
MEAN_ERRORS = ("ra_se_kw", "event_se_kw", "day_se_kw")
"""Standard errors of the mean over the RA window, over the event's hours and over the day."""
_WINDOWS = ("in_event", "in_ra_window")
_DAYS_A_READ = 20_000
# A millionth of a watt. Shapes that are the same in every year differ in their last bits.
_DECIMALS = 9


@dataclass(frozen=True)
class ForecastDays:
    days: pl.DataFrame
    """The group, `DAY`, `customers`, and `shape`: a row of `shapes`."""
    shapes: pl.DataFrame
    """For the average customer: 24 columns a measure, the windows as a bit an hour, `MEAN_ERRORS` and the flags."""
    scores: dict[str, float]
    """Standard errors from the impact to each percentile."""


def read_forecast_days(database: duckdb.DuckDBPyConnection, edition: Edition) -> ForecastDays:
    summary = edition.tables["ex_ante_summary"]
    # An LCA at a time bounds the memory, and DuckDB skips the other LCAs' rows.
    parts = [_read_shapes(database, edition, days) for days in summary.partition_by("lca")]
    offsets = np.cumsum([0, *(shapes.height for _, shapes in parts)])
    days = pl.concat(
        days.with_columns(pl.col("shape") + int(at)) for (days, _), at in zip(parts, offsets, strict=False)
    )
    names = [column.name for column in PERCENTILES]
    # The upper percentiles are cut off at the whole load, so each is taken from its lower twin.
    lower = {name: min(name, twin) for name, twin in zip(names, reversed(names), strict=True)}
    scores = ", ".join(f"{1 if name == twin else -1} * ({twin} - impact_kw) / se_kw" for name, twin in lower.items())
    known = database.execute(
        f"SELECT {scores} FROM ex_ante_hourly WHERE program_year = ? AND se_kw > 1e-4 LIMIT 1", [edition.year]
    ).fetchall()
    rounded = (round(score, 8) for score in (known[0] if known else [0.0] * len(names)))
    return ForecastDays(days, pl.concat(shapes for _, shapes in parts), dict(zip(names, rounded, strict=True)))


def _from_curves(database: duckdb.DuckDBPyConnection, edition: Edition, days: pl.DataFrame) -> Array | None:
    """`(measure, then window) x hour x day`, from behind the view, which is far quicker. None if they are not there."""
    if not database.sql(f"FROM duckdb_tables() WHERE table_name = '{DAYS.name}'").fetchall():
        return None
    stored, curves = (
        database.sql(
            f"FROM stored.{table.name} WHERE program_year = ? AND lca = ?", params=[edition.year, days["lca"][0]]
        ).pl()
        for table in (DAYS, DAY_CURVES)
    )
    if stored.is_empty():
        return None
    stored = stored.rename({theirs: ours for ours, theirs in edition.segments.items()})
    stored = days.join(stored, days.columns, maintain_order="left")
    by_hour = curves.sort("curve")["hours"].explode().to_numpy().reshape(-1, HOURS).T
    marks = [stored[MARKS[name]].to_numpy() >> np.arange(HOURS)[:, None] & 1 for name in _WINDOWS]
    return np.stack([*(by_hour[:, stored[CURVES[name]].to_numpy()] for name in MEASURES), *marks])


def _from_rows(database: duckdb.DuckDBPyConnection, edition: Edition, days: pl.DataFrame) -> Array:
    """The same, from hours that are stored whole, as in format 1."""
    key = days.columns
    database.register("days", days.with_row_index("day").to_arrow())
    same_day = " AND ".join(f"hours.{identifier(edition.segments.get(name, name))} = days.{name}" for name in key)
    columns = [*MEASURES, *_WINDOWS]
    reader = database.sql(
        f"""SELECT days.day, hours.hour_ending, {", ".join(f"hours.{name}::DOUBLE" for name in columns)}
        FROM ex_ante_hourly AS hours JOIN days ON {same_day} WHERE hours.program_year = ? AND hours.lca = ?""",
        params=[edition.year, days["lca"][0]],
    ).to_arrow_reader(_DAYS_A_READ * HOURS)
    values = np.full((len(columns), HOURS, days.height), np.nan)
    for batch in reader:
        day, hour_ending, *measures = (column.to_numpy(zero_copy_only=False) for column in batch.columns)
        values[:, hour_ending - 1, day] = measures
    database.unregister("days")
    return values


def _read_shapes(
    database: duckdb.DuckDBPyConnection, edition: Edition, summary: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    key = [*edition.group, *DAY]
    if (values := _from_curves(database, edition, summary.select(key))) is None:
        values = _from_rows(database, edition, summary.select(key))
    hourly = values[: len(MEASURES)].reshape(-1, summary.height).round(_DECIMALS) + 0.0
    event_hours, ra_hours = 2.0 ** np.arange(HOURS) @ values[len(MEASURES) :]
    names = [name for measure in MEASURES for name in hourly_names(measure)]
    missing = summary["se_kw"].clear(summary.height)
    shapes = pl.DataFrame(dict(zip(names, hourly, strict=True))).with_columns(
        *(summary[name].cast(pl.Float64) for name in FLAGS),
        event_hours=event_hours,
        ra_hours=ra_hours,
        ra_se_kw=summary["se_kw"].round(_DECIMALS),
        # Results from before these were estimated have none.
        **{name: summary.get_column(name, default=missing).round(_DECIMALS) for name in MEAN_ERRORS[1:]},
    )
    return distinct_shapes(summary.select(*key, "customers"), shapes)


def distinct_shapes(days: pl.DataFrame, shapes: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """From a shape for each day: the days with their `shape`, and each distinct shape once."""
    # Two hashes stand for a shape, since grouping by its hundred columns takes several copies of them.
    hashes = pl.DataFrame({str(seed): shapes.hash_rows(seed) for seed in range(2)})
    first = hashes.with_row_index("row").select(pl.col("row").first().over(hashes.columns)).to_series()
    return days.with_columns(shape=first.rank("dense").cast(pl.Int64) - 1), shapes[first.unique().sort()]
