"""Publishes `results.duckdb`."""

import json
import shutil
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from negawatt import fingerprints
from negawatt.atomic import rename, replace_file
from negawatt.dictionary import result_tables
from negawatt.errors import InputError
from negawatt.intake.files import RESULTS_FILE, SETTINGS_FILE
from negawatt.resources.incremental.context import RecordedContext
from negawatt.resources.incremental.run_state import PartitionState
from negawatt.resources.results_file import copy_partitions, empty_results
from negawatt.resources.store import Manifest
from negawatt.resources.study import Study
from negawatt.sql import create, writable
from negawatt.version import FORMAT_VERSION, VERSION
from negawatt.workflows.loads import LOAD_TABLES
from negawatt.workflows.meter_hours import meter_hours_sql
from negawatt.workflows.steps import Check, Output

_PARTITION = {"asset": pl.String, "program_year": pl.Int32, "lca": pl.String}
CHECKS = {
    "results_are_complete": "Every partition is current.",
    "all_checks_pass": "No check of any partition warns.",
}


def publish_results(context: RecordedContext) -> Output:
    """Replaces `results.duckdb` with every partition that is fit to publish."""
    states = context.survey()
    context.observe("location")  # `meter_hours` names files by their full path.
    stored = [state.manifest for state in states if state.manifest]
    segments = context.settings.program.segments
    provenance = _provenance(context, states)
    draft, target = context.scratch / RESULTS_FILE, context.root / RESULTS_FILE
    study = Study(context.root)
    if kept := _set_aside_edits(study):
        message = (
            f"Someone's unsaved changes to {RESULTS_FILE} were moved to {kept.name}, and are not in these results."
        )
        notice = pl.DataFrame(
            [(*context.key, "results_were_not_edited", False, message)], provenance["checks"].schema, orient="row"
        )
        provenance["checks"] = pl.concat([provenance["checks"], notice])
    loads = [context.stored_path(manifest) for manifest in stored if any(map(manifest.rows.get, LOAD_TABLES))]
    files = {context.stored_path(manifest): manifest for manifest in stored}
    contents = fingerprints.of_value(
        [segments, fingerprints.of_code(__name__), [(each.key, each.database) for each in stored]]
    )
    with writable(draft) as path:
        empty = _kept_empty_results(context, tuple(segments))
        if not (is_reused := _copy_if_same(context, contents, path)):
            shutil.copyfile(empty, path)
        with create(path, portable=True) as database:
            if not is_reused:
                copy_partitions(database, files)
                database.execute(f"CREATE VIEW meter_hours AS {meter_hours_sql(loads)}")
            database.begin()
            for name, frame in provenance.items():
                database.register("provenance", frame.to_arrow())
                database.execute(f"DELETE FROM {name}; INSERT INTO {name} BY NAME FROM provenance")
            database.execute("COMMIT; CHECKPOINT")
    _set_aside_edits(study)
    replace_file(draft, target)
    context.observe("file", study.results_log.name)  # A log that appears later makes the results stale.
    return Output(
        tables={
            "partitions": provenance["partitions"],
            "contents": _contents(states),
            "sources": pl.DataFrame({"digest": [contents]}),
        },
        slices={"contents": ["program_year"]},
        files=[target],
        caches=[empty.parent.name],
        checks=_roll_up(provenance["partitions"], provenance["checks"]),
    )


def _set_aside_edits(study: Study) -> Path | None:
    """Moves a write-ahead log away, with the results that it belongs to, and gives their new name.

    DuckDB would replay the log over whatever file next has that name.
    """
    if not study.results_log.exists():
        return None
    kept = study.root / f"results-edited-{datetime.now(UTC):%Y%m%d-%H%M%S-%f}.duckdb"
    if study.results.exists():
        try:
            kept.hardlink_to(study.results)  # Whoever still has the file open goes on writing to this one.
        except OSError:
            shutil.copyfile(study.results, kept)
    try:
        rename(study.results_log, kept.with_name(f"{kept.name}.wal"))
    except InputError:
        kept.unlink(missing_ok=True)
        raise
    return kept


def _roll_up(partitions: pl.DataFrame, checks: pl.DataFrame) -> list[Check]:
    behind = partitions.filter(pl.col("state") != "current")["asset"].unique(maintain_order=True)
    warned = checks.filter(~pl.col("passed")).group_by("name", maintain_order=True).len().rows()
    gaps = f"Some partitions of {', '.join(behind)} are stale or missing. The table `partitions` says why."
    warnings = f"{', '.join(f'{name} ({count})' for name, count in warned)} warn. The table `checks` says why."
    return [
        Check("results_are_complete", behind.is_empty(), gaps if len(behind) else "Every partition is current."),
        Check("all_checks_pass", not warned, warnings if warned else f"All {checks.height} checks pass."),
    ]


def _kept_empty_results(context: RecordedContext, segments: tuple[str, ...]) -> Path:
    """The empty tables take a second to make, so they are kept between runs."""
    recipe = fingerprints.of_value([segments, fingerprints.of_code(__name__), fingerprints.libraries()])
    path = context.cache / f"results-{recipe}" / "empty.duckdb"
    if context.full or not path.exists():
        (draft := context.scratch / path.name).write_bytes(empty_results(segments))
        replace_file(draft, path)
    return path


def _copy_if_same(context: RecordedContext, contents: str, draft: Path) -> bool:
    """Copies the last results, if they came from the same partitions in the same place, and are unedited."""
    last, target = context.last_manifest(), context.root / RESULTS_FILE
    if context.full or last is None or "sources" not in last.tables or not target.exists():
        return False
    has_moved = context.observe("location") not in (value for read, value in last.reads if read == ["location"])
    if has_moved or context.read_stored(last, "sources").item() != contents:
        return False
    shutil.copyfile(target, draft)
    return fingerprints.FileFingerprints(draft.parent, {}).of(draft.name) == last.files.get(RESULTS_FILE)


def _provenance(context: RecordedContext, states: Sequence[PartitionState]) -> dict[str, pl.DataFrame]:
    files = context.input_files() | {SETTINGS_FILE: context.observe("file", SETTINGS_FILE)}
    study = {
        "program": context.settings.program.name,
        "simulated": context.settings.program.simulated,
        "complete": all(state.state == "current" for state in states),
        "negawatt_version": VERSION,
        "format_version": FORMAT_VERSION,
        "published_at": datetime.now(UTC),
        "settings": context.settings.model_dump_json(),
    }
    partitions = [(*state.key, state.state, state.reason, *_versions(state.manifest)) for state in states]
    described = dict.fromkeys(("state", "reason", "code_version", "data_version", "settings"), pl.String)
    checks = [(*state.key, *check) for state in states if state.manifest for check in state.manifest.checks]
    return {
        "study": pl.DataFrame([study]),
        "input_files": pl.DataFrame(
            {"file": name, "bytes": (context.root / name).stat().st_size, "sha256": files[name]}
            for name in sorted(files)
        ),
        "partitions": pl.DataFrame(partitions, _PARTITION | described, orient="row"),
        "checks": pl.DataFrame(
            checks, _PARTITION | {"name": pl.String, "passed": pl.Boolean, "message": pl.String}, orient="row"
        ),
    }


def _versions(manifest: Manifest | None) -> tuple[str | None, ...]:
    if manifest is None:
        return None, None, None
    settings = {".".join(read[1]): value for read, value in manifest.reads if read[0] == "setting"}
    return manifest.code_version, manifest.data_version, json.dumps(settings, sort_keys=True)


def _contents(states: Sequence[PartitionState]) -> pl.DataFrame:
    """A fingerprint of what is published for each year, for the stages that read `results.duckdb`."""
    published = defaultdict(list)
    for key, state, _, stored in states:
        tables = stored and {name: digest for name, digest in stored.tables.items() if name in result_tables()}
        published[key.year].append([key, state, tables, stored and stored.checks])
    years = sorted(year for year in published if year is not None)
    digests = [fingerprints.of_value([published[None], published[year]]) for year in years]
    return pl.DataFrame({"program_year": years, "digest": digests}, {"program_year": pl.Int32, "digest": pl.String})
