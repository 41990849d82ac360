"""The short account of a study's results that follows a run."""

import calendar
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from negawatt.dictionary.ex_ante import MONTHLY_PEAK
from negawatt.pipelines.cli.console import say, show_table
from negawatt.pipelines.cli.everyday_summary import show_everyday_forecast, show_rate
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
            totals = _totals(study)
            title = f"{program.name}{' (simulated data)' if program.simulated else ''}"
            shown = [
                _show_ex_post(database, title, totals, true_kw),
                _show_savings(database, title, totals),
                show_rate(database, study.settings(), title, totals),
                _show_forecast(database, totals),
                show_everyday_forecast(database, totals),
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


def show_demo(study: Study, folder: Path) -> None:
    """Prints the latest year's results and forecast beside the simulator's truth, in one screen, and what to open."""
    from negawatt.simulation.study_files import TRUTH_FILE
    from negawatt.simulation.true_forecast import TRUE_FORECAST_FILE
    from negawatt.simulation.truth import true_average_event

    truth = true_average_event(pl.read_csv((folder / TRUTH_FILE).read_bytes()))
    true_kw = {(year, lca): impact_kw for year, lca, impact_kw in truth.drop("reference_kw").rows()}
    year, totals, true_file = max(true_kw)[0], _totals(study), folder / TRUE_FORECAST_FILE
    with read_published(study.results) as database:
        if not database:
            return
        say("Simulated homes on a peak price, so the true answers are known. kW are per home.")
        title = "What past events saved, by area (LCA)"
        _show_ex_post(database, title, f"{totals} AND (lca = 'All' OR program_year = {year})", true_kw, "Homes")
        _show_forecast(database, totals, pl.read_csv(true_file.read_bytes()) if true_file.exists() else None)
        show_warnings(database)
    say(f"\nOpen next: {folder / 'reports' / str(year) / 'report.html'}, and the Word report and workbooks beside it.")
    say(f"See the pipeline: negawatt ui {shlex.quote(str(folder))}    Use your own data: negawatt init DIR")


def _totals(study: Study) -> str:
    return "".join(f" AND {identifier(name)} = 'All'" for name in study.settings().program.segments)


def _show_ex_post(
    database: duckdb.DuckDBPyConnection,
    title: str,
    totals: str,
    true_kw: Mapping[tuple[int, str], float] | None,
    who: str = "Customers",
) -> bool:
    rows = database.sql(f"""
        SELECT program_year, lca, customers, reference_kw, impact_kw, p05, p95, impact_mw
        FROM ex_post_events WHERE event = 'Average' {totals} ORDER BY program_year, lca <> 'All', lca""").fetchall()
    headers = ["Year", "LCA", who, "Load kW", "Saved kW", "90% interval", "MW"]
    lines = []
    for year, lca, customers, reference, impact, low, high, mw in rows:
        numbers = [_number(reference, ",.2f"), _number(impact), _interval(low, high), _number(mw)]
        truth = [_number(true_kw.get((year, lca)))] if true_kw else []
        lines.append([year, lca, _number(customers, ",.0f"), *numbers, *truth])
    return _show(f"{title}: the average event", headers + (["True kW"] if true_kw else []), lines, 2)


def _show_savings(database: duckdb.DuckDBPyConnection, title: str, totals: str) -> bool:
    rows = database.sql(f"""
        SELECT program_year, method, customers, savings_kwh, margin_kwh, savings_pct
        FROM nmec_savings WHERE lca = 'All' AND period = 'All' {totals} ORDER BY program_year""").fetchall()
    lines = [[*row[:2], *(_number(value, ",.0f") for value in row[2:5]), _number(row[5], ".1f")] for row in rows]
    return _show(f"{title}: savings", ["Year", "Method", "Customers", "kWh", "+/- kWh", "%"], lines, 2)


def _show_forecast(database: duckdb.DuckDBPyConnection, totals: str, truth: pl.DataFrame | None = None) -> bool:
    """The latest evaluation's nearest forecast year, on August's peak day as the report leads with it.

    Where another month's load is clearly higher, as in a winter program, that month is shown.
    """
    days = database.sql(f"""
        SELECT * FROM (
            SELECT *, avg(reference_kw) OVER (PARTITION BY program_year, forecast_year, month, day_type)
                * if(month = 8, 1.15, 1) AS load_kw
            FROM ex_ante_summary WHERE lca = 'All' AND level = 'program' {totals}
        ) QUALIFY rank() OVER (
            ORDER BY program_year DESC, forecast_year <= program_year, forecast_year, day_type <> '{MONTHLY_PEAK}',
                round(load_kw, 9) DESC, month, day_type
        ) = 1 ORDER BY regexp_replace(scenario, '[0-9]+$', ''), length(scenario), scenario""").pl()
    if days.is_empty():
        return False
    first, lines = days.row(0, named=True), []
    headers = ["Weather", "Customers", "Load kW", "Saved kW", "90% interval", "MW"]
    for day in days.iter_rows(named=True):
        line = [day["scenario"], _number(day["customers"], ",.0f"), _number(day["reference_kw"], ",.2f")]
        line += [_number(day["impact_kw"]), _interval(day["p05"], day["p95"]), _number(day["impact_mw"])]
        line += [_number(day["event_impact_mw"])] * bool(first["ra_hours_missed"])
        lines.append(line if truth is None else [*line, _number(_true_kw(truth, day))])
    headers += ["MW over the event"] * bool(first["ra_hours_missed"]) + ["True kW"] * (truth is not None)
    when = f"{calendar.month_name[first['month']]} {first['forecast_year']} {first['day_type'].lower()}"
    _show(f"Forecast: {when}, resource adequacy hours ({first['ra_window']})", headers, lines, 1)
    if truth is not None:
        say("1-in-2: a normal year. 1-in-10: a hot one. CAISO: on the whole state's peak day.")
    return True


def _true_kw(truth: pl.DataFrame, day: Mapping[str, Any]) -> Any:
    """The true mean over a forecast day's RA window; None if the study's windows are no longer the simulator's."""
    start, end = (int(moment.split(":")[0]) for moment in day["ra_window"].split("-"))
    hours = truth.filter(
        pl.col("hour_ending").is_between(start + 1, end),
        lca="All",
        **{n: day[n] for n in ("scenario", "day_type", "month")},
    )
    return hours["impact_kw"].mean() if day["event_window"] == day["ra_window"] else None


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


def _interval(low: Any, high: Any) -> str:
    return f"{_number(low)} to {_number(high)}"


def _number(value: Any, form: str = ",.3f") -> str:
    return "-" if value is None else format(value, form)
