"""`negawatt simulate`."""

import importlib
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from negawatt.pipelines.cli.console import StudyFolder, progress_bar, say


class Program(StrEnum):
    """Each is a module of `negawatt.simulation` with a function `simulate(folder, progress, **options)`."""

    CPP = "cpp"
    PTR = "ptr"
    BIP = "bip"
    BATTERY = "battery"
    NMEC = "nmec"
    DEMO = "demo"
    THERMOSTAT = "thermostat"
    TOU = "tou"


def simulate(
    folder: StudyFolder,
    program: Annotated[Program, typer.Option(help="The kind of program.")] = Program.CPP,
    participants: Annotated[int | None, typer.Option(min=1, help="How many participants.")] = None,
    pool: Annotated[int | None, typer.Option(min=0, help="How many non-participants.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same study.")] = 0,
) -> None:
    """Write a simulated study and its true impacts."""
    sizes = {"participants": participants, "pool": pool, "seed": seed}
    write_simulated(folder, program, {name: value for name, value in sizes.items() if value is not None})
    say(f"Wrote a simulated study to {folder}. Next: negawatt run {folder}")


def write_simulated(folder: Path, program: Program, options: dict[str, int]) -> None:
    from negawatt.simulation.forecast_inputs import add_forecast_inputs, add_true_forecast
    from negawatt.simulation.tariffs import add_settlement

    with progress_bar("Simulating") as progress:
        importlib.import_module(f"negawatt.simulation.{program}").simulate(folder, progress, **options)
        add_forecast_inputs(folder, program, options.get("seed", 0))
        add_true_forecast(folder, program, **options)
        add_settlement(folder, program)


COMMANDS = (simulate,)
