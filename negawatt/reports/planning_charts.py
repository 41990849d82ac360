"""Charts for planning the next season."""

import json

import polars as pl

from negawatt.reports.blocks import Spec
from negawatt.reports.chart_images import draw_png
from negawatt.reports.charts import CONFIG, SIMULATED, WIDTH
from negawatt.reports.palette import GREY


def pilot_chart_png(designs: pl.DataFrame, impact_kw: float | None, *, simulated: bool) -> bytes:
    """The detectable impact against the pilot's size. The first design is the one that was asked for."""
    rows = designs.with_columns(
        series=pl.format("{} events", "events"),
        source=pl.when("extrapolated").then(pl.lit("Extrapolated")).otherwise(pl.lit("From the loads")),
    ).sort("events")
    ratio = designs["controls"][0] / designs["participants"][0]
    sizes = sorted(set(designs["participants"]))
    encoding: Spec = {
        "x": {
            "field": "participants",
            "type": "quantitative",
            "title": f"Participants, with {'as many controls' if ratio == 1 else f'{ratio:.2g} controls for each'}",
            "scale": {"type": "log", "nice": False, "padding": 30},
            "axis": {"values": sizes, "format": ",d"},
        },
        "y": {
            "field": "detectable_kw",
            "type": "quantitative",
            "title": "Smallest detectable impact, kW a participant",
        },
        "color": {"field": "series", "type": "nominal", "sort": None},
    }
    shape = {"field": "source", "scale": {"domain": ["From the loads", "Extrapolated"], "range": ["circle", "cross"]}}
    layers: list[Spec] = [
        {"mark": "line", "encoding": encoding},
        {"mark": {"type": "point", "filled": True, "size": 110, "opacity": 1}, "encoding": encoding | {"shape": shape}},
    ]
    if impact_kw:
        expected: Spec = {"data": {"values": [{}]}, "encoding": {"y": {"datum": impact_kw}}}
        label = {"type": "text", "text": "Expected impact", "x": 4, "dy": -7, "align": "left", "color": GREY}
        layers += [
            expected | {"mark": {"type": "rule", "color": GREY, "strokeDash": [4, 3]}},
            expected | {"mark": label},
        ]
    config = CONFIG | {"legend": CONFIG["legend"] | {"symbolSize": 110}}
    spec = {"width": WIDTH, "height": 300, "layer": layers, "config": config, "data": {"values": rows.to_dicts()}}
    text = json.dumps(spec | ({"title": SIMULATED} if simulated else {}))
    return draw_png(text)
