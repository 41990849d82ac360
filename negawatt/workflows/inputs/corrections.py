"""Reads short meter files, such as corrections, in the light of the study's other files."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.intake.meters import corrections
from negawatt.intake.meters.cache import FEW, ParsedFile


def habits_to_borrow(parsed: Sequence[ParsedFile]) -> dict[str, tuple[str, ...]]:
    """For each file that cannot show how it writes times, what all the files with the same time headers do.

    A correction of hour `17` has no hour 24 to show that its hours end their intervals.
    """
    shown: dict[tuple[str, str], set[bool]] = {}
    for source in parsed:
        for headers, habit, has_it in source.summaries[0].habits:
            shown.setdefault((headers, habit), set()).update(() if has_it is None else [has_it])
    borrowed = {
        source.file: {
            habit
            for headers, habit, has_it in source.summaries[0].habits
            if has_it is None and shown[headers, habit] == {True}
        }
        for source in parsed
    }
    return {file: tuple(sorted(habits)) for file, habits in borrowed.items() if habits}


def write_corrected(file: str, few: pl.DataFrame, timezone: str, folder: Path) -> None:
    """Places a file's few readings again, with the lengths that `with_stored_lengths` gave them."""
    folder.mkdir(parents=True)
    placed = corrections.place(file, few, timezone, folder)
    placed.summary.issues += corrections.assumption(file, few)
    placed.summary.write(folder, placed.index, FEW)
