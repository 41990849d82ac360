"""Tables for the report that come from the customers and the weather, not from the results."""

from datetime import date

import polars as pl

from negawatt.methods.groups import with_totals

_WEIGHT = pl.col("weight")


def enrollment_tables(participants: pl.DataFrame, group: list[str], first: date, last: date) -> dict[str, pl.DataFrame]:
    """Counts by group, by month and by year of joining, for the program year that runs between two dates.

    `participants` has the group's columns, `weight`, `enrolled_on` and `left_on`.
    """
    participants = participants.filter(pl.col("enrolled_on") <= last, (pl.col("left_on") > first).fill_null(True))

    def enrolled(day: date) -> pl.Expr:
        return (pl.col("enrolled_on") <= day) & (pl.col("left_on") > day).fill_null(True)

    groups = (
        with_totals(participants.select(*group, "weight", "enrolled_on", "left_on"), group)
        .group_by(group)
        .agg(
            customers=_WEIGHT.filter(enrolled(last)).sum(),
            meters=enrolled(last).sum(),
            joined=_WEIGHT.filter(pl.col("enrolled_on") >= first).sum(),
            left=_WEIGHT.filter(pl.col("left_on") <= last).sum(),
        )
    )
    ends = pl.date_range(first, last, "1mo", eager=True).dt.month_end()
    months = pl.DataFrame(
        {
            "month": ends,
            "customers": [float(participants.select(_WEIGHT.filter(enrolled(day)).sum()).item()) for day in ends],
        }
    )
    years = (
        participants.filter(enrolled(last)).group_by(year=pl.col("enrolled_on").dt.year()).agg(customers=_WEIGHT.sum())
    )
    tables = {"enrollment": groups.sort(group), "enrollment_months": months, "enrollment_years": years.sort("year")}
    return {
        name: rows.with_columns(pl.col(pl.Float64).round(6)) for name, rows in tables.items() if participants.height
    }


def day_temperatures(weather: pl.DataFrame, participants: pl.DataFrame, dates: list[date]) -> pl.DataFrame:
    """`date, hour_ending, temp_f` on some dates, with stations weighted by their participants."""
    stations = participants.group_by("station_id").agg(_WEIGHT.sum())
    hours = weather.filter(pl.col("date").is_in(dates), pl.col("temp_f").is_finite()).join(stations, "station_id")
    mean_f = (pl.col("temp_f") * _WEIGHT).sum() / _WEIGHT.sum()
    return hours.group_by("date", "hour_ending").agg(mean_f.round(1)).sort("date", "hour_ending")
