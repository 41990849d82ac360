"""The public edition. It starts empty, and takes only the tables, columns and rows that are named here."""

from dataclasses import dataclass, replace

import duckdb
import polars as pl

from negawatt.dictionary.schema import ALL, AVERAGE, PERCENTILES
from negawatt.reports.edition import Edition, read_table
from negawatt.reports.public_groups import PORTFOLIO, ex_ante_groups, ex_post_groups, nmec_groups
from negawatt.reports.suppression import Rule
from negawatt.settings.reports import ReportSettings

Tables = dict[str, pl.DataFrame]

_MEASURES = " ".join(
    ["customers temp_f reference_kw impact_kw se_kw", *(each.name for each in PERCENTILES), "reference_mw impact_mw"]
)
_SAVINGS = "customers observed_kwh counterfactual_kwh savings_kwh fsu margin_kwh savings_pct net_savings_kwh"
_MONTHS = "jan_mw feb_mw mar_mw apr_mw may_mw jun_mw jul_mw aug_mw sep_mw oct_mw nov_mw dec_mw"
COLUMNS = {
    "ex_post_hourly": f"event hour_ending event_share {_MEASURES} observed_kw method",
    "ex_post_events": f"event starts_at ends_at {_MEASURES} observed_kw method impact_pct",
    "comparison_days": "date reason",
    "match_balance": "feature smd_before smd_after",
    "placebo_impacts": "date impact_kw",
    "tournament": "candidate round method distance features bias_pct bias_kw rmse_kw chosen",
    "fsl_achievement": "event achievement_rate",
    "responders": "customers reduced_share increased_share chance_share placebo_share",
    "ex_ante_summary": f"forecast_year month scenario day_type level {_MEASURES} impact_pct max_impact_kw "
    "max_impact_mw event_impact_kw event_impact_mw month_outside_data temp_outside_data month_without_events",
    "ex_ante_slice_of_day": f"forecast_year scenario level hour_ending {_MONTHS}",
    "reconciliation": "comparison scenario step factor description customers impact_kw impact_mw change_mw",
    "ex_ante_backtest": "event starts_at fitted_year forecast_kw ex_post_kw error_pct",
    "nmec_savings": f"period method {_SAVINGS} normalized_savings_kwh",
    "nmec_peak_savings": f"period time_of_use method {_SAVINGS} savings_kw",
    "nmec_method_savings": "method chosen savings_kwh margin_kwh fsu",
    "nmec_accuracy": "method time_of_use sites is_program_size bias_pct cvrmse_pct fsu meets_target chosen",
    "settlement_events": "rule event starts_at customers net_kwh summed_load_kwh evaluated_kwh",
    "baseline_accuracy": "rule days day_type level mean_error_kw mean_abs_error_kw mean_error_pct",
    "payment_totals": "kind period statements amount_usd",
    "battery_payments": "month customers coverage measured_kw payable_kw amount_usd",
    "bill_summary": "protection bill_change customers mean_change_usd",
    "attrition": "analysis role step reason dropped remaining",
    "checks": "name passed",
    "data_issues": "kind rows",
}
"""The public columns of each table, besides the LCA and segments."""


@dataclass(frozen=True)
class Participants:
    """What the rules need to know that the results do not say. Frames have the LCA and the segments."""

    enrolled: pl.DataFrame
    """One row for each customer that the forecast stands on, with `is_dual`."""
    listed: pl.DataFrame
    """One row for each participant, with `meter_id` and `is_business`."""

    def rule(self, settings: ReportSettings) -> Rule:
        kind, is_business = settings.customers, self.listed["is_business"]
        if kind == "auto":
            kind = "residential" if not is_business.any() else "business" if is_business.all() else "mixed"
        if kind == "residential":
            return Rule(settings.min_customers)
        fewest = settings.min_businesses if kind == "business" else max(settings.min_businesses, settings.min_customers)
        return Rule(fewest, settings.max_business_share)


def public_edition(
    full: Edition, database: duckdb.DuckDBPyConnection, participants: Participants, rule: Rule
) -> Edition:
    """The edition that anyone may read."""
    tables = _ex_post(full, rule) if "ex_post_events" in full.tables else {}
    shown = replace(full, tables=tables)
    if "ex_ante_summary" in full.tables:
        ex_post = tables.get("ex_post_events", pl.DataFrame())
        groups = ex_ante_groups(full, rule, participants.enrolled, ex_post)
        tables |= _ex_ante(full, groups)
        tables |= _comparisons(full, shown, _was_public(full, database, rule))
    if "nmec_savings" in full.tables:
        sites = read_table(database, "nmec_customers", full.year, {}).filter(pl.col("dropped_for").is_null())
        tables |= _nmec(full, rule, nmec_groups(full, rule, sites.drop("lca").join(participants.listed, "meter_id")))
    tables |= _settlement(full, shown, rule) | _data_quality(full, shown)
    hides = any(
        rows.height != tables.get(name, rows.clear()).height
        for name, rows in full.tables.items()
        if name in ("ex_post_events", "ex_post_hourly", "ex_ante_summary", "nmec_savings")
    )
    return replace(
        full,
        tables={
            name: rows.select(column for column in rows.columns if column in (*full.group, *COLUMNS[name].split()))
            for name, rows in tables.items()
            if not rows.is_empty()
        },
        behind=full.behind.select("asset", "state").unique(maintain_order=True),
        is_public=True,
        withheld=f"To protect customers, results are withheld for {rule}, and for others that would reveal them."
        * hides,
    )


def _keep(rows: pl.DataFrame, keys: pl.DataFrame) -> pl.DataFrame:
    return rows.join(keys, keys.columns, "semi", maintain_order="left")


def _totals(full: Edition, name: str, *conditions: pl.Expr) -> Tables:
    """The whole program's rows of a table, if the year has it."""
    return {name: full.whole_program(name).filter(True, *conditions)} if name in full.tables else {}


def _shows_every_event(full: Edition, shown: Edition) -> bool:
    return 0 < shown.whole_program("ex_post_events").height == full.whole_program("ex_post_events").height


def _ex_post(full: Edition, rule: Rule) -> Tables:
    groups = ex_post_groups(full, rule)
    tables = {name: _keep(full.tables[name], groups) for name in ("ex_post_events", "ex_post_hourly")}
    shown = replace(full, tables=tables)
    if shown.whole_program("ex_post_events").is_empty():
        return tables
    tables |= _totals(full, "comparison_days")
    if "match_balance" in full.tables:
        lcas = groups.filter(pl.col("event") == AVERAGE, *(pl.col(name) == ALL for name in full.segments))
        tables["match_balance"] = _keep(full.tables["match_balance"], lcas.select("lca"))
    if _shows_every_event(full, shown):
        enough = pl.col("meters") >= rule.min_meters
        tables |= _totals(full, "tournament") | _totals(full, "responders", enough)
        # Only the average rate: two events' total firm service levels could differ by one customer's.
        tables |= _totals(full, "fsl_achievement", enough, pl.col("event") == AVERAGE)
        if "placebo_impacts" in full.tables:
            # One value a day: two events' placebos on the same day could differ by one customer.
            days = full.whole_program("placebo_impacts").group_by("date", maintain_order=True)
            tables["placebo_impacts"] = days.agg(pl.col("impact_kw").mean()).sort("date")
    return tables


def _ex_ante(full: Edition, groups: pl.DataFrame) -> Tables:
    tables = {"ex_ante_summary": _keep(full.tables["ex_ante_summary"], groups)}
    if "ex_ante_slice_of_day" in full.tables:
        lcas = groups.filter(True, *(pl.col(name) == ALL for name in full.segments)).select("lca", "level")
        tables["ex_ante_slice_of_day"] = _keep(full.tables["ex_ante_slice_of_day"], lcas)
    return tables


def _was_public(full: Edition, database: duckdb.DuckDBPyConnection, rule: Rule) -> bool:
    """Whether the whole program passed the rule in every event of the year before."""
    earlier = {"events": read_table(database, "ex_post_events", full.year - 1, full.segments)}
    passes = replace(full, tables=earlier).whole_program("events").select(rule.passes()).to_series()
    return not passes.is_empty() and passes.all()


def _comparisons(full: Edition, shown: Edition, with_prior: bool) -> Tables:
    """A walk's ends are results, so it is public only where they are."""
    forecast = shown.whole_program("ex_ante_summary")
    if not _shows_every_event(full, shown) or forecast.filter(pl.col("level") != PORTFOLIO).is_empty():
        return {}
    walks = _totals(full, "reconciliation", ~pl.col("comparison").str.starts_with("prior") | with_prior)
    return walks | (_totals(full, "ex_ante_backtest") if with_prior else {})


def _nmec(full: Edition, rule: Rule, groups: pl.DataFrame) -> Tables:
    tables = {"nmec_savings": _keep(full.tables["nmec_savings"], groups)}
    periods = replace(full, tables=tables).whole_program("nmec_savings")["period"]
    if ALL in periods:
        tables |= _totals(full, "nmec_method_savings") | _totals(full, "nmec_accuracy", pl.col("is_program_size"))
    if len(periods) == full.whole_program("nmec_savings").height:
        is_year = pl.col("period") == ALL
        tables |= _totals(
            full, "nmec_peak_savings", is_year, pl.col("customers").filter(is_year).min() >= rule.min_meters
        )
    return tables


def _settlement(full: Edition, shown: Edition, rule: Rule) -> Tables:
    """Only the whole program. Where one customer's share matters, the events must have shown it to be small."""
    if not _shows_every_event(full, shown) and ("ex_post_events" in full.tables or rule.max_share is not None):
        return {}
    enough = pl.col("customers") >= rule.min_meters
    # The peak rate's total, less the bill summary's, would be the bills of the few with too little data.
    tables = (
        _totals(full, "settlement_events", enough)
        | _totals(full, "payment_totals", pl.col("statements") >= rule.min_meters, pl.col("kind") != "peak_rate")
        | _totals(full, "battery_payments", enough)
        | _totals(full, "bill_summary", enough, pl.col("protection") == ALL, pl.col("bill_change") == ALL)
    )
    if "settlement_events" in tables and tables["settlement_events"].height == full.tables["settlement_events"].height:
        tables |= _totals(full, "baseline_accuracy", pl.col("day_type") == ALL)
    return tables


def _data_quality(full: Edition, shown: Edition) -> Tables:
    """Counts for the whole program, without the messages, examples and file names that could name a meter."""
    tables = {}
    if "checks" in full.tables:
        tables["checks"] = full.tables["checks"].group_by("name").agg(pl.col("passed").all()).sort("name")
    if "data_issues" in full.tables:
        tables["data_issues"] = full.tables["data_issues"].group_by("kind").agg(pl.col("rows").sum()).sort("kind")
    if "attrition" in full.tables:
        results = {"ex_post": "ex_post_events", "ex_ante": "ex_ante_summary", "nmec": "nmec_savings"}
        analyses = [name for name, table in results.items() if not shown.whole_program(table).is_empty()]
        tables["attrition"] = whole_attrition(full.tables["attrition"].filter(pl.col("analysis").is_in(analyses)))
    return tables


def whole_attrition(rows: pl.DataFrame) -> pl.DataFrame:
    """Attrition added up over the LCAs."""
    if "lca" in rows.columns:
        rows = rows.filter((pl.col("lca") != ALL) | (pl.col("lca") == ALL).all().over("analysis", "role"))
    steps = ["analysis", "role", "step", "reason"]
    return rows.group_by(steps).agg(pl.col("dropped", "remaining").sum()).sort(steps)
