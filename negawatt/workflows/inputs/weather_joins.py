"""Joins each meter to its station's hourly weather."""

import numpy as np
import polars as pl

from negawatt.arrays import Dates
from negawatt.clock import program_years
from negawatt.methods.weather import BASE_F, Weather
from negawatt.workflows.context import Context
from negawatt.workflows.steps import Output


def join_weather(context: Context) -> Output:
    """The station of each of an LCA's meters, and those stations' hours."""
    stations = context.input("roster", program_year=context.year, lca=context.lca).select("meter_id", "station_id")
    hours = context.input("weather", program_year=context.year).drop("program_year")
    hours = hours.filter(pl.col("station_id").is_in(stations["station_id"].unique().implode())).with_columns(
        cdh65=(pl.col("temp_f") - BASE_F).clip(0), hdh65=(BASE_F - pl.col("temp_f")).clip(0)
    )
    return Output(tables={"weather_joins": hours, "meter_stations": stations})


def open_weather(context: Context, dates: Dates, lca: str | None = None) -> Weather:
    """The weather at the stations of this partition (or another LCA's). Dates may lie in any program year."""
    key = context.upstream("weather_joins", lca=lca)
    stations = context.read(key, "meter_stations")["station_id"].unique().sort()
    years = np.unique(program_years(dates, context.settings.program.first_month)).tolist()
    hours = [context.input("weather", program_year=year) for year in years if year != context.year]
    return Weather.from_hours(pl.concat([context.read(key), *hours], how="diagonal"), stations, dates)
