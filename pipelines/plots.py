"""The plot of the average event day that Dagster's UI shows beside an ex post partition."""

import json
from collections.abc import Sequence
from concurrent.futures import Future

import polars as pl

from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.reports.day_chart import day_chart
from negawatt.reports.drawing import png_later


def event_day_png(hourly: pl.DataFrame, segments: Sequence[str]) -> bytes | None:
    """Reference and observed load from rows of `ex_post_hourly`, with the event's hours shaded."""
    drawing = start_event_day_png(hourly, segments)
    return drawing.result() if drawing else None


def start_event_day_png(hourly: pl.DataFrame, segments: Sequence[str]) -> Future[bytes] | None:
    """The same, drawn in the background."""
    day = hourly.filter(pl.col("event") == AVERAGE, *(pl.col(name) == ALL for name in segments))
    return None if day.is_empty() else png_later(json.dumps(day_chart(day, "The average event day")))
