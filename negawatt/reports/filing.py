"""Writes a program year's deliverables into `reports/<year>/`."""

import uuid

import polars as pl

from negawatt.atomic import replace_file
from negawatt.clock import year_dates
from negawatt.errors import InputError
from negawatt.intake.files import RESULTS_FILE, SETTINGS_FILE
from negawatt.methods.customers import is_business
from negawatt.methods.ex_ante import population
from negawatt.reports.edition import Edition, read_edition
from negawatt.reports.public import Participants, public_edition
from negawatt.sql import attach
from negawatt.workflows.context import Context
from negawatt.workflows.ex_ante.inputs import has_forecast
from negawatt.workflows.participants import enrolled_in_year, is_dually_enrolled
from negawatt.workflows.steps import Output

_SWITCHES = ("html", "ex_post_workbook", "ex_ante_workbook", "csv")


def write_reports(context: Context) -> Output:
    """Writes the year's files, and lists them."""
    from negawatt.reports.deliverables import write_deliverables  # Slow to import, and a run may have nothing to do.
    from negawatt.reports.html_report import chart_library

    context.read("results", "contents", program_year=context.year)
    settings, program = context.settings.reports.model_copy(), context.settings.program
    _ = program.name, program.simulated, program.segments  # The files show them, so a change makes the files stale.
    if settings.html:
        chart_library()
    drafts = context.scratch / uuid.uuid4().hex
    with attach(context.root / RESULTS_FILE) as database:
        full, public = read_edition(database, context.year), None
        for name in full.settings:
            context.observe("setting", name.split("."))
        _check_scenario(full, settings.scenario)
        if full.has_findings or not full.behind.is_empty():
            if settings.public:
                if full.tables.keys() & {"reconciliation", "ex_ante_backtest"}:
                    context.read("results", "contents", program_year=context.year - 1)
                participants = _participants(context, full)
                public = public_edition(full, database, participants, participants.rule(settings))
            write_deliverables(database, full, public, settings, drafts)
    names = sorted(path.relative_to(drafts).as_posix() for path in drafts.rglob("*") if path.is_file())
    folder = context.root / "reports" / str(context.year)
    for name in names:
        replace_file(drafts / name, folder / name)
    listing = pl.DataFrame({"file": names}, {"file": pl.String})
    return Output({"reports": listing}, files=[folder / name for name in names])


def _check_scenario(edition: Edition, scenario: str | None) -> None:
    if scenario is not None and "ex_ante_summary" in edition.tables:
        known = edition.tables["ex_ante_summary"]["scenario"].unique().sort()
        if scenario not in known:
            cause = f"reports.scenario is {scenario!r}, which the scenario weather does not have"
            raise InputError(SETTINGS_FILE, cause, f"Choose from: {', '.join(known)}.")


def _participants(context: Context, edition: Edition) -> Participants:
    def grouped(rows: pl.DataFrame, **more: pl.Series) -> pl.DataFrame:
        segments = {column: rows[name] for column, name in edition.segments.items()}
        return pl.DataFrame({"meter_id": rows["meter_id"], "lca": rows["lca"], **segments, **more})

    listed = context.input("roster", program_year=context.year).filter(pl.col("enrolled_on").is_not_null())
    enrolled, is_dual = listed.clear(), pl.Series(dtype=pl.Boolean)
    if "ex_ante_summary" in edition.tables:
        last_day = year_dates(context.year, context.settings.program.first_month)[-1].item()
        # As in the forecast, those who left stand in for an LCA that everyone has left.
        enrolled = pl.concat(
            [listed.clear()]
            + [
                remaining if (remaining := population.still_enrolled(lca, last_day)).height else lca
                for lca in enrolled_in_year(context).partition_by("lca")
            ]
        )
        is_dual = is_dually_enrolled(context, enrolled)
    return Participants(grouped(enrolled, is_dual=is_dual), grouped(listed, is_business=is_business(listed)))


def has_reports(context: Context) -> bool:
    settings = context.settings
    if not any(getattr(settings.reports, switch) for switch in _SWITCHES):
        return False
    events = context.input("events", program_year=context.year).filter(pl.col("program").is_null())
    if not events.is_empty() or has_forecast(context):
        return True
    pays_without_events = settings.settlement is not None and (
        settings.settlement.battery or settings.settlement.capacity or settings.settlement.bills
    )
    return bool(settings.nmec is not None or pays_without_events) and not enrolled_in_year(context).is_empty()
