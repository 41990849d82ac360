"""Classifies each LCA's participants as weather sensitive or not, and sums the loads of the groups they fall in."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import polars as pl

from negawatt.arrays import Array, Mask
from negawatt.dictionary.schema import ALL
from negawatt.methods.customer_regression import sensitivity
from negawatt.methods.customer_regression.attributes import as_label, with_industry_group
from negawatt.methods.customer_regression.customer_results import usable_days
from negawatt.methods.customer_regression.dispatch import called_on
from negawatt.methods.customer_regression.models import Calendar
from negawatt.methods.customer_regression.weather_variables import WeatherVariables, weather_variables, with_history
from negawatt.methods.customers import mask_excluded_days
from negawatt.methods.groups import Sums, add_sums, cell_positions, indicator
from negawatt.settings.customer_regression import CustomerRegressionSettings
from negawatt.workflows.context import Context
from negawatt.workflows.customer_regression.calendar import (
    has_customer_regressions,
    nearby_events,
    read_calendar,
    uses_blend,
)
from negawatt.workflows.ex_post.design import read_design
from negawatt.workflows.inputs.names import named_columns
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.loads import Loads
from negawatt.workflows.packing import pack_arrays
from negawatt.workflows.participants import event_participants
from negawatt.workflows.screened_loads import open_screened_loads
from negawatt.workflows.steps import Output

_WORKING_COPIES = 5


@dataclass(frozen=True)
class _Shard:
    participants: pl.DataFrame
    groups: pl.DataFrame
    station: np.ndarray
    calendar: Calendar
    variables: WeatherVariables
    events: pl.DataFrame
    excluded_days: pl.DataFrame
    loads: Loads
    settings: CustomerRegressionSettings
    for_blend: bool


def has_search(context: Context) -> bool:
    return has_customer_regressions(context) and context.settings.customer_regression.search


def classify_weather_sensitivity(context: Context) -> Output:
    """Whether each participant's load follows the weather, and the summed load of each class."""
    settings = context.settings.customer_regression
    # Only the settings that matter here are read, so that changing another does not repeat the search.
    sent = CustomerRegressionSettings(terms=settings.terms, confidence=settings.confidence)
    calendar = read_calendar(context, read_design(context))
    participants = with_industry_group(event_participants(context)).sort("meter_id")
    columns = named_columns(context, participants.columns, "customer_regression.search_by", settings.search_by)
    label = pl.concat_str(map(as_label, columns), separator=" / ") if columns else pl.lit(ALL)
    participants = participants.with_columns(search_group=label)
    groups = participants.select("search_group").unique().sort("search_group")
    weather = open_weather(context, with_history(calendar.dates))
    names = (name for model in calendar.models for name in sensitivity.sensitivity_variables(model))
    variables = weather_variables(names, weather, calendar.dates)
    station, loads = weather.positions(participants["station_id"]), open_screened_loads(context, calendar.dates)
    events, excluded = nearby_events(context, calendar), context.input("excluded_days", program_year=context.year)
    for_blend = uses_blend(context)
    slices = context.workers.shards(participants.height, _WORKING_COPIES * loads.bytes_a_meter)
    shards = (
        _Shard(participants[rows], groups, station[rows], calendar, variables, events, excluded, loads, sent, for_blend)
        for rows in slices
    )
    frames, sums, summed = zip(*context.map_shards(_classify, shards, len(slices)), strict=True)
    customers = pl.concat(frames).sort("model", "meter_id")
    keys = {"program_year": pl.lit(context.year, pl.Int32), "lca": pl.lit(context.lca)}
    classes = pl.DataFrame({"weather_sensitive": [False, True]})
    return Output(
        tables={
            "weather_sensitivity": customers.drop("station_id", "size_kw").with_columns(**keys),
            "stations": customers.select("model", "search_group", "weather_sensitive", "station_id", "size_kw"),
            "groups": groups.join(classes, how="cross", maintain_order="left_right"),
            **pack_arrays("sums", reduce(add_sums, sums)),
            **pack_arrays("summed_load", reduce(add_sums, summed)),
        }
    )


def _classify(shard: _Shard) -> tuple[pl.DataFrame, Sums, Sums]:
    """Sums are named `<model>/<sum>`, with two rows a group: its insensitive customers, then its sensitive.

    The last sums are everyone's on every date, for the blend.
    """
    participants, calendar = shard.participants, shard.calendar
    all_kw = shard.loads.hourly_kw(participants["meter_id"])
    mask_excluded_days(all_kw, participants, calendar.dates, shard.excluded_days)
    usable = usable_days(participants, shard.events, calendar, shard.settings)
    weight, group = participants["weight"].to_numpy(), cell_positions(participants, shard.groups)
    summed = _summed_load(shard, all_kw, usable) if shard.for_blend else {}
    all_kw[~usable] = np.nan
    frames = []
    sums: Sums = {}
    for model in calendar.models:
        kw = all_kw[:, model.days]
        names = sensitivity.sensitivity_variables(model)
        degree_days = np.stack([shard.variables[name][:, 0, model.days] for name in names], axis=1)[shard.station]
        t_values, freedom = sensitivity.weather_t_values(
            kw[..., sensitivity.AFTERNOON].mean(axis=2), degree_days, model
        )
        is_sensitive = sensitivity.is_weather_sensitive(t_values, freedom, shard.settings.confidence)
        membership = indicator(2 * group + is_sensitive, 2 * shard.groups.height, weight)
        own, size_kw = sensitivity.load_sums(membership, kw)
        sums |= {f"{model.name}/{name}": values for name, values in own.items()}
        columns = {"weather_sensitive": is_sensitive, "t_value": t_values.max(axis=1), "size_kw": weight * size_kw}
        labels = participants.select("meter_id", "search_group", "station_id", model=pl.lit(model.name))
        frames.append(labels.hstack(pl.DataFrame(columns)))
    return pl.concat(frames), sums, summed


def _summed_load(shard: _Shard, kw: Array, usable: Mask) -> Sums:
    """On event dates it is that of the customers who were called, and on other dates of those who were not."""
    participants, calendar = shard.participants, shard.calendar
    counted, own_events = usable.copy(), shard.events.filter(pl.col("program").is_null())
    counted[:, calendar.event_days] = called_on(participants, own_events, calendar.dates[calendar.event_days])
    everyone = indicator(np.zeros(participants.height, np.intp), 1, participants["weight"].to_numpy())
    return sensitivity.load_sums(everyone, np.where(counted[..., None], kw, np.nan), usable)[0]
