"""The short account of a study's results that follows a run."""

from collections.abc import Mapping
from typing import Any

import duckdb

from negawatt.pipelines.console import say, show_table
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
            _show_warnings(database)
    say(f"Results: {study.results}")
    if (study.root / "reports").is_dir():
        say(f"Reports: {study.root / 'reports'}")


def _show_ex_post(
    database: duckdb.DuckDBPyConnection,
    title: str,
    totals: str,
    true_kw: Mapping[tuple[int, str], float] | None,
) -> None:
    rows = database.sql(f"""
        SELECT program_year, lca, customers, reference_kw, impact_kw, p05, p95, impact_mw
        FROM ex_post_events WHERE event = 'Average' {totals} ORDER BY program_year, lca <> 'All', lca""").fetchall()
    if not rows:
        say(f"{title}: no event has been estimated.")
        return
    headers = ["Year", "LCA", "Customers", "Ref. kW", "Impact kW", "90% interval", "MW"]
    lines = [
        [
            year,
            lca,
            _number(customers, ",.0f"),
            _number(reference),
            _number(impact),
            f"{_number(low)} to {_number(high)}",
            _number(mw),
        ]
        + ([_number(true_kw.get((year, lca)))] if true_kw else [])
        for year, lca, customers, reference, impact, low, high, mw in rows
    ]
    show_table(f"{title}: the average event", headers + (["True kW"] if true_kw else []), lines, text_columns=2)


def _show_warnings(database: duckdb.DuckDBPyConnection) -> None:
    behind = database.sql(
        "SELECT asset, program_year, lca, state, reason FROM partitions WHERE state <> 'current'"
    ).fetchall()
    if behind:
        headers = ["Asset", "Year", "LCA", "State", "Why"]
        show_table(
            "The results are incomplete: stale rows are old, and missing ones absent",
            headers,
            behind,
            text_columns=5,
        )
    failed = database.sql("SELECT name, count(*) FROM checks WHERE NOT passed GROUP BY name ORDER BY name").fetchall()
    if failed:
        say(f"Checks that warn (table checks): {', '.join(f'{name} ({count})' for name, count in failed)}")
    kinds = database.sql("SELECT DISTINCT kind FROM data_issues ORDER BY kind").fetchall()
    if kinds:
        say(f"Data issues (table data_issues): {', '.join(kind for (kind,) in kinds)}")


def _number(value: Any, form: str = ",.3f") -> str:
    return "-" if value is None else format(value, form)
