"""The plot of the average event day that Dagster's UI shows beside an ex post partition."""

from collections.abc import Sequence

import polars as pl

from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.reports.day_chart import day_chart


def event_day_png(hourly: pl.DataFrame, segments: Sequence[str]) -> bytes | None:
    """Reference and observed load from rows of `ex_post_hourly`, with the event's hours shaded."""
    import vl_convert

    day = hourly.filter(pl.col("event") == AVERAGE, *(pl.col(name) == ALL for name in segments))
    if day.is_empty():
        return None
    return vl_convert.vegalite_to_png(day_chart(day, "The average event day"), allowed_base_urls=[])
