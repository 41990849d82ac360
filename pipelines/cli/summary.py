"""The short account of a study's results that follows a run."""

from collections.abc import Mapping
from typing import Any

import duckdb

from negawatt.pipelines.cli.console import say, show_table
from negawatt.pipelines.cli.findings import show_warnings
from negawatt.pipelines.cli.report_warnings import show_report_warnings
from negawatt.resources.published import read_published
from negawatt.resources.study import Study
from negawatt.sql import identifier


def show_results(study: Study, true_kw: Mapping[tuple[int, str], float] | None = None) -> None:
    """Prints the average event for each year and LCA, beside the truth if it is given, and where the rest is."""
    program = study.settings().program
    with read_published(study.results) as database:
        if database:
            totals = "".join(f" AND {identifier(name)} = 'All'" for name in program.segments)
            title = f"{program.name}{' (simulated data)' if program.simulated else ''}"
            shown = [
                _show_ex_post(database, title, totals, true_kw),
                _show_savings(database, title, totals),
                _show_forecast(database, totals),
                _show_payments(database, totals),
            ]
            if not any(shown):
                say(f"{title}: nothing has been estimated.")
            say("")
            show_warnings(database)
    show_report_warnings(study)
    say(f"Results: {study.results}")
    if (study.root / "reports").is_dir():
        say(f"Reports: {study.root / 'reports'}")


def _show_ex_post(
    database: duckdb.DuckDBPyConnection, title: str, totals: str, true_kw: Mapping[tuple[int, str], float] | None
) -> bool:
    rows = database.sql(f"""
        SELECT program_year, lca, customers, reference_kw, impact_kw, p05, p95, impact_mw
        FROM ex_post_events WHERE event = 'Average' {totals} ORDER BY program_year, lca <> 'All', lca""").fetchall()
    headers = ["Year", "LCA", "Customers", "Ref. kW", "Impact kW", "90% interval", "MW"]
    lines = []
    for year, lca, customers, reference, impact, low, high, mw in rows:
        numbers = [_number(reference), _number(impact), f"{_number(low)} to {_number(high)}", _number(mw)]
        truth = [_number(true_kw.get((year, lca)))] if true_kw else []
        lines.append([year, lca, _number(customers, ",.0f"), *numbers, *truth])
    return _show(f"{title}: the average event", headers + (["True kW"] if true_kw else []), lines, 2)


def _show_savings(database: duckdb.DuckDBPyConnection, title: str, totals: str) -> bool:
    rows = database.sql(f"""
        SELECT program_year, method, customers, savings_kwh, margin_kwh, savings_pct
        FROM nmec_savings WHERE lca = 'All' AND period = 'All' {totals} ORDER BY program_year""").fetchall()
    lines = [[*row[:2], *(_number(value, ",.0f") for value in row[2:5]), _number(row[5], ".1f")] for row in rows]
    return _show(f"{title}: savings", ["Year", "Method", "Customers", "kWh", "+/- kWh", "%"], lines, 2)


def _show_forecast(database: duckdb.DuckDBPyConnection, totals: str) -> bool:
    """The latest evaluation's nearest forecast year, in each scenario's month of highest load."""
    rows = database.sql(f"""
        SELECT forecast_year, month, scenario, customers, event_impact_mw, impact_mw
        FROM ex_ante_summary WHERE lca = 'All' AND level = 'program' {totals}
        QUALIFY row_number() OVER (
            PARTITION BY scenario
            ORDER BY program_year DESC, forecast_year <= program_year, forecast_year, reference_kw DESC
        ) = 1 ORDER BY scenario""").fetchall()
    lines = [[*row[:3], _number(row[3], ",.0f"), *map(_number, row[4:])] for row in rows]
    headers = ["Year", "Month", "Weather", "Customers", "Event MW", "RA window MW"]
    return _show("Forecast for the peak month", headers, lines, 3)


def _show_payments(database: duckdb.DuckDBPyConnection, totals: str) -> bool:
    rows = database.sql(f"""
        SELECT program_year, kind, statements, amount_usd
        FROM payment_totals WHERE lca = 'All' AND period = 'All' {totals} ORDER BY ALL""").fetchall()
    lines = [[year, kind, f"{count:,}", f"{usd:,}"] for year, kind, count, usd in rows]
    return _show("Paid to customers", ["Year", "Kind", "Statements", "Dollars"], lines, 2)


def _show(title: str, headers: list[str], lines: list[list[Any]], text_columns: int) -> bool:
    if lines:
        show_table(title, headers, lines, text_columns)
    return bool(lines)


def _number(value: Any, form: str = ",.3f") -> str:
    return "-" if value is None else format(value, form)
