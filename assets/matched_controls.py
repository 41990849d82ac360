"""Matches each LCA's participants to controls."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Mask
from negawatt.assets.comparison_days import event_participants, has_event_participants, read_design
from negawatt.assets.intake import input_file
from negawatt.assets.regression_calendar import wants_customer_regression
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.issues import Issue
from negawatt.methods import matching
from negawatt.methods.attrition import attrition
from negawatt.methods.customers import control_pool, mask_excluded_days
from negawatt.methods.groups import finest_cells
from negawatt.resources.context import Context
from negawatt.resources.loads import Loads, open_loads
from negawatt.resources.stage import Check, Output, Stage

_WORKING_COPIES = 4
_LARGEST_GOOD_SMD = 0.1


@dataclass(frozen=True)
class _Shard:
    loads: Loads
    customers: pl.DataFrame
    excluded_days: pl.DataFrame
    is_comparison: Mask


def compute(context: Context) -> Output:
    settings = context.settings.matching
    file = input_file(context, "customers")
    roster = context.input("roster", program_year=context.year, lca=context.lca)
    for column in set(settings.exact) - set(roster.columns):
        raise InputError(SETTINGS_FILE, f"matching.exact names {column!r}, which {file} lacks", "Correct it.")
    participants, pool = event_participants(context), control_pool(roster)
    customers = pl.concat([participants, pool])
    features, coverage = _features(context, customers)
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

    strata = finest_cells(
        customers.with_columns(pl.col(settings.exact).cast(pl.String).fill_null("")),
        list(dict.fromkeys(["lca", *settings.exact])),
    )[1]
    found = matching.nearest_controls(
        features[cases],
        features[controls],
        strata[cases],
        strata[controls],
        settings.controls,
        settings.distance,
    )
    case_ids, control_ids = (customers["meter_id"].filter(rows) for rows in (cases, controls))
    case, rank = (axis.ravel() for axis in np.indices(found.control.shape))
    keys = {"program_year": pl.lit(context.year, pl.Int32), "lca": pl.lit(context.lca)}
    matches = pl.DataFrame(
        {
            "meter_id": case_ids.gather(case),
            "rank": (rank + 1).astype(np.int32),
            "control_id": control_ids.gather(found.control.ravel()),
            "distance": found.distance.ravel(),
            "within": pl.Series(["stratum", "lca"]).gather(found.fell_back[case].astype(int)),
        }
    )
    balance = matching.balance(features[cases], features[controls], found.control)
    steps = [
        attrition(
            "ex_post",
            "participant",
            roster.height - pool.height,
            {"in no event": participants.height, "no readings on comparison days": int(cases.sum())},
        ),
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
        ("too_few_controls_in_stratum", "matched within the LCA", case_ids.filter(found.fell_back)),
        (
            "too_few_controls_in_lca",
            f"matched to all {len(control_ids)}",
            case_ids if len(control_ids) < settings.controls else case_ids.clear(),
        ),
    ]
    worst = float(np.nan_to_num(np.abs(balance["smd_after"].to_numpy())).max())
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
        checks=[
            Check(
                "match_balance",
                worst <= _LARGEST_GOOD_SMD,
                f"The largest standardized difference is {worst:.3f}.",
            )
        ],
    )


def _features(context: Context, customers: pl.DataFrame) -> tuple[Array, Array]:
    """Each customer's matching features, and its share of event and comparison hours with readings."""
    design = read_design(context)
    slots = design.slots
    dates = design.dates[np.unique(slots[slots >= 0])]
    is_comparison = ~np.isin(dates, design.dates[slots[:, 0]])
    loads = open_loads(context, dates)
    excluded = context.input("excluded_days", program_year=context.year)
    slices = context.workers.shards(customers.height, _WORKING_COPIES * loads.bytes_a_meter)
    shards = (_Shard(loads, customers[rows], excluded, is_comparison) for rows in slices)
    features, coverage = zip(*context.workers.map(_describe, shards), strict=True)
    return np.concatenate(features), np.concatenate(coverage)


def _describe(shard: _Shard) -> tuple[Array, Array]:
    kw = shard.loads.hourly_kw(shard.customers["meter_id"])
    known = ~np.isnan(kw)
    mask_excluded_days(kw, shard.customers, shard.loads.dates, shard.excluded_days)
    return matching.shape_features(kw[:, shard.is_comparison]), known.mean(axis=(1, 2))


STAGES = (
    Stage(
        "matched_controls",
        "The nearest controls for each participant, by load shape on comparison days, and their balance.",
        group="ex_post",
        grain="lca",
        compute=compute,
        after=("ami_loads", "comparison_days"),
        applies=lambda context: not wants_customer_regression(context) and has_event_participants(context),
        main_table="matches",
        checks={"match_balance": f"No feature's standardized difference is above {_LARGEST_GOOD_SMD} after matching."},
    ),
)
