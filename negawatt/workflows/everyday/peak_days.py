"""Sorts a year's days into weekdays and weekends, and finds each month's peak day."""

import polars as pl

from negawatt.clock import is_weekend_type
from negawatt.methods.rates.months import Months, rank_peak_days
from negawatt.workflows.calendar import data_dates, is_ordinary
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.names import has_input
from negawatt.workflows.steps import Output


def is_everyday_program(context: Context) -> bool:
    return context.settings.rate is not None or context.settings.nmec is not None


def find_peak_days(context: Context) -> Output:
    """`days`, with every date that has data, and the published `peak_days`."""
    dates = data_dates(context)
    days = pl.DataFrame(
        {
            "date": dates,
            "is_weekend": is_weekend_type(dates, context.settings.program.holidays),
            "is_used": is_ordinary(context, dates),
        }
    )
    stations = context.input("roster", program_year=context.year).group_by("station_id").len()
    hours = context.input("weather", program_year=context.year).drop_nulls("temp_f").join(stations, "station_id")
    mean_f = ((pl.col("temp_f") * pl.col("len")).sum() / pl.col("len").sum()).round(6)
    days = days.join(hours.group_by("date").agg(mean_f), "date", "left")
    if has_input(context, "system_load"):
        system = context.input("system_load", program_year=context.year).group_by("date").agg(pl.col("mw").max())
        days = days.join(system, "date", "left")
    else:
        days = days.with_columns(mw=pl.lit(None, pl.Float64))
    days = rank_peak_days(days)
    peaks = days.filter(peak_rank=1).select("date", "reason", "temp_f", "mw")
    return Output(
        {"days": days.select("date", "is_weekend", "is_used", "peak_rank"), **context.labelled({"peak_days": peaks})}
    )


def months_of_year(context: Context) -> Months:
    """This program year's months."""
    return Months.of(context.read("peak_days", "days"))
