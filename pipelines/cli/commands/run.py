"""`negawatt run`."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from negawatt.pipelines.cli.console import StudyFolder, say, show_error

if TYPE_CHECKING:
    from negawatt.pipelines.refresh import Outcome
    from negawatt.resources.study import Study


def run(
    folder: StudyFolder,
    year: Annotated[int | None, typer.Option(help="Compute only this program year.")] = None,
    lca: Annotated[str | None, typer.Option(help="Compute only this LCA (grid region).")] = None,
    full: Annotated[bool, typer.Option("--full", help="Recompute even what is up to date.")] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send the heavy work to this Dask scheduler.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")] = False,
) -> None:
    """Estimate impacts, forecast, and write the reports. Only what is out of date is computed."""
    from negawatt.pipelines.cli.progress import TerminalProgress
    from negawatt.pipelines.cli.summary import show_results
    from negawatt.pipelines.refresh import refresh
    from negawatt.resources.incremental.run_state import Scope
    from negawatt.resources.study import Study

    study = Study.open(folder)
    with TerminalProgress(quiet=as_json) as progress:
        outcome = refresh(study, Scope(year, lca, full), progress, scheduler)
    if as_json:
        typer.echo(json.dumps(_describe(study, outcome)))
    else:
        say(f"Computed {len(outcome.computed)} partitions." if outcome.run_id else "Everything is up to date.")
        show_results(study)
    finish(outcome)


def finish(outcome: "Outcome") -> None:
    """Says which partitions failed and why, and exits with the matching status."""
    by_cause: dict[str, list[str]] = {}
    for failure in outcome.failures:
        by_cause.setdefault(failure.details or failure.message, []).append(str(failure.key))
    for cause, keys in by_cause.items():
        show_error(f"{cause} (Not computed: {'; '.join(keys)}.)")
    raise typer.Exit(outcome.exit_status)


def _describe(study: "Study", outcome: "Outcome") -> dict[str, object]:
    from negawatt.resources.published import read_published

    with read_published(study.results) as database:
        query = "SELECT asset, program_year AS year, lca, state, reason FROM partitions WHERE state <> 'current'"
        behind = database.sql(query).pl().to_dicts() if database else []
    return {
        "computed": [key._asdict() for key in outcome.computed],
        "failed": [failure.key._asdict() | {"error": failure.message} for failure in outcome.failures],
        "not_current": behind,
        "run_id": outcome.run_id,
        "results": str(study.results),
    }


COMMANDS = (run,)
