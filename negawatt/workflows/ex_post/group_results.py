"""Solves every group from the sums of its cells. An LCA and the whole program share this."""

import numpy as np
import polars as pl

from negawatt.arrays import ratio
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.intake.quality.issues import Issue
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import Estimate
from negawatt.methods.ex_post.estimators.did import shift_before_events
from negawatt.methods.ex_post.registry import CUSTOMER_REGRESSION, SOLVERS, Choice
from negawatt.methods.ex_post.tables import ExPost
from negawatt.methods.ex_post.tournament import score
from negawatt.methods.groups import Sums, combine_sums, roll_up
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.method_choice import chosen_estimator
from negawatt.workflows.steps import Check, Output

_LEAST_COVERAGE = 0.9
_LARGEST_PLACEBO_BIAS = 0.02
_LARGEST_GAP_IN_SE = 2.0
_LARGEST_SHIFT = 0.02

CHECKS = {
    "event_data_sufficiency": f"On every event day, at least {_LEAST_COVERAGE:.0%} of the hours have readings.",
    "placebo_bias": f"In event hours, placebo impacts average under {_LARGEST_PLACEBO_BIAS:.0%} of the load, or noise.",
    "same_day_hours_unmoved": "Events do not move the load in the hours that a same-day term reads.",
    "subgroups_add_up": "Subgroups' customers add up to the total exactly, and their MW to within sampling error.",
}


def group_results(context: Context, design: Design, cells: pl.DataFrame, cell_sums: Sums) -> Output:
    """`ex_post_hourly` and `ex_post_events` for every group of some cells: with `lca = All` in a year's partition."""
    estimator = chosen_estimator(context)
    method = Choice(estimator).method
    groups, membership = roll_up(cells, all_lcas=context.key.lca is None)
    sums = combine_sums(membership, cell_sums)
    summed = method == CUSTOMER_REGRESSION and context.settings.customer_regression.errors == "summed"
    error_rule = "summed" if summed else context.settings.ex_post.errors
    results = ExPost.solve(groups, design, sums, SOLVERS[estimator], error_rule)
    labels = {"program_year": pl.lit(context.year, pl.Int32), "method": pl.lit(method)}
    hourly, events = results.hourly().with_columns(**labels), results.events().with_columns(**labels)
    total = int(membership.sum(axis=1).argmax())
    blank = events.filter(pl.col("impact_kw").is_null())["event"].unique().sort()
    return Output(
        tables={
            "ex_post_hourly": hourly,
            "ex_post_events": events,
            "ex_post_daily": results.daily().with_columns(**labels),
            "placebo_impacts": results.placebos().with_columns(labels["program_year"].alias("program_year")),
        },
        issues=[
            Issue("data/meters", "event_not_estimated", 1, "left blank for the groups without readings", day)
            for day in blank
        ],
        checks=[
            _sufficiency(results, total),
            _placebo_bias(results, total),
            _same_day_hours(results, total, estimator),
            _additivity(context, events),
        ],
    )


def _sufficiency(results: ExPost, total: int) -> Check:
    counted = np.flatnonzero(results.sums["customers"][total] > 0)
    coverage = results.sums["observed_count"][total, counted].mean(axis=1) / results.sums["customers"][total, counted]
    day = results.design.days[counted[coverage.argmin()]].date
    message = f"The lowest share of hours with readings is {coverage.min():.1%}, on {day}."
    return Check("event_data_sufficiency", coverage.min() >= _LEAST_COVERAGE, message)


def _placebo_bias(results: ExPost, total: int) -> Check:
    """Placebos average to zero over all days by construction, so this takes the extreme days, held out together."""
    estimate = results.held_out or results.estimate
    own = Estimate(estimate.impact_kw[[total]], estimate.observed_kw[[total]])
    found = score(Choice(""), own, results.design, results.sums["day_share"][total])
    if np.isnan(found.bias_kw):
        return Check("placebo_bias", False, "There are too few comparison days to tell.")
    return Check(
        "placebo_bias",
        not found.is_biased(100 * _LARGEST_PLACEBO_BIAS),
        f"On the most extreme comparison days, placebo impacts are {found.bias_text}.",
    )


def _same_day_hours(results: ExPost, total: int, estimator: str) -> Check:
    """Pre-cooling, or a low price before an event, would be taken for a day of high load, and inflate the impact."""
    if not getattr(SOLVERS[estimator], "same_day", False):
        return Check(
            "same_day_hours_unmoved", True, "The method has no same-day term that is checked against controls."
        )
    shift_kw, se_kw, load_kw = shift_before_events(
        {name: sums[[total]] for name, sums in results.sums.items()}, results.design
    )
    if np.isnan(shift_kw):
        return Check("same_day_hours_unmoved", True, "No event has a same-day term.")
    moved = abs(shift_kw) > max(_LARGEST_SHIFT * load_kw, _LARGEST_GAP_IN_SE * se_kw)
    message = (
        f"Before events, participants use {shift_kw:+.3f} kW ({ratio(shift_kw, load_kw):+.1%}; standard error "
        f"{se_kw:.3f} kW) beyond what their controls imply."
    )
    advice = " If the event causes that, set ex_post.same_day = false." if moved else ""
    return Check("same_day_hours_unmoved", not moved, message + advice)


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
