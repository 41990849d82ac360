"""Reads a study's inputs and lists every problem, without estimating or storing results."""

import polars as pl

from negawatt.clock import year_dates
from negawatt.errors import InputError
from negawatt.fingerprints import FileFingerprints
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.inputs import Inputs
from negawatt.intake.quality.issues import issues_frame
from negawatt.intake.quality.ledger import READ, STORED, ledger_frame
from negawatt.intake.settings_file import try_settings
from negawatt.resources.store import Store
from negawatt.resources.study import Study
from negawatt.workflows.inputs.ami_loads import open_partition
from negawatt.workflows.inputs.intake import Survey
from negawatt.workflows.workers import Workers


def check_study(study: Study) -> Inputs:
    """Does the work of the intake and of `ami_loads`, and keeps only the parsed files, for the next run."""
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
        caches, corrected = (
            {file: store.cache / name for file, name in tables[table].rows()}
            for table in ("meter_files", "corrected_files")
        )
        places = pl.concat([tables["year_lcas"], tables["meter_sources"].select("program_year", "lca")])
        for year, lca in places.unique().sort("program_year", "lca").rows():
            own = {
                name: tables[name].filter(program_year=year, lca=lca)
                for name in ("meter_sources", "stored_meters", "roster")
            }
            partition = open_partition(
                own.__getitem__,
                caches,
                tables["meter_aliases"],
                year_dates(year, settings.program.first_month),
                corrected,
            )
            for _ in partition.batches(workers, in_wh=True):
                pass
            inputs.issues += partition.issues
            tables["reading_ledger"] = pl.concat([tables["reading_ledger"], ledger_frame(partition.ledger, year, lca)])
    for issue in [issue for issue in inputs.issues if issue.kind == "no_participant_readings"]:
        inputs.issues.remove(issue)
        if not inputs.errors:
            fix = "Add their meter data, or make the ids agree. If another column has them, name it in meters.columns."
            inputs.errors.append(InputError(issue.file, f"no participant has a reading ({issue.example})", fix))
    return inputs


def has_participants(inputs: Inputs) -> bool:
    return "roster" in inputs.tables and inputs.tables["roster"]["enrolled_on"].count() > 0


def findings(inputs: Inputs) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The problems that were worked around, and the readings by what became of them."""
    issues = issues_frame(inputs.issues).select("file", "kind", "action", "example", "first_row", "rows")
    ledger = inputs.tables.get("reading_ledger", ledger_frame([]))
    ledger = ledger.group_by("outcome").agg(pl.col("readings").sum(), pl.col("kwh").sum().round(6))
    ledger = ledger.sort(pl.col("outcome") != READ, pl.col("outcome") != STORED, "outcome")
    return issues, ledger
