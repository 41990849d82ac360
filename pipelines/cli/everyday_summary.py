"""What follows a run of a rate or of another everyday program."""

import calendar

import duckdb

from negawatt.dictionary.ex_ante import MONTHLY_PEAK
from negawatt.dictionary.rates import AVERAGE_WEEKDAY, SUMMER
from negawatt.pipelines.cli.console import show_table
from negawatt.settings import Settings


def show_rate(database: duckdb.DuckDBPyConnection, settings: Settings, title: str, totals: str) -> bool:
    """Prints a rate's peak impact, energy and bills. `totals` is the SQL that picks all segments together."""
    if settings.rate is None or ("rate_periods",) not in database.sql("SHOW TABLES").fetchall():
        return False
    peak = settings.rate.period_names()[0]
    query = f"""
        SELECT program_year, months, day_type, customers, reference_kw, impact_kw, p05, p95, impact_mw FROM rate_periods
        WHERE lca = 'All' AND period = ? AND months IN ('All', '{SUMMER}') {totals}
            AND day_type IN ('{AVERAGE_WEEKDAY}', '{MONTHLY_PEAK}') ORDER BY program_year, months, day_type"""
    lines = [
        [year, months, kind, f"{count:,.0f}", f"{load:,.2f}", f"{kw:,.3f}", f"{low:,.3f} to {high:,.3f}", f"{mw:,.3f}"]
        for year, months, kind, count, load, kw, low, high, mw in database.execute(query, [peak]).fetchall()
    ]
    headers = ["Year", "Months", "Day", "Customers", "Load kW", "Saved kW", "90% interval", "MW"]
    if lines:
        show_table(f"{title}: {peak} hours", headers, lines, 3)
    rows = database.sql(f"""
        SELECT program_year, peak_savings_kwh, shifted_kwh, savings_kwh, margin_kwh
        FROM rate_energy WHERE lca = 'All' AND months = 'All' {totals} ORDER BY ALL""").fetchall()
    if rows:
        headers = ["Year", f"Less in {peak}", "Of that, shifted", "Less in all hours", "+/-"]
        show_table("Energy, kWh", headers, [[year, *(f"{kwh:,.0f}" for kwh in rest)] for year, *rest in rows], 1)
    bills = database.sql(f"""
        SELECT program_year, old_bill_usd, rate_change_usd, response_change_usd, gain_pct, lose_pct
        FROM rate_bills WHERE lca = 'All' AND months = 'All' AND gain_pct IS NOT NULL {totals} ORDER BY ALL""")
    if by_year := [
        [year, f"{old:,.2f}", f"{alone:+,.2f}", f"{response:+,.2f}", f"{gain:.0f}%", f"{lose:.0f}%"]
        for year, old, alone, response, gain, lose in bills.fetchall()
    ]:
        headers = ["Year", "Old bill", "Rate alone", "Response", "Pay less", "Pay more"]
        show_table("Bills, dollars a customer a month", headers, by_year, 1)
    return bool(lines)


def show_everyday_forecast(database: duckdb.DuckDBPyConnection, totals: str) -> bool:
    """Prints the latest evaluation's nearest forecast year, on the peak day of the month of highest load."""
    if ("everyday_forecast",) not in database.sql("SHOW TABLES").fetchall():
        return False
    days = database.sql(f"""
        SELECT analysis, forecast_year, month, ra_window, scenario, customers, reference_kw, impact_kw, p05, p95,
            impact_mw
        FROM (
            SELECT *, avg(reference_kw) OVER (PARTITION BY program_year, analysis, forecast_year, month) AS load_kw
            FROM everyday_forecast WHERE lca = 'All' AND day_type = '{MONTHLY_PEAK}' AND se_kw IS NOT NULL {totals}
        ) QUALIFY rank() OVER (
            ORDER BY program_year DESC, analysis DESC, forecast_year <= program_year, forecast_year,
                round(load_kw, 9) DESC, month
        ) = 1 ORDER BY regexp_replace(scenario, '[0-9]+$', ''), length(scenario), scenario""").fetchall()
    if days:
        analysis, year, month, window = days[0][:4]
        lines = [
            [name, f"{count:,.0f}", f"{load:,.2f}", f"{kw:,.3f}", f"{low:,.3f} to {high:,.3f}", f"{mw:,.3f}"]
            for *_, name, count, load, kw, low, high, mw in days
        ]
        what, when = "the rate" if analysis == "rate" else "savings", f"{calendar.month_name[month]} {year}"
        headers = ["Weather", "Customers", "Load kW", "Saved kW", "90% interval", "MW"]
        show_table(f"Forecast of {what}: {when} peak day, resource adequacy hours ({window})", headers, lines, 1)
    return bool(days)
