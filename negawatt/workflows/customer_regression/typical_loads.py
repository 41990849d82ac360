"""Learns how each LCA's participants follow the weather, as a variable for their own regressions."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Integers, ratio
from negawatt.clock import is_weekend_type
from negawatt.methods.customer_regression import sensitivity, typical_load
from negawatt.methods.customer_regression.customer_results import loads_without_events
from negawatt.methods.customer_regression.models import Calendar, month_of
from negawatt.methods.customer_regression.search import has_inputs
from negawatt.methods.customer_regression.weather_variables import (
    WeatherVariables,
    moving_average,
    weather_variables,
    with_history,
)
from negawatt.methods.customers import mask_excluded_days
from negawatt.methods.ex_post.design import Design
from negawatt.methods.groups import Sums, add_sums, indicator
from negawatt.methods.weather import Weather
from negawatt.settings.customer_regression import CustomerRegressionSettings
from negawatt.workflows.context import Context
from negawatt.workflows.customer_regression.calendar import (
    has_customer_regressions,
    local_months,
    nearby_events,
    read_calendar,
    uses_blend,
)
from negawatt.workflows.ex_post.design import read_design
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.loads import Loads
from negawatt.workflows.packing import pack_arrays
from negawatt.workflows.participants import event_participants
from negawatt.workflows.screened_loads import open_screened_loads
from negawatt.workflows.steps import Key, Output

_WORKING_COPIES = 5


@dataclass(frozen=True)
class _Shard:
    participants: pl.DataFrame
    station: Integers
    stations: int
    calendar: Calendar
    design: Design
    events: pl.DataFrame
    excluded_days: pl.DataFrame
    loads: Loads
    settings: CustomerRegressionSettings


def has_typical_loads(context: Context) -> bool:
    if not has_customer_regressions(context) or uses_blend(context):
        return False
    settings = context.settings.customer_regression
    return settings.typical_load and settings.weather is None and "weather" in settings.terms


def read_typical_loads(context: Context, source: Key) -> tuple[list[str], pl.Series, WeatherVariables]:
    """The models in which an LCA's typical load can be used, its stations, and the variables at them."""
    models = context.read(source).filter("usable")["model"].to_list()
    if not models:  # The rest is left unread, so that a change in it makes nothing stale.
        return [], pl.Series("station_id", [], pl.String), {}
    return models, context.read(source, "stations")["station_id"], context.read_arrays(source, "variables")


def learn_typical_loads(context: Context) -> Output:
    """The average participant's load in each hour's weather, and the models that can use it."""
    design = read_design(context)
    calendar, participants = read_calendar(context, design), event_participants(context).sort("meter_id")
    weather = open_weather(context, with_history(calendar.dates))
    station, loads = weather.positions(participants["station_id"]), open_screened_loads(context, calendar.dates)
    settings = CustomerRegressionSettings(terms=context.settings.customer_regression.terms)
    events, excluded = nearby_events(context, calendar), context.input("excluded_days", program_year=context.year)
    slices = context.workers.shards(participants.height, _WORKING_COPIES * loads.bytes_a_meter)
    shards = (
        _Shard(
            participants[rows],
            station[rows],
            len(weather.stations),
            calendar,
            design,
            events,
            excluded,
            loads,
            settings,
        )
        for rows in slices
    )
    parts, sizes_kw = zip(*context.map_shards(_station_sums, shards, len(slices)), strict=True)
    sums, customers = reduce(add_sums, parts), typical_load.effective_customers(np.concatenate(sizes_kw))

    size_kw = sums["size_kw"].ravel()
    load = ratio(sensitivity.average_load_kw(sums), ratio(size_kw, sums["customers"])[:, None, None])
    weight = size_kw + 1e-9
    variables = _variables(context, load, weight, weather, calendar.dates)
    known = variables | weather_variables(["CDH65"], weather, calendar.dates)
    rows = []
    for model in calendar.models:
        typical = variables[typical_load.TYPICAL_LOAD].mT
        explained = typical_load.share_explained(load[:, model.days], typical[:, model.days], weight)
        event_days = np.searchsorted(model.days, calendar.event_days[model.events])
        usable = (
            customers >= typical_load.FEWEST_CUSTOMERS
            and explained >= typical_load.LEAST_EXPLAINED
            and has_inputs(typical_load.TYPICAL_LOAD, known, size_kw > 0, model, event_days)
        )
        rows.append({"model": model.name, "effective_customers": customers, "explained": explained, "usable": usable})
    return Output(
        tables={
            **context.labelled({"typical_loads": pl.DataFrame(rows).with_columns(lca=pl.lit(context.lca))}),
            "stations": weather.stations.to_frame(),
            **pack_arrays("variables", variables),
        }
    )


def _variables(context: Context, load: Array, weight: Array, weather: Weather, dates: Dates) -> WeatherVariables:
    days = np.searchsorted(weather.dates, dates)
    temps_f = np.stack([moving_average(weather.temp_f, n)[:, days] for n in typical_load.MOVING_AVERAGE_HOURS], axis=3)
    is_summer = np.isin(month_of(dates), local_months(context, "summer_months"))
    day_types = [is_weekend_type(dates, context.settings.program.holidays), ~is_summer]
    return typical_load.typical_variables(load, weight, temps_f, day_types)


def _station_sums(shard: _Shard) -> tuple[Sums, Array]:
    participants, calendar = shard.participants, shard.calendar
    kw = shard.loads.hourly_kw(participants["meter_id"])
    mask_excluded_days(kw, participants, calendar.dates, shard.excluded_days)
    kw = loads_without_events(kw, participants, shard.events, calendar, shard.design, shard.settings)
    weight = participants["weight"].to_numpy()
    sums, size_kw = sensitivity.load_sums(indicator(shard.station, shard.stations, weight), kw)
    return sums, weight * size_kw
