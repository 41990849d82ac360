"""The plot of the average event day that Dagster's UI shows beside an ex post partition."""

from collections.abc import Sequence

import polars as pl

from negawatt.dictionary.schema import ALL, AVERAGE


def event_day_png(hourly: pl.DataFrame, segments: Sequence[str]) -> bytes | None:
    """Reference and observed load from rows of `ex_post_hourly`, with the event's hours shaded."""
    import vl_convert

    day = hourly.filter(pl.col("event") == AVERAGE, *(pl.col(name) == ALL for name in segments))
    if day.is_empty():
        return None
    hour = {
        "field": "hour_ending",
        "type": "quantitative",
        "title": "Hour ending",
        "scale": {"domain": [0.5, 24.5], "nice": False},
    }
    values = day.select(
        "hour_ending",
        "event_share",
        Reference="reference_kw",
        Observed="observed_kw",
        start=pl.col("hour_ending") - 0.5,
        end=pl.col("hour_ending") + 0.5,
    )
    shading = {
        "transform": [{"filter": "datum.event_share > 0"}],
        "mark": {"type": "rect", "color": "#eeeeee"},
        "encoding": {"x": hour | {"field": "start"}, "x2": {"field": "end"}},
    }
    loads = {
        "transform": [{"fold": ["Reference", "Observed"]}],
        "mark": "line",
        "encoding": {
            "x": hour,
            "y": {"field": "value", "type": "quantitative", "title": "kW a customer"},
            "color": {"field": "key", "title": None, "scale": {"range": ["#0072b2", "#d55e00"]}},
        },
    }
    chart = {"title": "The average event day", "width": 420, "height": 200, "data": {"values": values.to_dicts()}}
    return vl_convert.vegalite_to_png(chart | {"layer": [shading, loads]}, allowed_base_urls=[])
