"""Estimates each LCA's event impacts, and keeps the sums that let LCAs combine."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import polars as pl
from scipy import sparse

from negawatt.arrays import Array, Integers
from negawatt.intake.quality.issues import Issue
from negawatt.methods.ex_post.cohorts import Cohorts
from negawatt.methods.ex_post.day_prediction import fitted_together
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import EventData, fits_across_customers
from negawatt.methods.ex_post.lots import in_trial
from negawatt.methods.ex_post.registry import CUSTOMER_REGRESSION, ESTIMATORS, RANDOMIZED
from negawatt.methods.ex_post.sample import event_sums
from negawatt.methods.groups import Sums, add_sums, cell_positions, finest_cells
from negawatt.methods.weather import Weather
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.control_source import ControlSource, weather_and_trailing_f
from negawatt.workflows.ex_post.design import read_design
from negawatt.workflows.ex_post.group_results import group_results
from negawatt.workflows.ex_post.method_choice import chosen_estimator
from negawatt.workflows.ex_post.randomized import lot_column, randomized_sums
from negawatt.workflows.packing import pack_arrays
from negawatt.workflows.participants import event_participants
from negawatt.workflows.screened_loads import dead_meter_issues
from negawatt.workflows.steps import Output

_WORKING_COPIES = 2


@dataclass(frozen=True)
class _Shard:
    estimator: str
    design: Design
    cells: pl.DataFrame
    participants: pl.DataFrame
    controls: pl.DataFrame
    matches: pl.DataFrame
    source: ControlSource
    weather: Weather
    trailing_f: Array


def estimate_event_impacts(context: Context) -> Output:
    """An LCA's impacts by event, hour and segment, and the sums that they were solved from."""
    design, estimator = read_design(context), chosen_estimator(context)
    issues: list[Issue] = []
    if estimator == CUSTOMER_REGRESSION:
        cells = context.read("customer_impacts", "cells")
        sums = context.read_arrays("customer_impacts", "sums")
    elif estimator == RANDOMIZED:
        cells, sums, issues = randomized_sums(context, design)
        issues += dead_meter_issues(context, _meters_in_trial(context, design), design.dates)
    else:
        cells, sums, issues = _matched_sums(context, design, estimator)
    output = group_results(context, design, cells, sums)
    output.issues += issues
    output.tables = {**output.tables, "cells": cells, **pack_arrays("sums", sums)}
    return output


def _meters_in_trial(context: Context, design: Design) -> pl.Series:
    roster = context.input("roster", program_year=context.year, lca=context.lca)
    controls = in_trial(roster, lot_column(context, roster), design)["meter_id"]
    return pl.concat([event_participants(context)["meter_id"], controls]).unique().sort()


def _matched_sums(context: Context, design: Design, estimator: str) -> tuple[pl.DataFrame, Sums, list[Issue]]:
    roster = context.input("roster", program_year=context.year, lca=context.lca)
    # Neighbours share controls, so keeping them in one shard reads each control fewer times.
    participants = event_participants(context).sort("station_id", "meter_id")
    cells, _ = finest_cells(participants, ["lca", *context.settings.program.segments])
    matches = context.read("matched_controls", "matches").select("meter_id", "control_id", "weight")
    in_whole_fits = fits_across_customers(ESTIMATORS[estimator])
    design = design.with_other_days() if in_whole_fits else design
    source = ControlSource.open(context, design.dates)
    pool, (weather, trailing_f) = source.pool(roster), weather_and_trailing_f(context, design.dates)

    def shard(rows: slice | Integers) -> _Shard:
        own = matches.filter(pl.col("meter_id").is_in(participants[rows]["meter_id"].implode()))
        controls = pool.filter(pl.col("meter_id").is_in(own["control_id"].implode()))
        return _Shard(estimator, design, cells, participants[rows], controls, own, source, weather, trailing_f)

    bytes_each = _WORKING_COPIES * (1 + matches.height / participants.height) * source.loads.bytes_a_meter
    slices: Sequence[slice | Integers] = (
        list(fitted_together(weather.positions(participants["station_id"]), len(design.dates)))
        if in_whole_fits
        else context.workers.shards(participants.height, bytes_each)
    )
    failures: set[Issue] = set()  # A control may serve in several shards.

    def noting_failures(result: tuple[Sums, list[Issue]]) -> Sums:
        failures.update(result[1])
        return result[0]

    sums = reduce(add_sums, map(noting_failures, context.map_shards(_sums, map(shard, slices), len(slices))))
    return cells, sums, sorted(failures, key=lambda failure: failure.example)


def _sums(shard: _Shard) -> tuple[Sums, list[Issue]]:
    design, participants = shard.design, shard.participants
    customers = pl.concat([participants, shard.controls])
    case, control = (
        shard.matches[column].cast(pl.Enum(customers["meter_id"])).to_physical().to_numpy()
        for column in ("meter_id", "control_id")
    )
    shape = (participants.height, customers.height)
    controls = sparse.csr_array((shard.matches["weight"].to_numpy(), (case, control)), shape=shape)
    cohorts = Cohorts.of(participants, cell_positions(participants, shard.cells), shard.cells.height, design)
    kw, failures = shard.source.usable_kw_and_failures(customers)
    station = shard.weather.positions(customers["station_id"])
    data = EventData(design, cohorts, kw, station, shard.weather, controls, shard.trailing_f)
    return event_sums(data, ESTIMATORS[shard.estimator]), failures
