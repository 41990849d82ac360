"""Reads the flag by which grid operators and meter systems tell the two passes of the repeated autumn hour apart."""

import polars as pl

from negawatt.clock import SECONDS_IN_HOUR
from negawatt.intake.tables.cells import as_text
from negawatt.intake.tables.zones import repeated_hours_s

FLAG_HEADERS = r"(is)?(dst|daylightsavings?(time)?|(repeated|repeat|duplicate|extra)(hour|hr))(flag|ind|indicator)?"


def is_set(cells: pl.Series) -> pl.Series:
    return as_text(cells).str.to_lowercase().is_in(["y", "yes", "true", "t", "1", "x", "*"]).fill_null(False)


def marks_daylight_time(day: pl.Series, second: pl.Series, flagged: pl.Series, zone: str) -> bool:
    """Whether a flag is set throughout daylight saving, and not only on the repeated hour.

    `second` is any moment within each row's interval, on the clock.
    """
    return bool((flagged & (second < repeated_hours_s(day, zone)).fill_null(True) & day.is_not_null()).any())


def second_pass(day: pl.Series, second: pl.Series, flagged: pl.Series, zone: str, marks_daylight: bool) -> pl.Series:
    """Whether each row is in the repeat. A row flagged as the repeat is, whichever hour it is labelled with."""
    since_s = second - repeated_hours_s(day, zone)
    if marks_daylight:
        return (~flagged & since_s.is_between(0, SECONDS_IN_HOUR, "left")).fill_null(False)
    return flagged & since_s.is_not_null()
