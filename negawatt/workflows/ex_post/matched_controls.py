"""Matches each LCA's participants to controls."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Integers, Mask
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.quality.issues import Issue
from negawatt.methods import matching
from negawatt.methods.attrition import attrition
from negawatt.methods.customers import mask_excluded_days
from negawatt.methods.ex_post.design import Design
from negawatt.methods.match_features import FEATURE_SETS, MatchingDays, emphasized, features_of
from negawatt.workflows.context import Context
from negawatt.workflows.customer_regression.calendar import wants_customer_regression
from negawatt.workflows.ex_post import within_rate
from negawatt.workflows.ex_post.control_source import ControlSource, controls_each, exact_strata, uses_lots
from negawatt.workflows.ex_post.design import read_design
from negawatt.workflows.ex_post.method_choice import chosen_matching
from negawatt.workflows.inputs.names import input_file
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.participants import event_participants, has_event_participants
from negawatt.workflows.steps import Check, Output

_WORKING_COPIES = 4
# Every estimator removes a difference that is there on comparison days, but cannot be trusted with a large one.
_LARGEST_SAFE_SMD = 0.25
_CHANCE_SE = 3.3
CHECKS = {
    "match_balance": f"No feature's standardized difference is above {_LARGEST_SAFE_SMD}, beyond chance."
} | within_rate.CHECKS


@dataclass(frozen=True)
class _Shard:
    source: ControlSource
    customers: pl.DataFrame
    station: Integers
    feature_sets: tuple[str, ...]
    days: MatchingDays
    is_used: Mask
    """For each date that is read."""


def match_controls(context: Context) -> Output:
    """The controls of each of an LCA's participants, their balance, and who was left out."""
    settings = context.settings.matching
    file = input_file(context, "customers")
    roster = context.input("roster", program_year=context.year, lca=context.lca)
    design, (distance, feature_set) = read_design(context), chosen_matching(context)
    slots = design.slots
    source = ControlSource.open(context, design.dates[np.unique(slots[slots >= 0])])
    participants, pool = event_participants(context), source.pool(roster)
    if source.profiles is not None and pool.is_empty():
        raise InputError(
            SETTINGS_FILE,
            f"{context.lca} has no granular profile in {context.year} to be the control",
            "Add data/profiles.csv or more non-participants, or set profiles.event_controls = false.",
        )
    customers = pl.concat([participants, pool])
    strata, count = exact_strata(context, customers), controls_each(context)
    # Balance is always shown on the load shape, whatever else is matched on.
    feature_sets = tuple(dict.fromkeys(("shape", feature_set)))
    features, coverage = _features(context, design, source, customers, feature_sets)
    is_case = np.arange(customers.height) < participants.height
    described = ~np.isnan(features).any(axis=1)
    cases, controls = is_case & described, ~is_case & described & (coverage >= settings.min_coverage)
    if not controls.any() or not cases.any():
        who = "participant" if controls.any() else "customer with a blank enrolled_on"
        raise InputError(
            file,
            f"no {who} in {context.lca} has enough readings on the comparison days of {context.year}",
            "Add their meter data, or choose an ex_post.method that needs no controls.",
        )

    own = emphasized(features[:, -len(FEATURE_SETS[feature_set]) :], feature_set)
    found = matching.nearest_controls(
        own[cases], own[controls], strata[cases], strata[controls], count, distance, settings.caliper
    )
    has_control = np.asarray(found.kept.any(axis=1))
    if not has_control.any():
        cause = f"no participant in {context.lca} has a control within the caliper"
        raise InputError(SETTINGS_FILE, cause, "Raise matching.caliper, or remove it.")
    case_ids, control_ids = (customers["meter_id"].filter(rows) for rows in (cases, controls))
    case, rank = np.nonzero(found.kept)
    keys = {"program_year": pl.lit(context.year, pl.Int32), "lca": pl.lit(context.lca)}
    matches = pl.DataFrame(
        {
            "meter_id": case_ids.gather(case),
            "rank": (rank + 1).astype(np.int32),
            "control_id": control_ids.gather(found.control[found.kept]),
            "weight": found.weight[found.kept],
            "distance": found.distance[found.kept],
            "within": pl.Series(["stratum", "lca"]).gather(found.fell_back[case].astype(int)),
        }
    )
    names = tuple(name for each in feature_sets for name in FEATURE_SETS[each])
    balance = matching.balance(features[cases][has_control], features[controls], found.control, names, found.weight)
    steps_taken = {"in no event": participants.height, "no readings on comparison days": int(cases.sum())}
    if settings.caliper is not None:
        steps_taken["no control within the caliper"] = int(has_control.sum())
    steps = [
        attrition("ex_post", "participant", roster["enrolled_on"].count(), steps_taken),
        attrition(
            "ex_post",
            "pool",
            pool.height,
            {"too few readings": int(controls.sum()), "not matched": matches["control_id"].n_unique()},
        ),
    ]
    findings = [
        (
            "unmatched_participant",
            "counted, and given the mean impact",
            customers["meter_id"].filter(is_case & ~cases),
        ),
        ("no_control_within_caliper", "counted, and given the mean impact", case_ids.filter(~has_control)),
        ("too_few_controls_in_stratum", "matched within the LCA", case_ids.filter(found.fell_back)),
        (
            "too_few_controls_in_lca",
            f"matched to all {len(control_ids)}",
            case_ids if len(control_ids) < count else case_ids.clear(),
        ),
    ]
    return Output(
        tables={
            name: frame.with_columns(**keys)
            for name, frame in {
                "matches": matches,
                "match_balance": balance,
                "attrition": pl.concat(steps),
            }.items()
        },
        issues=[Issue(file, kind, len(ids), action, ids[0]) for kind, action, ids in findings if len(ids)],
        checks=[_balance_check(balance, int(has_control.sum())), *within_rate.check_rates(context, customers, matches)],
    )


def _balance_check(balance: pl.DataFrame, participants: int) -> Check:
    worst = float(np.nan_to_num(np.abs(balance["smd_after"].to_numpy())).max())
    passed = worst <= max(_LARGEST_SAFE_SMD, _CHANCE_SE / np.sqrt(participants))
    message = f"Participants' loads differ from their controls' by up to {worst:.2f} standard deviations."
    advice = (
        " The impacts rest on adjusting for that gap, and may be biased. Add non-participants who are more like the "
        "participants; the table match_balance shows where they differ."
    )
    return Check("match_balance", passed, message if passed else message + advice)


def _features(
    context: Context, design: Design, source: ControlSource, customers: pl.DataFrame, feature_sets: tuple[str, ...]
) -> tuple[Array, Array]:
    """Each customer's features, and its share of event and comparison hours with readings."""
    weather = open_weather(context, design.dates)
    days, station = MatchingDays.of(design, weather), weather.positions(customers["station_id"])
    is_used = np.isin(source.loads.dates, design.dates[days.used])
    slices = context.workers.shards(customers.height, _WORKING_COPIES * source.loads.bytes_a_meter)
    shards = (_Shard(source, customers[rows], station[rows], feature_sets, days, is_used) for rows in slices)
    features, coverage = zip(*context.map_shards(_describe, shards, len(slices)), strict=True)
    return np.concatenate(features), np.concatenate(coverage)


def _describe(shard: _Shard) -> tuple[Array, Array]:
    source = shard.source
    kw = source.metered_kw(shard.customers)
    gaps = np.bincount(np.flatnonzero(np.isnan(kw)) // kw[0].size, minlength=len(kw))
    coverage = (kw[0].size - gaps) / kw[0].size
    mask_excluded_days(kw, shard.customers, source.loads.dates, source.excluded_days)
    kw = kw[:, shard.is_used]
    return np.hstack([features_of(kw, shard.station, name, shard.days) for name in shard.feature_sets]), coverage


def has_matched_controls(context: Context) -> bool:
    return not uses_lots(context) and not wants_customer_regression(context) and has_event_participants(context)
