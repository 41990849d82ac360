"""The public edition. It starts empty, and takes only the tables, columns and rows that are named here."""

from dataclasses import dataclass, replace

import duckdb
import polars as pl

from negawatt.dictionary.schema import ALL, AVERAGE, PERCENTILES
from negawatt.reports.blocks import counted
from negawatt.reports.edition import Edition, read_table
from negawatt.reports.event_minutes import IS_AVERAGE, LEAST_COVERAGE
from negawatt.reports.forecast_days import read_forecast_days
from negawatt.reports.public_events import keep, public_events
from negawatt.reports.public_forecast import DESCRIPTIONS, LARGEST_DEPARTURE, public_forecast
from negawatt.reports.public_groups import nmec_groups
from negawatt.reports.public_industries import public_industries
from negawatt.reports.public_rates import RATE_COLUMNS, everyday_withheld, public_rates
from negawatt.reports.public_walks import public_walks
from negawatt.reports.suppression import Rule
from negawatt.reports.withheld_rows import withheld_rows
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
    "ex_post_daily": f"event {_MEASURES} observed_kw method",
    "earlier_events": f"year event starts_at ends_at {_MEASURES} impact_pct",
    "interval_impacts": "event starts_at interval_starts_at event_share customers observed_kw reference_kw impact_kw "
    "reference_mw impact_mw",
    "attribute_impacts": "attribute value event customers reference_kw impact_kw reference_mw impact_mw",
    "enrollment": "customers joined left",
    "enrollment_months": "month customers",
    "enrollment_years": "year customers",
    "day_temperatures": "date hour_ending temp_f",
    "specification_errors": "model mpe_pct mape_pct",
    "blend": "specification weight mpe_pct mape_pct",
    "ex_ante_candidates": "pooling form chosen weight",
    "offer_impacts": "event starts_at offered take_up impact_kw se_kw p05 p95",
    "comparison_days": "date reason",
    "match_balance": "feature smd_before smd_after",
    "placebo_impacts": "date impact_kw",
    "tournament": "candidate round method distance features bias_pct bias_kw rmse_kw chosen",
    "fsl_achievement": "event starts_at achievement_rate fsl_kw",
    "responders": "customers reduced_share increased_share chance_share placebo_share",
    "ex_ante_summary": f"forecast_year month scenario day_type level {_MEASURES} impact_pct max_impact_kw "
    "max_impact_mw event_impact_kw event_impact_mw month_outside_data temp_outside_data month_without_events "
    f"event_se_kw day_se_kw single_event_p05 single_event_p95 {' '.join(DESCRIPTIONS)}",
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
    **RATE_COLUMNS,
}
"""The public columns of each table, besides the LCA and segments."""
_SHORTER_AVERAGE = "In this public version, the average event leaves out {}, and its intervals are on the wide side."
_REBUILT = (
    "In this public version, the forecast is rounded, and holds the mix of withheld customers at that of its first "
    "August (or nearest month). Where the dually enrolled are too few to show, the portfolio level treats them as "
    f"average customers. No figure differs from the confidential one by more than {LARGEST_DEPARTURE:.0%} of its "
    "group's peak in that year; years that would are withheld."
)


@dataclass(frozen=True)
class Participants:
    """What the rules need to know that the results do not say. Frames have the LCA and the segments."""

    enrolled: pl.DataFrame
    """One row for each customer that the forecast stands on, with `meter_id` and `is_dual`."""
    listed: pl.DataFrame
    """One row for each participant, with `meter_id`, `is_business` and `industry_group`."""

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
    tables, left_out = public_events(full, rule) if "ex_post_events" in full.tables else ({}, 0)
    shown, forecast, changes = replace(full, tables=tables), None, {}
    if not shown.whole_program("ex_post_events").is_empty():
        tables |= _evidence(full, shown, rule) | _firm_service(full, shown, rule, left_out)
        if "attribute_impacts" in full.tables and not left_out:
            tables["attribute_impacts"] = public_industries(full, shown, database, participants.listed, rule)
        # The offer's effect is the event's own impact times the take-up, so it shows nothing more of any load.
        tables |= _totals(full, "offer_impacts", _in_public_event(shown), ~IS_AVERAGE | (left_out == 0))
        if left_out:
            changes["ex_post_events"] = _SHORTER_AVERAGE.format(counted(left_out, "withheld event"))
    if "ex_ante_summary" in full.tables:
        enrolled = _with_loads(participants.enrolled, database, full.year)
        days = full.forecast or read_forecast_days(database, full)
        public = public_forecast(full, days, rule, enrolled, tables.get("ex_post_events"))
        forecast = public.days
        tables |= public.tables | (_totals(full, "ex_ante_candidates") if public.tables else {})
        changes |= {"ex_ante_summary": _REBUILT} if public.is_rebuilt else {}
    tables |= _comparisons(full, shown, database, rule, left_out)
    if "nmec_savings" in full.tables:
        sites = read_table(database, "nmec_customers", full.year, {}).filter(pl.col("dropped_for").is_null())
        tables |= _nmec(full, rule, nmec_groups(full, rule, sites.drop("lca").join(participants.listed, "meter_id")))
    tables |= public_rates(full, rule)
    tables |= _settlement(full, shown, rule) | _data_quality(full, shown) | _enrollment(full, shown)
    hides = any(
        rows.height != tables.get(name, rows.clear()).height
        for name, rows in full.tables.items()
        if name in ("ex_post_events", "ex_post_hourly", "ex_ante_summary", "nmec_savings")
    )
    sentence = f"To protect customers, results are withheld for {rule}, and for others that would reveal them."
    return replace(
        full,
        tables={
            name: rows.select(column for column in rows.columns if column in (*full.group, *COLUMNS[name].split()))
            for name, rows in tables.items()
            if not rows.is_empty()
        },
        behind=full.behind.select("asset", "state").unique(maintain_order=True),
        is_public=True,
        withheld=" ".join(filter(None, [sentence * hides, everyday_withheld(full)])),
        absent=withheld_rows(full, shown, rule),
        changes=changes,
        forecast=forecast,
        texts={},
    )


def _totals(full: Edition, name: str, *conditions: pl.Expr) -> Tables:
    """The whole program's rows of a table, if the year has it."""
    return {name: full.whole_program(name).filter(True, *conditions)} if name in full.tables else {}


def _in_public_event(shown: Edition, column: str = "event") -> pl.Expr:
    events = shown.whole_program("ex_post_events")
    return pl.col(column).is_in(events[column].implode()) if events.height else pl.lit(False)


def _shows_most_events(full: Edition, shown: Edition) -> bool:
    return 2 * shown.whole_program("ex_post_events").height > full.whole_program("ex_post_events").height


def _evidence(full: Edition, shown: Edition, rule: Rule) -> Tables:
    tables = _totals(full, "comparison_days") | _totals(full, "day_temperatures")
    if "match_balance" in full.tables:
        lcas = shown.tables["ex_post_events"].filter(IS_AVERAGE, *(pl.col(name) == ALL for name in full.segments))
        tables["match_balance"] = keep(full.tables["match_balance"], lcas.select("lca"))
    if "placebo_impacts" in full.tables:
        # One value a day: two events' placebos on the same day could differ by one customer.
        days = full.whole_program("placebo_impacts").filter(_in_public_event(shown)).group_by("date")
        tables["placebo_impacts"] = days.agg(pl.col("impact_kw").sort().mean()).sort("date")
    if _shows_most_events(full, shown):
        tables |= _totals(full, "tournament") | _totals(full, "responders", pl.col("meters") >= rule.min_meters)
        tables |= _totals(full, "blend")
        if "specification_scores" in full.tables:
            tables["specification_errors"] = specification_errors(full.tables["specification_scores"])
    return tables


def specification_errors(scores: pl.DataFrame) -> pl.DataFrame:
    """The chosen regressions' percentage errors, averaged over their groups by customers."""
    means = (pl.col("mpe_pct", "mape_pct") * pl.col("customers")).sum() / pl.col("customers").sum()
    return scores.filter("chosen").drop_nulls("mape_pct").group_by("model", maintain_order=True).agg(means.round(1))


def _firm_service(full: Edition, shown: Edition, rule: Rule, left_out: int) -> Tables:
    """Rounded, since two events' total firm service levels could differ by one customer's."""
    if "fsl_achievement" not in full.tables:
        return {}
    key = ["event", "starts_at"]
    rows = full.whole_program("fsl_achievement").join(
        shown.whole_program("ex_post_events").select(*key, called="customers"), key, maintain_order="left"
    )
    is_safe = (pl.col("meters") >= rule.min_meters) & (pl.col("customers") >= LEAST_COVERAGE * pl.col("called"))
    rounded = pl.col("achievement_rate").round(2), pl.col("fsl_kw").round_sig_figs(2)
    return {"fsl_achievement": rows.filter(is_safe, ~IS_AVERAGE | (left_out == 0)).with_columns(rounded)}


def _with_loads(customers: pl.DataFrame, database: duckdb.DuckDBPyConnection, year: int) -> pl.DataFrame:
    """Adds each customer's mean `load` on event days, which only customer regressions record."""
    if "meter_id" not in customers.columns:
        return customers
    query = (
        f"SELECT meter_id, avg(abs(observed_kw)) AS load FROM customer_impacts WHERE program_year = {year:d} GROUP BY 1"
    )
    return customers.join(database.sql(query).pl(), "meter_id", "left", maintain_order="left")


def _comparisons(
    full: Edition, shown: Edition, database: duckdb.DuckDBPyConnection, rule: Rule, left_out: int
) -> Tables:
    """Earlier years show what their own public versions do. A walk is public only where its ends are."""
    tables, is_whole = {}, {full.year: left_out == 0 and AVERAGE in _events_of(shown)}
    earlier = []
    for year in full.tables["earlier_events"]["year"].unique().sort() if "earlier_events" in full.tables else ():
        own = {name: read_table(database, name, year, full.segments) for name in ("ex_post_events", "ex_post_hourly")}
        public, omitted = public_events(replace(full, year=year, tables=own), rule)
        earlier.append(public["ex_post_events"].with_columns(year=year))
        is_whole[year] = omitted == 0 and AVERAGE in _events_of(replace(full, tables=public))
    if earlier:
        tables["earlier_events"] = pl.concat(earlier)
    with_prior = is_whole.get(full.year - 1, False)
    if "reconciliation" in full.tables:
        name = pl.col("comparison")
        walks = full.whole_program("reconciliation").filter(
            ~name.str.starts_with("prior") | with_prior,
            (name == "prior ex ante to ex ante") | is_whole[full.year],
            ~name.str.contains("ex ante") | (not shown.whole_program("ex_ante_summary").is_empty()),
        )
        tables["reconciliation"] = public_walks(walks, full, shown)
    if with_prior and "ex_ante_backtest" in full.tables:
        is_safe = pl.when(IS_AVERAGE).then(is_whole[full.year]).otherwise(_in_public_event(shown, "starts_at"))
        tables["ex_ante_backtest"] = (
            full.whole_program("ex_ante_backtest")
            .filter(is_safe)
            .with_columns(pl.col("forecast_kw").round_sig_figs(3), pl.col("error_pct").round(1))
        )
    return tables


def _events_of(edition: Edition) -> list[str]:
    return edition.whole_program("ex_post_events").get_column("event", default=pl.Series([])).to_list()


def _enrollment(full: Edition, shown: Edition) -> Tables:
    """Counts of customers, for the groups that have some public result."""
    results = [
        shown.tables[name] for name in ("ex_post_events", "ex_ante_summary", "nmec_savings") if name in shown.tables
    ]
    if "enrollment" not in full.tables or not any(rows.height for rows in results):
        return {}
    groups = pl.concat(rows.select(full.group) for rows in results).unique()
    tables = {"enrollment": keep(full.tables["enrollment"], groups)}
    return tables | _totals(full, "enrollment_months") | _totals(full, "enrollment_years")


def _nmec(full: Edition, rule: Rule, groups: pl.DataFrame) -> Tables:
    tables = {"nmec_savings": keep(full.tables["nmec_savings"], groups)}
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
    if not _shows_most_events(full, shown) and ("ex_post_events" in full.tables or rule.max_share is not None):
        return {}
    enough = pl.col("customers") >= rule.min_meters
    events = _totals(full, "settlement_events", enough, _in_public_event(shown, "starts_at"))
    if shown.whole_program("ex_post_events").height < full.whole_program("ex_post_events").height:
        # A season's total, less the events shown, would be the events withheld.
        return events
    # The peak rate's total, less the bill summary's, would be the bills of the few with too little data.
    tables = (
        events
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
