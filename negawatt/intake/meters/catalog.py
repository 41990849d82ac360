"""Which files hold which program years and LCAs, and which dates have data."""

from datetime import timedelta

import polars as pl

UNLISTED = ""
"""Stands for the LCA of meters that have readings but are not in the customers file."""

_SHARE_OF_BEST_DAY = 0.25


def place_readings(index: pl.DataFrame, roster: pl.DataFrame) -> pl.DataFrame:
    """Adds each meter's LCA and role to the index of files, which has a row a file, series and month."""
    roles = roster.select("program_year", "meter_id", "lca", participant=pl.col("enrolled_on").is_not_null())
    return index.join(roles, ["program_year", "meter_id"], "left").with_columns(pl.col("lca").fill_null(UNLISTED))


def meter_sources(placed: pl.DataFrame) -> pl.DataFrame:
    """The files that feed each year and LCA, with a digest of only the readings that they feed it."""
    digest = pl.struct("meter_id", "channel", "month", "digest").hash().bitwise_xor()
    return (
        placed.group_by("program_year", "lca", "file")
        .agg(digest=digest, readings=pl.col("readings").sum())
        .sort("program_year", "lca", "file")
    )


def stored_meters(placed: pl.DataFrame) -> pl.DataFrame:
    """The meters with readings in each year and LCA."""
    meters = placed.select("program_year", "lca", "meter_id", pl.col("participant").fill_null(False))
    return meters.unique(["program_year", "meter_id"], maintain_order=True).sort("program_year", "lca", "meter_id")


def data_days(placed: pl.DataFrame) -> pl.DataFrame:
    """Dates on which listed meters have readings.

    A date is `well_covered` if participants, and the pool, each have at least a quarter as many meters with half
    a day of readings as on their best date of the year. Pool data is often sent for only a few dates.
    """
    role = ("program_year", "participant")
    months = (
        placed.drop_nulls("participant")
        .group_by(*role, "month", "meter_id")
        .agg(pl.col("days_read", "days_covered").bitwise_or())
        .group_by(*role, "month", "days_read", "days_covered")
        .len()
    )
    days = pl.concat(
        months.filter(pl.col("days_read") & 2**day > 0).select(
            *role,
            date=pl.col("month") + timedelta(days=day),
            meters=pl.col("len") * (pl.col("days_covered") & 2**day > 0),
        )
        for day in range(31)
    )
    counts = days.group_by(*role, "date").agg(pl.col("meters").sum())
    enough = pl.col("meters") >= (_SHARE_OF_BEST_DAY * pl.col("meters").max().over(role)).clip(1)
    return (
        counts.with_columns(enough=enough, roles=pl.col("participant").n_unique().over("program_year"))
        .group_by("program_year", "date")
        .agg(well_covered=pl.col("enough").sum() == pl.col("roles").first())
        .sort("date")
    )
