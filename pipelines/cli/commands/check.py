"""`negawatt check`."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from negawatt.pipelines.cli.console import StudyFolder, say, show_error, show_table

if TYPE_CHECKING:
    from negawatt.intake.inputs import Inputs
    from negawatt.resources.study import Study


def check(
    folder: StudyFolder,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")] = False,
) -> None:
    """Read the inputs and report every problem, estimating nothing."""
    import polars as pl

    from negawatt.intake.quality.issues import issues_frame
    from negawatt.intake.quality.ledger import READ, STORED, ledger_frame
    from negawatt.resources.study import Study

    inputs = check_study(Study.open(folder))
    issues = issues_frame(inputs.issues).select("file", "kind", "action", "example", "first_row", "rows")
    ledger = inputs.tables.get("reading_ledger", ledger_frame([]))
    ledger = ledger.group_by("outcome").agg(pl.col("readings").sum(), pl.col("kwh").sum().round(6))
    ledger = ledger.sort(pl.col("outcome") != READ, pl.col("outcome") != STORED, "outcome")
    if as_json:
        errors = [{"file": each.file, "cause": each.cause, "fix": each.fix} for each in inputs.errors]
        typer.echo(json.dumps({"errors": errors, "issues": issues.to_dicts(), "readings": ledger.to_dicts()}))
    else:
        if not issues.is_empty():
            rows = [(*row[:-1], f"{row[-1]:,}") for row in issues.rows()]
            show_table(
                "Problems worked around", ["File", "Problem", "Action", "Example", "First row", "Count"], rows, 4
            )
        if STORED in ledger["outcome"]:
            rows = [(outcome, f"{readings:,}", f"{kwh:,.3f}") for outcome, readings, kwh in ledger.rows()]
            show_table("Meter readings", ["Outcome", "Readings", "kWh"], rows, text_columns=1)
        for error in inputs.errors:
            show_error(str(error))
        ready = "Correct the errors, and check again." if inputs.errors else "The study is ready to run."
        say(f"Errors: {len(inputs.errors)}. Problems worked around: {issues.height}. {ready}")
    raise typer.Exit(2 if inputs.errors else 0)


def check_study(study: "Study") -> "Inputs":
    """Does the work of the intake and of `ami_loads`, and keeps only the parsed files, for the next run."""
    import polars as pl

    from negawatt.clock import year_dates
    from negawatt.fingerprints import FileFingerprints
    from negawatt.intake.files import SETTINGS_FILE
    from negawatt.intake.inputs import Inputs
    from negawatt.intake.quality.ledger import ledger_frame
    from negawatt.intake.settings_file import try_settings
    from negawatt.resources.store import Store
    from negawatt.workflows.inputs.ami_loads import open_partition
    from negawatt.workflows.inputs.intake import Survey
    from negawatt.workflows.workers import Workers

    settings, errors = try_settings(study.root / SETTINGS_FILE)
    if settings is None:
        return Inputs(errors=errors)
    with Store(study) as store:
        digests, workers = FileFingerprints(study.root, store.remembered_fingerprints()), Workers(settings.compute)
        files = {name: digest for name in study.input_files() if (digest := digests.of(name))}
        inputs = Survey(study.root, settings, files, digests.of, store.cache, store.scratch, workers).run()
        inputs.errors[:0] = errors
        tables = inputs.tables
        if "roster" not in tables:
            return inputs
        caches = {file: store.cache / name for file, name in tables["meter_files"].rows()}
        places = pl.concat([tables["year_lcas"], tables["meter_sources"].select("program_year", "lca")])
        for year, lca in places.unique().sort("program_year", "lca").rows():
            own = {
                name: tables[name].filter(program_year=year, lca=lca)
                for name in ("meter_sources", "stored_meters", "roster")
            }
            partition = open_partition(
                own.__getitem__, caches, tables["meter_aliases"], year_dates(year, settings.program.first_month)
            )
            for _ in partition.batches(workers):
                pass
            inputs.issues += partition.issues
            tables["reading_ledger"] = pl.concat([tables["reading_ledger"], ledger_frame(partition.ledger, year, lca)])
    return inputs


COMMANDS = (check,)
