"""Chooses each program year's method, on a sample of its customers and on days without events."""

from dataclasses import replace

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, gaps_as_zero, mean_of_known, ratio
from negawatt.clock import is_weekend_type
from negawatt.intake.quality.issues import Issue
from negawatt.methods.customer_regression.impacts import held_out_reference_kw
from negawatt.methods.customer_regression.typical_load import MORNING_HOURS
from negawatt.methods.customer_regression.weather_variables import with_history
from negawatt.methods.customers import control_pool
from negawatt.methods.ex_post.cohorts import Cohorts
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import Estimate, fits_across_customers
from negawatt.methods.ex_post.registry import CUSTOMER_REGRESSION, ESTIMATORS, Choice
from negawatt.methods.ex_post.sample import Sample
from negawatt.methods.ex_post.tournament import (
    Score,
    event_weights,
    judged,
    run_tournament,
    score,
    score_tables,
    unscored,
)
from negawatt.workflows.calendar import data_dates, is_ordinary
from negawatt.workflows.context import Context
from negawatt.workflows.customer_regression.calendar import uses_blend, wants_customer_regression
from negawatt.workflows.ex_post.checks import beyond_chance_se
from negawatt.workflows.ex_post.control_source import (
    ControlSource,
    controls_each,
    exact_strata,
    uses_profiles,
    weather_and_trailing_f,
)
from negawatt.workflows.ex_post.design import read_design
from negawatt.workflows.ex_post.method_choice import allowed_entries, wants_tournament
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.participants import event_participants, has_event_participants
from negawatt.workflows.steps import Check, Output

# About 150 MB of loads. It is not tied to the memory setting, which must not change a result.
_MOST_METER_DAYS = 800_000
_PARTICIPANTS_SHARE = 0.2
_FEWEST_SAMPLED = 30
_MOST_REGRESSIONS = 300
_LARGEST_BIAS_PCT = 3.0
_GROSS_BIAS_PCT = 20.0
CHECKS = {"winner_is_unbiased": f"The winner's bias is under {_LARGEST_BIAS_PCT:.0f}% of the load, or within chance."}


def choose_method(context: Context) -> Output:
    """Every candidate's score on held-out days, and the winner's estimator and way of matching."""
    design, participants = read_design(context), event_participants(context)
    lcas = participants["lca"].unique().sort().to_list()
    sources = ["ami_loads", "weather_joins"]
    readable = [lca for lca in lcas if all(context.available(context.upstream(name, lca=lca)) for name in sources)]
    participants = participants.filter(pl.col("lca").is_in(readable))
    if wants_customer_regression(context):
        only = (_blend_score if uses_blend(context) else _regression_score)(context, design, participants)
        scores = [replace(only, chosen=True, reason="the only method that needs no controls, and there are none")]
    else:
        entries = allowed_entries(context)
        reads_more = any(fits_across_customers(ESTIMATORS[name]) for name in entries.estimators)
        read = design.with_other_days() if reads_more else design
        samples = _samples(context, read, participants)
        untested = replace(entries.matchings[0], estimator=entries.ranked_estimators[0])
        scores = run_tournament(samples, read, entries) if samples else judged([unscored(untested)], "matching")
        if context.settings.ex_post.method == "auto":
            rival = _regression_score(context, design, participants)
            scores.append(replace(rival, reason="scored for comparison: it is chosen only when there are no controls"))
    winner = next(each for each in scores if each.chosen)
    return Output(
        tables=context.labelled(score_tables(scores))
        | {
            "chosen_estimator": pl.DataFrame({"estimator": [winner.choice.estimator]}),
            "chosen_matching": pl.DataFrame(
                [(winner.choice.distance, winner.choice.features)],
                {"distance": pl.String, "features": pl.String},
                orient="row",
            ),
        },
        issues=[
            Issue("data/meters", "lca_left_out_of_tournament", 1, "the method was chosen on the other LCAs", lca)
            for lca in lcas
            if lca not in readable
        ],
        checks=[_bias_check(winner, beyond_chance_se(context, int(design.is_comparison.sum())))],
    )


def _drawn(customers: pl.DataFrame, share: float, fewest: int = _FEWEST_SAMPLED) -> pl.DataFrame:
    """A seeded random share of some customers, in order of id."""
    count = max(round(share * customers.height), fewest)
    return customers.sort("meter_id")[np.sort(np.random.default_rng(0).permutation(customers.height)[:count])]


def _samples(context: Context, design: Design, participants: pl.DataFrame) -> list[Sample]:
    """The same share of each LCA."""
    settings = context.settings.matching
    roster = context.input("roster", program_year=context.year)
    meters = _MOST_METER_DAYS / len(design.dates)
    cases = min(participants.height, _PARTICIPANTS_SHARE * meters)
    pool_share = (meters - cases) / max(control_pool(roster).height, 1)
    samples = []
    for (lca,), own in sorted(participants.partition_by("lca", as_dict=True).items()):
        if uses_profiles(context) and not context.available(context.upstream("granular_profiles", lca=lca)):
            continue
        source = ControlSource.open(context, design.dates, lca)
        own, pool = _drawn(own, cases / participants.height), source.pool(roster.filter(lca=lca))
        customers = pl.concat([own, pool if source.profiles else _drawn(pool, pool_share, 5 * _FEWEST_SAMPLED)])
        kw = source.usable_kw(customers)
        coverage = (~np.isnan(kw[:, design.is_comparison])).mean(axis=(1, 2))
        kw[(np.arange(len(kw)) >= own.height) & (coverage < settings.min_coverage)] = np.nan
        weather, trailing_f = weather_and_trailing_f(context, design.dates, lca)
        station, strata = weather.positions(customers["station_id"]), exact_strata(context, customers)
        cohorts = Cohorts.together(own, design)
        samples.append(
            Sample(cohorts, kw, station, strata, weather, trailing_f, controls_each(context), settings.caliper)
        )
    return samples


def _blend_score(context: Context, design: Design, participants: pl.DataFrame) -> Score:
    """The blend has been tried on the same held-out days already."""
    choice = Choice(CUSTOMER_REGRESSION)
    if participants.is_empty() or not design.is_extreme.any():
        return unscored(choice)
    shapes = context.read("specification_search", "specification_shapes")
    loads_kw = np.full((2, len(design.dates), HOURS), np.nan)
    at = (np.searchsorted(design.dates, shapes["date"].to_numpy()), shapes["hour_ending"].to_numpy() - 1)
    loads_kw[0][at], loads_kw[1][at] = shapes["predicted_kw"].to_numpy(), shapes["observed_kw"].to_numpy()
    predicted_kw, observed_kw = loads_kw[:, None, design.slots]
    weights = event_weights(Cohorts.together(participants, design), design)
    return score(choice, Estimate(predicted_kw - observed_kw, observed_kw), design, weights)


def _regression_score(context: Context, design: Design, participants: pl.DataFrame) -> Score:
    """Customer regressions on the same held-out days. Their errors are mostly shared, so a small sample shows them."""
    choice = Choice(CUSTOMER_REGRESSION)
    if participants.is_empty() or not design.is_extreme.any():
        return unscored(choice)
    participants, dates = _drawn(participants, 0, _MOST_REGRESSIONS), data_dates(context)
    dates = dates[is_ordinary(context, dates)]
    held_out, is_weekend = (
        np.isin(dates, design.dates[design.is_extreme]),
        is_weekend_type(dates, context.settings.program.holidays),
    )
    settings = context.settings.customer_regression.model_copy()
    mornings_are_free = not design.event_share[:, :MORNING_HOURS].any()
    totals: Array = np.zeros((3, len(design.dates), HOURS))
    for (lca,), own in sorted(participants.partition_by("lca", as_dict=True).items()):
        kw, weather = (
            ControlSource.of_meters(context, dates, lca).usable_kw(own),
            open_weather(context, with_history(dates), lca),
        )
        station = weather.positions(own["station_id"])
        reference_kw = held_out_reference_kw(
            kw, station, weather, dates, is_weekend, np.ones(len(dates), bool), held_out, settings, mornings_are_free
        )
        error_kw = reference_kw - kw[:, held_out]
        weight = own["weight"].to_numpy()[:, None, None] * ~np.isnan(error_kw)
        for total, values in zip(totals, (np.ones(1), error_kw, kw[:, held_out]), strict=True):
            total[design.is_extreme] += (weight * gaps_as_zero(values)).sum(axis=0)
    error_kw, observed_kw = ratio(totals[1:], totals[0])[:, None, design.slots]
    return score(
        choice, Estimate(error_kw, observed_kw), design, event_weights(Cohorts.together(participants, design), design)
    )


def _bias_check(winner: Score, chance_se: float) -> Check:
    if np.isnan(winner.bias_kw):
        message = "There are too few comparison days to compare methods, so the default is used untested."
        return Check("winner_is_unbiased", False, f"{message} Add meter data for more of the season.")
    bias_pct = 100 * abs(ratio(winner.bias_kw, mean_of_known(np.abs(winner.observed_kw), 0)))
    is_shown = abs(winner.bias_kw) > chance_se * winner.bias_se_kw + 1e-9 and bias_pct > _LARGEST_BIAS_PCT
    message = f"On held-out days, the chosen method finds a false impact of {winner.bias_text}."
    advice = (
        " No other method did clearly better, and impacts may be off by as much. Look for unusual days in the table "
        "placebo_impacts and list them in excluded_days, or add non-participants who are more like the participants."
    )
    passed = not (is_shown or bias_pct > _GROSS_BIAS_PCT)
    return Check("winner_is_unbiased", passed, message if passed else message + advice)


def has_tournament(context: Context) -> bool:
    return wants_tournament(context) and has_event_participants(context)
