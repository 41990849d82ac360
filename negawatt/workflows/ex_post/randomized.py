"""Measures a study whose groups were drawn by lot, and notices one that may have been."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import polars as pl
from scipy import special

from negawatt.arrays import gaps_as_zero, ratio
from negawatt.dictionary.schema import AVERAGE
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.quality.issues import Issue
from negawatt.methods.ex_post.cohorts import Cohorts, hours_dispatched
from negawatt.methods.ex_post.day_prediction import fitted_together
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.lots import Contrasts, in_trial, is_holdout, limiting_columns
from negawatt.methods.ex_post.randomized import Randomized, TrialData, is_lopsided, take_up, usual_load_gap_kw
from negawatt.methods.ex_post.tables import ExPost
from negawatt.methods.groups import Sums, add_sums, cell_positions, finest_cells
from negawatt.methods.weather import Weather
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.control_source import ControlSource
from negawatt.workflows.inputs.names import input_file, named_columns
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.participants import event_participants
from negawatt.workflows.steps import Check

CHECKS = {"lots_are_sound": "Groups drawn by lot are alike and are compared in every event, or the study has none."}
_FALSE_ALARMS = 0.005
_PLACES = ("lca", "station_id", "meter_id")


def lot_column(context: Context, roster: pl.DataFrame) -> str:
    named = [context.settings.ex_post.randomized_by or ""]
    return named_columns(context, roster.columns, "ex_post.randomized_by", named)[0]


@dataclass(frozen=True)
class _Shard:
    design: Design
    cells: pl.DataFrame
    customers: pl.DataFrame
    contrasts: Contrasts
    source: ControlSource
    weather: Weather


def randomized_sums(context: Context, design: Design) -> tuple[pl.DataFrame, Sums, list[Issue]]:
    """An LCA's cells, their sums, and the participants who could not be compared."""
    roster = context.input("roster", program_year=context.year, lca=context.lca)
    column, participants = lot_column(context, roster), event_participants(context)
    customers = pl.concat([in_trial(roster, column, design), participants]).unique("meter_id").sort("meter_id")
    contrasts = Contrasts.of(customers, column, design)
    _require_a_comparison(context, column, design, contrasts)
    design = design.with_other_days()
    cells, _ = finest_cells(customers, ["lca", *context.settings.program.segments])
    source, weather = ControlSource.open(context, design.dates), open_weather(context, design.dates)
    fits = list(fitted_together(weather.positions(customers["station_id"]), len(design.dates), mixed=True))
    shards = (_Shard(design, cells, customers[rows], contrasts[rows], source, weather) for rows in fits)
    left_out = customers["meter_id"].gather(
        np.flatnonzero((contrasts.is_called & np.isnan(contrasts.score)).any(axis=1))
    )
    action = "counted, and given the mean impact of those who have a lot to compare with, if any do"
    issues = [
        Issue(input_file(context, "customers"), "no_lot_to_compare", len(left_out), action, each)
        for each in left_out[:1]
    ]
    return cells, reduce(add_sums, context.map_shards(_sums, shards, len(fits))), issues


def _require_a_comparison(context: Context, column: str, design: Design, contrasts: Contrasts) -> None:
    """One LCA may have had no holdout, but a study in which none had is set up wrongly."""
    if not np.isnan(contrasts.score).all():
        return
    roster = context.input("roster", program_year=context.year)
    trials = (in_trial(own, column, design) for own in roster.partition_by("lca"))
    if all(own.is_empty() or np.isnan(Contrasts.of(own, column, design).score).all() for own in trials):
        raise InputError(
            SETTINGS_FILE,
            f"ex_post.randomized_by names {column!r}, but no event of {context.year} called some of its values clearly "
            "more than others",
            f"Give every customer in the trial a value of {column}, controls too. Then list the called values in a "
            f"{column} column of the events file, or leave enrolled_on blank for those who did not take part.",
        )


def _sums(shard: _Shard) -> Sums:
    customers, design = shard.customers, shard.design
    cohorts = Cohorts.of(customers, cell_positions(customers, shard.cells), shard.cells.height, design)
    kw, station = shard.source.usable_kw(customers), shard.weather.positions(customers["station_id"])
    return Randomized().sums(TrialData(design, cohorts, shard.contrasts, kw, station, shard.weather))


def offer_impacts(context: Context, results: ExPost, events: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """The table `offer_impacts`, if lots decided who could enroll and only some of those did."""
    roster, design = context.input("roster", program_year=context.year), results.design
    offered, share = take_up(results.sums)
    if is_holdout(roster, lot_column(context, roster), design) or not (share < 1 - 1e-9).any():
        return {}
    days = [design.days_of(event)[0] for event in range(len(design.events))]
    starts = [event.starts_at for event in design.events]
    labels = pl.DataFrame({"event": [*(at.date().isoformat() for at in starts), AVERAGE]})
    labels = labels.with_columns(starts_at=pl.Series([*starts, starts[design.typical_events[0]]]))
    offered, joined = offered[:, days], gaps_as_zero(offered * share)[:, days]
    offered, joined = (
        np.column_stack([each, each[:, design.typical_events].mean(axis=1)]).ravel() for each in (offered, joined)
    )
    rows = results.groups.join(labels, how="cross", maintain_order="left_right")
    keys = rows.columns
    rows = rows.with_columns(offered=offered, take_up=pl.Series(ratio(joined, offered)).fill_nan(None))
    measures = ("impact_kw", "se_kw", "p05", "p95")
    rows = events.join(rows, keys, maintain_order="left").select(
        "program_year", *keys, "offered", "take_up", pl.col(measures) * pl.col("take_up")
    )
    return {"offer_impacts": rows}


def check_lots(context: Context, results: ExPost, total: int) -> Check:
    """For a study that is measured by its lots."""
    problems = list(_problems(context, results, total))
    passed = "The lots' loads on comparison days differ by no more than chance, and every event had a lot held out."
    return Check("lots_are_sound", not problems, " ".join(problems) or passed)


def _problems(context: Context, results: ExPost, total: int) -> Iterator[str]:
    sums, design, column = results.sums, results.design, context.settings.ex_post.randomized_by
    is_called = sums["customers"][total] > 0
    blank = np.flatnonzero(is_called & (sums["take_up"][total, :, 0] == 0))
    if len(blank):
        yield (
            f"On {len(blank)} of {is_called.sum()} event days, first {design.days[blank[0]].date}, no value of "
            f"{column} was held out, so their impacts are blank and are not in the average. To measure them, run the "
            "study again without ex_post.randomized_by."
        )
    gap_kw, se_kw = (each[total] for each in usual_load_gap_kw(sums))
    apart = gaps_as_zero(ratio(np.abs(gap_kw), se_kw))
    if apart.max() > -special.ndtri(_FALSE_ALARMS / 2 / len(np.unique(apart.round(6)))):
        yield (
            f"On days without events, the lots called on {design.days[apart.argmax()].date} differ from the others by "
            f"{gap_kw[apart.argmax()]:+.3f} kW a participant, which is {apart.max():.1f} standard errors. Impacts are "
            f"adjusted for that, but may be biased if {column} was not drawn by lot. Check how it was assigned."
        )
    lopsided = np.flatnonzero((is_lopsided(sums) & (sums["customers"] > 0)).any(axis=1))
    if len(lopsided):
        first = ", ".join(f"{name} = {value}" for name, value in results.groups.row(lopsided[0], named=True).items())
        yield (
            f"{len(lopsided)} groups, first {first}, hold far more of one lot than chance allows, so their impacts are "
            "blank. Report by columns that were known for every customer before the draw."
        )


def hint_of_lots(context: Context, design: Design) -> Check:
    """For any other study. Places and reporting segments are called apart for reasons of their own."""
    enrolled = context.input("roster", program_year=context.year).drop_nulls("enrolled_on")
    for column in sorted(limiting_columns(design) - {*_PLACES, *context.settings.program.segments}):
        is_spread = (enrolled.group_by("station_id").agg(pl.col(column).n_unique())[column] > 1).mean() == 1
        everyone = [replace(event, dispatches=((event.ends_at, "{}"),)) for event in design.events]
        idle = (hours_dispatched(enrolled, everyone) > 0) & (hours_dispatched(enrolled, design.events) == 0)
        if is_spread and idle.any():
            advice = 'set ex_post.method = "auto"' if context.settings.ex_post.method != "auto" else ""
            if not context.settings.ex_post.randomized_by:
                advice = " and ".join(filter(None, [f'set ex_post.randomized_by = "{column}"', advice]))
            message = (
                f"Up to {idle.sum(axis=0).max():,} enrolled customers were not called in an event, by their {column}, "
                f"and are not used. If it was drawn by lot, they are the best control group that there is: {advice}."
            )
            return Check("lots_are_sound", False, message)
    return Check("lots_are_sound", True, "No group of enrolled customers looks held out by lot.")
