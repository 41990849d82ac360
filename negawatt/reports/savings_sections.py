"""The report's account of everyday (NMEC) savings."""

from collections.abc import Iterator

import polars as pl

from negawatt.dictionary.schema import ALL
from negawatt.reports import charts
from negawatt.reports.blocks import (
    Block,
    Columns,
    Figure,
    Headline,
    Section,
    TableBlock,
    between,
    count,
    number,
    span,
    table,
)
from negawatt.reports.edition import Edition
from negawatt.reports.labels import lowered, one_way
from negawatt.reports.plain_words import each, method_name

_IS_YEAR = pl.col("period") == ALL
_MONTH = pl.col("period").str.to_date("%Y-%m", strict=False).dt.strftime("%b %Y").fill_null("Year")
_MWH = pl.col("savings_kwh") / 1000
_LOW, _HIGH = (_MWH + side * pl.col("margin_kwh") / 1000 for side in (-1, 1))


def savings_sections(edition: Edition) -> Iterator[Section]:
    if "nmec_savings" not in edition.tables:
        return
    confidence = edition.settings.get("nmec.confidence")
    interval = f"{100 * confidence:g}% interval" if isinstance(confidence, float) else "Interval"
    uncertainty: Columns = {
        "Savings (MWh)": _MWH,
        f"{interval} (MWh)": span(_LOW, _HIGH),
        "FSU (%)": 100 * pl.col("fsu"),
    }
    savings: Columns = {
        "Customers": count("customers"),
        "Counterfactual (MWh)": pl.col("counterfactual_kwh") / 1000,
        **uncertainty,
        "Savings (%)": "savings_pct",
        "Net savings (MWh)": pl.col("net_savings_kwh") / 1000,
    }
    rows, totals = edition.tables["nmec_savings"], edition.whole_program("nmec_savings")
    normalized = pl.col("normalized_savings_kwh") / 1000
    typical = {"In typical weather (MWh)": normalized} if rows["normalized_savings_kwh"].is_not_null().any() else {}
    months = one_way(edition, rows.filter(~_IS_YEAR)).select(
        group="label", label=_MONTH, value=_MWH, low=_LOW, high=_HIGH
    )
    groups = one_way(edition, edition.with_absent("nmec_savings", rows).filter(_IS_YEAR))
    periods = one_way(edition, edition.with_absent("nmec_savings", rows)).filter(by="").sort(_IS_YEAR, "period")
    blocks: list[Block] = [
        "Savings are the counterfactual, which customers would have used with no program, minus metered use. The "
        "fractional savings uncertainty (FSU) is half the interval's width, as a share of the savings.",
        Figure(
            f"Savings by month, with the {interval}.",
            {"": charts.columns("Month", "Savings (MWh)")},
            months,
            {"group": "Group"},
            printed=lowered(months["group"][0]) if months.height else "",
        ),
        table("Savings of the whole program.", periods, {"Month": _MONTH} | savings | typical, _IS_YEAR),
        table("The year's savings by group.", groups, {"Group": "label"} | savings),
        *_mean_day(edition),
    ]
    if not (peaks := edition.whole_program("nmec_peak_savings")).is_empty():
        columns = {"Time of use": "time_of_use"} | uncertainty | {"Mean savings (kW each)": "savings_kw"}
        blocks.append(table("The year's savings by time of use.", peaks.filter(_IS_YEAR), columns))
    if not (methods := edition.whole_program("nmec_method_savings")).is_empty():
        columns = {"Method": each("method", method_name), "Chosen": "chosen", **uncertainty}
        blocks.append(table("The year's savings by every method that was run.", methods, columns, pl.col("chosen")))
    headlines = list(_headlines(totals, interval))
    findings = [
        f"In program year {edition.year}, participants saved {each.value} ({each.interval}). That is {each.detail}"
        for each in headlines
    ]
    yield Section("Everyday savings", [*blocks, *_accuracy(edition)], headlines, findings, "savings")


def _headlines(totals: pl.DataFrame, interval: str) -> Iterator[Headline]:
    for row in totals.filter(_IS_YEAR).with_columns(mwh=_MWH, low=_LOW, high=_HIGH).iter_rows(named=True):
        yield Headline(
            "Everyday (NMEC) savings",
            f"{number(row['mwh'])} MWh",
            f"{interval} {between(row['low'], row['high'])} MWh",
            f"{number(row['savings_pct'], 1)}% of the counterfactual, from {number(row['customers'], 0)} customers.",
        )


def _mean_day(edition: Edition) -> Iterator[Figure]:
    if "nmec_mean_day" in edition.tables:
        day = edition.tables["nmec_mean_day"].select(
            x="hour_ending", Counterfactual="counterfactual_kw", Observed="observed_kw"
        )
        rows = day.unpivot(index="x", variable_name="series", value_name="y")
        yield Figure("The mean day measured.", {"": charts.lines("Hour ending", "Load (kW per customer)")}, rows)


def _accuracy(edition: Edition) -> Iterator[TableBlock]:
    if "nmec_accuracy" in edition.tables:
        rows = edition.tables["nmec_accuracy"].filter("is_program_size").sort("time_of_use", "method")
        columns: Columns = {
            "Method": each("method", method_name),
            "Hours": "time_of_use",
            "Bias (%)": "bias_pct",
            "CV(RMSE) (%)": "cvrmse_pct",
            "FSU (%)": 100 * pl.col("fsu"),
            "Meets the target": "meets_target",
        }
        caption = "Errors on baseline months that each method was not fitted to, at the program's size."
        yield table(caption, rows, columns, pl.col("chosen"))
