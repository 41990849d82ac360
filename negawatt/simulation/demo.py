"""The program of `negawatt demo`: simulated peak pricing that resembles SmartRate, with events in the RA window."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from negawatt.simulation.cpp import PeakPricing, write_study

DEMO = PeakPricing(hours=(16, 21), response="cooling", event_each_month=True)


def simulate(folder: Path, progress: Callable[[float], None] = lambda done: None, **options: int) -> None:
    """Writes the demo's study. The options are `participants`, `pool` and `seed`."""
    write_study(folder, replace(DEMO, **options), progress)  # type: ignore[arg-type]
