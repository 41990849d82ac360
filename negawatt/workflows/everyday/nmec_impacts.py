"""An NMEC program's savings on the days that load impacts are filed for."""

import polars as pl

from negawatt.methods.groups import with_totals
from negawatt.methods.nmec.filed_days import filed_days
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.nmec_baselines import nmec_settings
from negawatt.workflows.steps import Output


def file_savings(context: Context) -> Output:
    """`nmec_impacts` for every LCA and for the whole program."""
    keys = [*context.partitions("nmec_savings", context.year), context.upstream("nmec_program_savings")]
    keys = [key for key in keys if context.has_table(key, "nmec_hourly")]
    if not keys:
        return Output()
    hours, savings = (pl.concat(context.read(key, name) for key in keys) for name in ("nmec_hourly", "nmec_savings"))
    group = ["lca", *context.settings.program.segments]
    hours = hours.join(_temperatures(context, group), [*group, "date", "hour_ending"], "left", maintain_order="left")
    rows = filed_days(hours, savings, context.read("peak_days", "days"), group, nmec_settings(context).model_copy())
    return Output(context.labelled({"nmec_impacts": rows}))


def _temperatures(context: Context, group: list[str]) -> pl.DataFrame:
    """Each group's mean `temp_f` in each hour, over the sites that were measured."""
    sites = pl.concat(context.read_all("nmec_savings", "nmec_customers")).filter(pl.col("dropped_for").is_null())
    roster = context.input("roster", program_year=context.year).join(sites, "meter_id", "semi")
    stations = with_totals(roster.select(*group, "weight", pl.col("station_id").alias("(station)")), group)
    stations = stations.group_by(*group, "(station)").agg(pl.col("weight").sort().sum()).sort(*group, "(station)")
    weather = context.input("weather", program_year=context.year).drop_nulls("temp_f")
    weather = weather.select("date", "hour_ending", "temp_f", pl.col("station_id").alias("(station)"))
    hours = stations.join(weather, "(station)", maintain_order="left").with_columns(
        pl.col("hour_ending").cast(pl.Int32)
    )
    mean_f = (pl.col("temp_f") * pl.col("weight")).sum() / pl.col("weight").sum()
    return hours.group_by(*group, "date", "hour_ending").agg(mean_f.round(6))
