"""The report's account of baselines, payments and bills."""

from collections.abc import Iterator

import polars as pl

from negawatt.dictionary.schema import ALL
from negawatt.reports.blocks import Columns, Section, TableBlock, count, table, table_of_known, under
from negawatt.reports.edition import Edition
from negawatt.reports.plain_words import each, spoken

_AMOUNT: Columns = {"Amount ($)": "amount_usd"}


def settlement_sections(edition: Edition) -> Iterator[Section]:
    if blocks := [*under("Baselines", _baselines(edition)), *under("Payments", _payments(edition))]:
        lead = "Payments follow the tariff's own rules, and so can differ from what the evaluation measures."
        yield Section("Settlement", [lead, *blocks], key="settlement")


def _baselines(edition: Edition) -> Iterator[TableBlock]:
    if "settlement_events" in edition.tables:
        compared = edition.tables["settlement_events"].drop_nulls(["net_kwh", "evaluated_kwh"])
        events = compared if compared.height else edition.tables["settlement_events"]
        energy = pl.col("^.*_kwh$")
        rules = events.group_by("rule", maintain_order=True).agg(
            pl.when(energy.count() > 0).then(energy.sum()), events=pl.len()
        )
        columns: Columns = {
            "Baseline": "rule",
            "Events": "events",
            "Reducers only (kWh)": "reducers_kwh",
            "All customers (kWh)": "net_kwh",
            "Summed load (kWh)": "summed_load_kwh",
            "Evaluated (kWh)": "evaluated_kwh",
        }
        yield table_of_known("The reduction that each baseline credits, beside the evaluated one.", rules, columns)
    if "baseline_accuracy" in edition.tables:
        columns = {
            "Baseline": "rule",
            "Days": each("days", spoken),
            "Applied to": each("level", spoken),
            "Bias (kW each)": "mean_error_kw",
            "Bias (%)": "mean_error_pct",
            "Absolute error (kW each)": "mean_abs_error_kw",
            "Paid for noise (kW each)": "paid_for_noise_kw",
            "Unpaid (kW each)": "unpaid_kw",
        }
        rows = edition.tables["baseline_accuracy"].filter(pl.col("day_type") == ALL)
        yield table_of_known("Baseline errors. A positive bias is a baseline that is too high.", rows, columns)


def _payments(edition: Edition) -> Iterator[TableBlock]:
    kind = each("kind", spoken)
    described: tuple[tuple[str, str, Columns], ...] = (
        (
            "payment_totals",
            "Payments to customers. A negative amount is a charge.",
            {"Kind": kind, "Period": "period", "Statements": "statements", **_AMOUNT},
        ),
        (
            "battery_payments",
            "Battery discharge in the payable window.",
            {
                "Month": "month",
                "Customers": "customers",
                "Readings (%)": 100 * pl.col("coverage"),
                "Measured (kW)": "measured_kw",
                "Payable (kW)": "payable_kw",
                **_AMOUNT,
            },
        ),
        (
            "bill_summary",
            "What the critical peak rate did to bills. A positive change is a higher bill.",
            {
                "Protection": "protection",
                "Bill": "bill_change",
                "Customers": count("customers"),
                "Mean change ($)": "mean_change_usd",
                "Refunds": "refunds",
                "Refunded ($)": "refund_usd",
            },
        ),
    )
    for name, caption, columns in described:
        if not (rows := edition.whole_program(name)).is_empty():
            yield table_of_known(caption, rows, columns)
    if "capacity_payments" in edition.tables:
        columns = {"LCA": "lca", "Month": "month", "Events": "events", "Nominated (kW)": "nominated_kw"}
        columns |= {"Delivered (kW)": "delivered_kw", "Performance (%)": 100 * pl.col("performance")}
        yield table("Performance against nominations.", edition.tables["capacity_payments"], columns | _AMOUNT)
