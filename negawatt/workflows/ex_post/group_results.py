"""Solves every group from the sums of its cells. An LCA and the whole program share this."""

import polars as pl

from negawatt.intake.quality.issues import Issue
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.registry import CUSTOMER_REGRESSION, RANDOMIZED, SOLVERS, Choice
from negawatt.methods.ex_post.tables import ExPost
from negawatt.methods.groups import Sums, combine_sums, roll_up
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post import checks, randomized
from negawatt.workflows.ex_post.method_choice import chosen_estimator
from negawatt.workflows.steps import Output

CHECKS = checks.CHECKS
PROGRAM_CHECKS = CHECKS | checks.WEATHER_CHECKS | randomized.CHECKS


def group_results(context: Context, design: Design, cells: pl.DataFrame, cell_sums: Sums) -> Output:
    """`ex_post_hourly` and `ex_post_events` for every group of some cells: with `lca = All` in a year's partition."""
    estimator = chosen_estimator(context)
    method = Choice(estimator).method
    groups, membership = roll_up(cells, all_lcas=context.key.lca is None)
    sums = combine_sums(membership, cell_sums)
    summed = method == CUSTOMER_REGRESSION and context.settings.customer_regression.errors == "summed"
    error_rule = "summed" if summed or method == RANDOMIZED else context.settings.ex_post.errors
    results = ExPost.solve(groups, design, sums, SOLVERS[estimator], error_rule)
    labels = {"program_year": pl.lit(context.year, pl.Int32), "method": pl.lit(method)}
    hourly, events = results.hourly().with_columns(**labels), results.events().with_columns(**labels)
    total = int(membership.sum(axis=1).argmax())
    blank = events.filter(pl.col("impact_kw").is_null())["event"].unique().sort()
    found = checks.Findings(context, results, total, estimator, events).checks()
    if context.key.lca is None:
        found.append(checks.check_weather(design, estimator))
        by_lot = method == RANDOMIZED
        found.append(
            randomized.check_lots(context, results, total) if by_lot else randomized.hint_of_lots(context, design)
        )
    return Output(
        tables={
            "ex_post_hourly": hourly,
            "ex_post_events": events,
            "ex_post_daily": results.daily().with_columns(**labels),
            "placebo_impacts": results.placebos().with_columns(labels["program_year"].alias("program_year")),
        }
        | (randomized.offer_impacts(context, results, events) if method == RANDOMIZED else {}),
        issues=[
            Issue("data/meters", "event_not_estimated", 1, "left blank for the groups without readings", day)
            for day in blank
        ],
        checks=found,
    )
