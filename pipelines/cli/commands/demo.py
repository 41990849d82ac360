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
    seed: Annotated[int, typer.Option(min=0, help="Another seed simulates other homes and weather.")] = 0,
) -> None:
    """Simulate a small study, run it, and print the results beside the known truth."""
    from negawatt.pipelines.cli.progress import TerminalProgress
    from negawatt.pipelines.cli.summary import show_demo
    from negawatt.pipelines.refresh import refresh
    from negawatt.resources.incremental.run_state import Scope
    from negawatt.resources.study import Study

    if not ensure_demo(folder, seed) and seed:
        raise InputError(str(folder), "it already holds a demo, which --seed would not change", "Choose a new folder.")
    study = Study.open(folder)
    with TerminalProgress(list_stages=False) as progress:
        outcome = refresh(study, Scope(), progress)
    show_demo(study, folder)
    finish(outcome)


def ensure_demo(folder: Path, seed: int = 0) -> bool:
    """Simulates the demo, unless the folder has it already. Gives whether it did."""
    from negawatt.simulation.study_files import TRUTH_FILE

    if (folder / TRUTH_FILE).exists():
        return False
    if (folder / "study.toml").exists():
        raise InputError(str(folder), "it holds a study that is not a finished demo", "Choose a new folder.")
    write_simulated(folder, Program.DEMO, {"seed": seed})
    return True


COMMANDS = (demo,)
