"""Estimates each LCA's event impacts, and keeps the sums that let LCAs combine."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import polars as pl
from scipy import sparse

from negawatt.assets.comparison_days import event_participants, has_event_participants, read_design
from negawatt.assets.ex_post_groups import CHECKS, chosen_method, group_results
from negawatt.assets.weather_joins import open_weather
from negawatt.methods.customers import mask_excluded_days
from negawatt.methods.ex_post.cohorts import Cohorts, describe
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import EventData
from negawatt.methods.ex_post.registry import ESTIMATORS
from negawatt.methods.groups import Sums, add_sums, cell_positions, finest_cells
from negawatt.methods.weather import Weather
from negawatt.resources.context import Context
from negawatt.resources.loads import Loads, open_loads
from negawatt.resources.packing import pack_arrays, unpack_arrays
from negawatt.resources.stage import Output, Stage

_WORKING_COPIES = 2


@dataclass(frozen=True)
class _Shard:
    method: str
    design: Design
    cells: pl.DataFrame
    participants: pl.DataFrame
    controls: pl.DataFrame
    matches: pl.DataFrame
    loads: Loads
    weather: Weather
    excluded_days: pl.DataFrame


def compute(context: Context) -> Output:
    design = read_design(context)
    if chosen_method(context) == "customer_regression":
        cells = context.read("customer_impacts", "cells")
        sums = unpack_arrays(*(context.read("customer_impacts", table) for table in ("sums", "sums_shapes")))
    else:
        cells, sums = _matched_sums(context, design)
    output = group_results(context, design, cells, sums)
    output.tables = {**output.tables, "cells": cells, **pack_arrays("sums", sums)}
    return output


def _matched_sums(context: Context, design: Design) -> tuple[pl.DataFrame, Sums]:
    roster = context.input("roster", program_year=context.year, lca=context.lca)
    # Neighbours share controls, so keeping them in one shard reads each control fewer times.
    participants = event_participants(context).sort("station_id", "meter_id")
    cells, _ = finest_cells(participants, ["lca", *context.settings.program.segments])
    matches = context.read("matched_controls", "matches").select("meter_id", "control_id")
    loads, weather = open_loads(context, design.dates), open_weather(context, design.dates)
    excluded = context.input("excluded_days", program_year=context.year)

    def shard(rows: slice) -> _Shard:
        own = matches.filter(pl.col("meter_id").is_in(participants[rows]["meter_id"].implode()))
        controls = roster.filter(pl.col("meter_id").is_in(own["control_id"].implode()))
        return _Shard(
            chosen_method(context), design, cells, participants[rows], controls, own, loads, weather, excluded
        )

    meters_a_participant = 1 + matches.height / participants.height
    slices = context.workers.shards(participants.height, _WORKING_COPIES * meters_a_participant * loads.bytes_a_meter)
    return cells, reduce(add_sums, context.workers.map(_sums, map(shard, slices)))


def _sums(shard: _Shard) -> Sums:
    design, participants = shard.design, shard.participants
    customers = pl.concat([participants, shard.controls])
    kw = shard.loads.hourly_kw(customers["meter_id"])
    mask_excluded_days(kw, customers, design.dates, shard.excluded_days)
    case, control = (
        shard.matches[column].cast(pl.Enum(customers["meter_id"])).to_physical().to_numpy()
        for column in ("meter_id", "control_id")
    )
    controls = sparse.csr_array((np.ones(len(case)), (case, control)), shape=(participants.height, customers.height))
    cohorts = Cohorts.of(participants, cell_positions(participants, shard.cells), shard.cells.height, design)
    station = shard.weather.positions(customers["station_id"])
    own, days = slice(participants.height), design.slots[:, 0]
    described = describe(cohorts, design, kw[own, days], shard.weather.temp_f[:, days][station[own]])
    return described | ESTIMATORS[shard.method].sums(EventData(design, cohorts, kw, station, shard.weather, controls))


STAGES = (
    Stage(
        "event_impacts",
        "Hourly reference loads and impacts for each event and group of customers in an LCA.",
        group="ex_post",
        grain="lca",
        compute=compute,
        after=("matched_controls", "customer_impacts", "weather_joins"),
        applies=has_event_participants,
        main_table="ex_post_hourly",
        checks=CHECKS,
    ),
)
