"""Writes every file of a program year."""

import shutil
from dataclasses import replace
from pathlib import Path

import duckdb

from negawatt.reports.csv_tables import write_csv_tables
from negawatt.reports.edition import Edition
from negawatt.reports.ex_ante_workbook import write_ex_ante_workbook
from negawatt.reports.ex_post_workbook import write_ex_post_workbook
from negawatt.reports.forecast_days import ForecastDays, read_forecast_days
from negawatt.reports.html_report import write_report
from negawatt.settings.reports import ReportSettings

PUBLIC = "public"
EX_POST_WORKBOOK, EX_ANTE_WORKBOOK = "ex_post_table_generator.xlsx", "ex_ante_table_generator.xlsx"


def write_deliverables(
    database: duckdb.DuckDBPyConnection, full: Edition, public: Edition | None, settings: ReportSettings, folder: Path
) -> None:
    """Fills a folder with the confidential files, and its `public` folder with the public ones."""
    needs_forecast = "ex_ante_summary" in full.tables and (settings.html or settings.ex_ante_workbook)
    forecast = read_forecast_days(database, full) if needs_forecast else None
    editions = [(full, folder), *([(public, folder / PUBLIC)] if public else [])]
    for edition, place in editions:
        place.mkdir(parents=True)
        if settings.csv:
            write_csv_tables(edition, place / "tables")
    for name, table, wanted in (
        (EX_POST_WORKBOOK, "ex_post_hourly", settings.ex_post_workbook),
        (EX_ANTE_WORKBOOK, "ex_ante_summary", settings.ex_ante_workbook),
    ):
        if not wanted or table not in full.tables:
            continue
        shown = public.tables[table].height if public and table in public.tables else 0
        if public and shown == full.tables[table].height:
            _write_workbook(replace(public, withheld=""), forecast, settings, folder / name)
            shutil.copyfile(folder / name, folder / PUBLIC / name)
            continue
        _write_workbook(full, forecast, settings, folder / name)
        if public and shown:
            _write_workbook(public, forecast, settings, folder / PUBLIC / name)
    for edition, place in editions if settings.html else []:
        write_report(edition, forecast, settings.scenario, place / "report.html")


def _write_workbook(edition: Edition, forecast: ForecastDays | None, settings: ReportSettings, path: Path) -> None:
    audience = edition.withheld if edition.is_public else "CONFIDENTIAL: not for publication."
    notices = [*edition.notices(), *filter(None, [audience])]
    if forecast and path.name == EX_ANTE_WORKBOOK:
        write_ex_ante_workbook(edition, forecast, settings, notices, path)
    else:
        write_ex_post_workbook(edition, notices, path)
