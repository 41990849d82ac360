"""Finds rows of a time series that give different values for one moment, and the column that tells them apart."""

from collections.abc import Sequence

import polars as pl

from negawatt.intake.tables.rows import Rows


def in_conflict(labels: Sequence[pl.Series], moments: pl.Series, values: pl.Series, timezone: str) -> pl.Series:
    """Whether each row shares its labels and its time with another value. The repeated autumn hour may have two."""
    is_repeated = moments.dt.replace_time_zone(timezone, ambiguous="null", non_existent="null").is_null()
    table = pl.DataFrame({str(at): column for at, column in enumerate([*labels, moments])})
    distinct = table.with_columns(value=values).select(pl.col("value").drop_nulls().n_unique().over(table.columns))
    return distinct.to_series() > 1 + is_repeated.cast(pl.UInt32)


def column_telling_apart(
    rows: Rows, labels: Sequence[pl.Series], moments: pl.Series, values: pl.Series, timezone: str
) -> str | None:
    """An unread column of names, such as areas or stations, that accounts for most of a table's conflicts."""
    conflicts = int(in_conflict(labels, moments, values, timezone).sum())
    unread = [column for column in rows.frame if conflicts and column.name not in rows.used]
    candidates = [
        (bool(column.cast(pl.Float64, strict=False).count()), column.n_unique(), column.name)
        for column in unread
        if 2 * column.n_unique() <= max(len(column), 8)
        and 10 * in_conflict([*labels, column], moments, values, timezone).sum() < conflicts
    ]
    return min(candidates)[2] if candidates else None
