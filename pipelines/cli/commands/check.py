"""`negawatt check`."""

import json
from typing import Annotated

import typer

from negawatt.pipelines.cli.console import StudyFolder, say, show_error, show_table


def check(
    folder: StudyFolder,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")] = False,
) -> None:
    """Read the inputs and report every problem, estimating nothing."""
    from negawatt.intake.quality.ledger import STORED
    from negawatt.resources.checking import check_study, findings
    from negawatt.resources.study import Study

    inputs = check_study(Study.open(folder))
    issues, ledger = findings(inputs)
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


COMMANDS = (check,)
