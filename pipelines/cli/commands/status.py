"""`negawatt status`."""

import json
from collections import Counter
from typing import Annotated

import typer

from negawatt.pipelines.cli.console import StudyFolder, say, show_table


def status(
    folder: StudyFolder,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")] = False,
) -> None:
    """Show which results are out of date, and why: one row for each step, program year and LCA."""
    from negawatt.pipelines import refresh
    from negawatt.resources.study import Study

    study = Study.open(folder)
    states = refresh.status(study)
    if as_json:
        typer.echo(
            json.dumps(
                {"partitions": [key._asdict() | {"state": state, "reason": why} for key, state, why, _ in states]}
            )
        )
        return
    rows = [(*key, state, why) for key, state, why, _ in states]
    show_table(study.settings().program.name, ["Asset", "Year", "LCA", "State", "Why"], rows, text_columns=5)
    say(", ".join(f"{count} {state}" for state, count in sorted(Counter(each.state for each in states).items())))


COMMANDS = (status,)
