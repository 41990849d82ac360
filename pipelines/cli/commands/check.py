"""`negawatt check`."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from negawatt.pipelines.cli.console import StudyFolder, console, say, show_error, show_table


def check(
    folder: StudyFolder,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")] = False,
) -> None:
    """Show how your files are read, and list every problem in them. Nothing is estimated."""
    from negawatt.intake.quality.descriptions import by_kind, some_of
    from negawatt.intake.quality.issues import combine
    from negawatt.intake.quality.ledger import STORED
    from negawatt.intake.quality.messages import sentences
    from negawatt.resources.checking import check_study, findings, has_participants
    from negawatt.resources.study import Study
    from negawatt.workflows.inputs.checks import HARMLESS

    inputs = check_study(Study.open(folder))
    issues, ledger = findings(inputs)
    kinds = by_kind(inputs.descriptions)
    notes, problems = (
        sentences(each for each in combine(inputs.issues) if (each.kind in HARMLESS) == is_note)
        for is_note in (True, False)
    )
    if as_json:
        errors = [{"file": each.file, "cause": each.cause, "fix": each.fix} for each in inputs.errors]
        found = {"errors": errors, "issues": issues.to_dicts(), "readings": ledger.to_dicts()}
        typer.echo(json.dumps(found | {"files": list(map(asdict, kinds)), "messages": problems + notes}))
    else:
        _show_lines(
            "How the files were read",
            [
                line
                for kind in kinds
                for line in (some_of(kind.files, 2), *(f"    {label + ':':<10}{text}" for label, text in kind.facts()))
            ],
        )
        if STORED in ledger["outcome"]:
            rows = [
                (outcome.replace("_", " "), f"{readings:,}", f"{kwh:,.3f}") for outcome, readings, kwh in ledger.rows()
            ]
            show_table("Meter readings", ["Outcome", "Readings", "kWh"], rows, text_columns=1)
        _show_lines("Notes", [f"- {note}" for note in notes])
        _show_lines("Problems worked around", [f"- {problem}" for problem in problems])
        say("")
        for error in inputs.errors:
            show_error(str(error))
        if inputs.errors:
            verdict = "Correct the errors, and check again."
        elif has_participants(inputs):
            verdict = "The study is ready to run."
        else:
            verdict = "No customer has an enrolled_on date, so a run would estimate no impacts."
        say(f"Errors: {len(inputs.errors)}. Problems worked around: {len(problems)}. {verdict}")
    raise typer.Exit(2 if inputs.errors else 0)


def _show_lines(title: str, lines: list[str]) -> None:
    if lines:
        console().print(f"\n{title}", style="bold")
        say("\n".join(lines))


COMMANDS = (check,)
