"""Statements, which round to the cent once, and their totals."""

from collections.abc import Sequence

import polars as pl

from negawatt.dictionary.schema import ALL
from negawatt.methods.groups import with_totals

DOLLARS = pl.Decimal(18, 2)


def to_the_cent(usd: pl.Expr) -> pl.Expr:
    """Exact dollars and cents, with half a cent going away from zero even where floating point falls short of it."""
    cents = (usd * 100).round(6).round(0, "half_away_from_zero").cast(pl.Int64)
    return (cents.cast(pl.Decimal(20, 2)) / 100).cast(DOLLARS)


def statements(rows: pl.DataFrame, kind: str, amount_usd: pl.Expr | None = None) -> pl.DataFrame:
    """Rows of `statements`. By default the amount is `quantity x rate_usd`, rounded."""
    defaults = {"period": pl.lit(ALL), "meter_id": pl.lit(ALL)} | dict.fromkeys(
        ("quantity", "rate_usd"), pl.lit(None, pl.Float64)
    )
    return rows.with_columns(**{name: value for name, value in defaults.items() if name not in rows.columns}).select(
        pl.lit(kind).alias("kind"),
        *("period", "lca", "meter_id", "quantity", "rate_usd"),
        amount_usd=to_the_cent(pl.col("quantity") * pl.col("rate_usd")) if amount_usd is None else amount_usd,
    )


def payment_totals(rows: pl.DataFrame, customers: pl.DataFrame, segments: Sequence[str]) -> pl.DataFrame:
    """Rows of `payment_totals`, from statements. A statement for no one meter is in no one segment."""
    keys = ["lca", *segments, "kind", "period"]
    rows = rows.join(customers.select("meter_id", *segments), "meter_id", "left").with_columns(
        pl.col(segments).fill_null(ALL)
    )
    finest = rows.group_by(keys).agg(pl.col("amount_usd").sum(), statements=pl.len())
    totals = with_totals(finest, ["lca", *segments, "period"]).group_by(keys).sum()
    return totals.with_columns(pl.col("amount_usd").cast(DOLLARS)).sort(keys)
