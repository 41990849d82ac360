"""Solves every group from the sums of its cells. An LCA and the whole program share this."""

import numpy as np
import polars as pl

from negawatt.arrays import mean_of_known, ratio
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.intake.issues import Issue
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.registry import SOLVERS
from negawatt.methods.ex_post.tables import ExPost
from negawatt.methods.groups import Sums, combine_sums, roll_up
from negawatt.resources.context import Context
from negawatt.resources.stage import Check, Output

_LEAST_COVERAGE = 0.9
_LARGEST_PLACEBO_BIAS = 0.02
_LARGEST_GAP_IN_SE = 2.0

CHECKS = {
    "event_data_sufficiency": f"On every event day, at least {_LEAST_COVERAGE:.0%} of the hours have readings.",
    "placebo_bias": f"In event hours, placebo impacts average under {_LARGEST_PLACEBO_BIAS:.0%} of the load.",
    "subgroups_add_up": "Subgroups' customers add up to the total exactly, and their MW to within sampling error.",
}


def chosen_method(context: Context) -> str:
    method = context.settings.ex_post.method
    if context.partitions("customer_impacts", context.year):
        return "customer_regression"
    return "matched_panel" if method == "auto" else method


def group_results(context: Context, design: Design, cells: pl.DataFrame, cell_sums: Sums) -> Output:
    """`ex_post_hourly` and `ex_post_events` for every group of some cells: with `lca = All` in a year's partition."""
    method = chosen_method(context)
    groups, membership = roll_up(cells, all_lcas=context.key.lca is None)
    sums = combine_sums(membership, cell_sums)
    summed = method == "customer_regression" and context.settings.customer_regression.errors == "summed"
    error_rule = "summed" if summed else context.settings.ex_post.errors
    results = ExPost(groups, design, sums, SOLVERS[method].solve(sums, design), error_rule)
    labels = {"program_year": pl.lit(context.year, pl.Int32), "method": pl.lit(method)}
    hourly, events = results.hourly().with_columns(**labels), results.events().with_columns(**labels)
    total = int(membership.sum(axis=1).argmax())
    blank = events.filter(pl.col("impact_kw").is_null())["event"].unique().sort()
    return Output(
        tables={"ex_post_hourly": hourly, "ex_post_events": events},
        issues=[
            Issue("data/meters", "event_not_estimated", 1, "left blank for the groups without readings", day)
            for day in blank
        ],
        checks=[_sufficiency(results, total), _placebo_bias(results, total), _additivity(context, events)],
    )


def _sufficiency(results: ExPost, total: int) -> Check:
    counted = np.flatnonzero(results.sums["customers"][total] > 0)
    coverage = results.sums["observed_count"][total, counted].mean(axis=1) / results.sums["customers"][total, counted]
    day = results.design.days[counted[coverage.argmin()]].date
    message = f"The lowest share of hours with readings is {coverage.min():.1%}, on {day}."
    return Check("event_data_sufficiency", coverage.min() >= _LEAST_COVERAGE, message)


def _placebo_bias(results: ExPost, total: int) -> Check:
    """Placebos average to zero over all days by construction, so this takes the third with the highest load."""
    share = results.sums["day_share"][total, :, None]
    loads = (results.estimate.impact_kw, results.estimate.observed_kw)
    error_kw, load_kw = (mean_of_known(values[total, :, 1:], 2, share) for values in loads)
    rank = np.argsort(np.argsort(-np.nan_to_num(load_kw + error_kw, nan=-np.inf), axis=1), axis=1)
    highest = ~np.isnan(error_kw) & (rank < (~np.isnan(error_kw)).sum(axis=1, keepdims=True) / 3)
    bias = float(ratio(error_kw[highest].sum(), np.abs(load_kw[highest]).sum()))
    message = f"On the comparison days with the highest load, placebo impacts are {bias:+.1%} of it."
    return Check("placebo_bias", abs(bias) <= _LARGEST_PLACEBO_BIAS, message)


def _additivity(context: Context, events: pl.DataFrame) -> Check:
    """Each group is its own regression, so parts and their total may differ, but not by more than their errors."""
    segments = context.settings.program.segments
    events = events.filter(pl.col("event") != AVERAGE)

    def totals_but_for(rows: pl.DataFrame, kept: str | None) -> pl.DataFrame:
        return rows.filter(True, *((pl.col(name) == ALL) != (name == kept) for name in segments))

    splits = [totals_but_for(events, name) for name in segments]
    if context.key.lca is None:
        by_lca = pl.concat(context.read_all("event_impacts", "ex_post_events")).filter(pl.col("event") != AVERAGE)
        splits.append(totals_but_for(by_lca, None))
    se_mw = pl.col("se_kw") * pl.col("customers") / 1000
    worst, counts_agree = 0.0, True
    for parts in splits:
        added = parts.group_by("starts_at").agg(
            count=pl.col("customers").sum(), mw=pl.col("impact_mw").sum(), se_mw=se_mw.sum()
        )
        both = totals_but_for(events, None).join(added, "starts_at")
        counts_agree &= bool(np.allclose(both["count"], both["customers"]))
        gaps = both.filter(pl.col("se_mw") > 1e-12).select(
            ((pl.col("mw") - pl.col("impact_mw")).abs() / pl.col("se_mw")).max()
        )
        worst = max(worst, gaps.item() or 0.0)
    message = (
        f"Customers {'add up' if counts_agree else 'do not add up'}; MW differ by at most {worst:.2f} standard errors."
    )
    return Check("subgroups_add_up", counts_agree and worst <= _LARGEST_GAP_IN_SE, message)
