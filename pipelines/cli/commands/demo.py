"""`negawatt demo`."""

from pathlib import Path
from typing import Annotated

import typer

from negawatt.errors import InputError
from negawatt.pipelines.cli.commands.run import finish
from negawatt.pipelines.cli.commands.simulate import Program, write_simulated

DEMO_FOLDER = Path("demo")


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put the study.")] = DEMO_FOLDER,
) -> None:
    """Simulate a small study, run it, and print the results beside the known truth."""
    import polars as pl

    from negawatt.pipelines.cli.progress import TerminalProgress
    from negawatt.pipelines.cli.summary import show_results
    from negawatt.pipelines.refresh import refresh
    from negawatt.resources.incremental.run_state import Scope
    from negawatt.resources.study import Study
    from negawatt.simulation.study_files import TRUTH_FILE
    from negawatt.simulation.truth import true_average_event

    ensure_demo(folder)
    study = Study.open(folder)
    with TerminalProgress() as progress:
        outcome = refresh(study, Scope(), progress)
    truth = true_average_event(pl.read_csv((folder / TRUTH_FILE).read_bytes()))
    show_results(study, {(year, lca): impact_kw for year, lca, impact_kw in truth.drop("reference_kw").rows()})
    finish(outcome)


def ensure_demo(folder: Path) -> None:
    """Simulates the demo, unless the folder has it already."""
    from negawatt.simulation.study_files import TRUTH_FILE

    if (folder / TRUTH_FILE).exists():
        return
    if (folder / "study.toml").exists():
        raise InputError(str(folder), "it holds a study that is not a finished demo", "Choose a new folder.")
    write_simulated(folder, Program.CPP, {})


COMMANDS = (demo,)
