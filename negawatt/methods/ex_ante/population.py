"""The customers that a forecast stands on, in units that share a weather station and a reference load."""

from collections.abc import Sequence
from datetime import date

import polars as pl

DUAL = "(dually enrolled)"
HOST = "(modelled with)"
SIZE_GROUP = "size_group"


def still_enrolled(participants: pl.DataFrame, last_day: date) -> pl.DataFrame:
    """Those whose enrollment outlasts a date."""
    return participants.filter((pl.col("left_on") - pl.duration(days=1) > last_day).fill_null(True))


def dually_enrolled(customers: pl.DataFrame, column: str, values: Sequence[str]) -> pl.Series:
    """Whether each customer has one of some values in a column, whatever their case."""
    marks = customers[column].cast(pl.String).str.to_lowercase()
    return marks.is_in([value.lower() for value in values]).fill_null(False).alias(DUAL)


def in_other_programs(customers: pl.DataFrame, program: str) -> pl.Series:
    """Whether each customer lists a program other than the study's."""
    name = pl.element().str.strip_chars().str.to_lowercase()
    others = customers["programs"].str.split(";").list.eval(~name.is_in(["", program.lower()]))
    return others.list.any().fill_null(False).alias(DUAL)


def with_host_lcas(rows: pl.DataFrame, units: pl.DataFrame, scattered: Sequence[str]) -> pl.DataFrame:
    """Adds the LCA that each row is modelled with.

    That is its own, unless its own is scattered over the territory: then it is the compact LCA with the most
    customers at its station, if there is one.

    Source: "2019 Load Impact Evaluation for Pacific Gas & Electric Company's SmartRate Program",
    Ex Ante Impact Analysis Methods.
    """
    is_scattered = pl.col("lca").is_in(list(scattered))
    hosts = (
        units.filter(~is_scattered)
        .group_by("station_id", "lca")
        .agg(pl.col("customers").sum().round(6))
        .sort("customers", "lca", descending=[True, False])
        .unique("station_id", keep="first", maintain_order=True)
        .select("station_id", pl.col("lca").alias(HOST))
    )
    return rows.join(hosts, "station_id", "left", maintain_order="left").with_columns(
        pl.coalesce(pl.when(is_scattered).then(HOST), "lca").alias(HOST)
    )
