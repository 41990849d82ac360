"""Vega-Lite charts, without their data. Users' text reaches them only as data, never as a field or an expression."""

from collections.abc import Mapping, Sequence

import polars as pl
import polars.selectors as cs

from negawatt.reports.blocks import Spec
from negawatt.reports.palette import BLUE, GREEN, GREY, ORANGE, SERIES, SKY

WIDTH = 620
STACK_COLOURS = [*SERIES, GREY, "#F0E442", "#BBBBBB"]
CONFIG: Spec = {
    "font": "Helvetica, Arial, Liberation Sans, sans-serif",
    "view": {"stroke": None},
    "axis": {"labelFontSize": 11, "titleFontSize": 12, "titleFontWeight": "normal", "gridColor": "#E8E8E8"},
    "legend": {"orient": "top", "title": None, "labelFontSize": 12, "labelLimit": 260, "columns": 4, "symbolSize": 500},
    "range": {"category": SERIES},
}
SIMULATED: Spec = {
    "text": "Simulated data",
    "anchor": "end",
    "orient": "bottom",
    "fontSize": 10,
    "color": "#A33A00",
    "offset": -8,
}
"""The title of a chart of simulated data."""
_HOUR: Spec = {
    "field": "hour",
    "type": "quantitative",
    "title": "Hour ending",
    "scale": {"domain": [0.5, 24.5], "nice": False},
    "axis": {"values": list(range(1, 25)), "grid": False, "format": "d"},
}
_DASHES = [[1, 0], [6, 3], [2, 2], [8, 3, 2, 3], [12, 4], [1, 4], [4, 6]]


def chart_rows(rows: pl.DataFrame) -> list[dict[str, object]]:
    """Rows as a chart takes them: rounded, with null for a gap."""
    rows = rows.with_columns(cs.float().fill_nan(None).round_sig_figs(6))
    return rows.with_columns(cs.by_dtype(pl.List(pl.Float64)).list.eval(pl.element().fill_nan(None))).to_dicts()


def _number(field: str, title: str | None, *, zero: bool = True) -> Spec:
    return {"field": field, "type": "quantitative", "title": title, "scale": {"zero": zero}}


def _name(field: str, title: str | None = None, **axis: object) -> Spec:
    """Categories, in the order of the rows."""
    return {"field": field, "type": "nominal", "title": title, "sort": None, "axis": {"labelLimit": 340, **axis}}


def _tips(titles: Mapping[str, str]) -> list[Spec]:
    return [{"field": field, "title": title} for field, title in titles.items()]


def _zero(channel: str) -> Spec:
    return {"data": {"values": [{}]}, "mark": {"type": "rule", "color": GREY}, "encoding": {channel: {"datum": 0}}}


def _chart(layers: Sequence[Spec], height: int | Spec = 240, width: int = WIDTH) -> Spec:
    return {"width": width, "height": height, "layer": list(layers)}


def event_day(unit: str, scale: str, load_name: str = "Observed load") -> Spec:
    """Loads above, and the impact with its band below.

    Rows hold lists of 24: `reference`, `impact`, `low`, `high` and `share`. `scale` multiplies kW into the unit.
    """
    values = {
        "Reference load": "datum.reference",
        load_name: "(datum.reference - datum.impact)",
        "saved": "datum.impact",
        "least": "datum.low",
        "most": "datum.high",
        "floor": "(datum.reference - datum.impact + datum.low)",
        "ceiling": "(datum.reference - datum.impact + datum.high)",
    }
    transform: list[Spec] = [
        {"flatten": ["reference", "impact", "low", "high", "share"]},
        {"window": [{"op": "row_number", "as": "hour"}]},
        {"calculate": "datum.hour - 0.5", "as": "start"},
        {"calculate": "datum.hour + 0.5", "as": "end"},
    ]
    for name, value in values.items():
        needed = "datum.low" if "low" in value or "high" in value else "datum.impact"
        transform.append({"calculate": f"isValid({needed}) ? {value} * {scale} : null", "as": name})
    shading = {
        "transform": [{"filter": "datum.share > 0"}],
        "mark": {"type": "rect", "color": "#808080"},
        "encoding": {
            "x": _HOUR | {"field": "start"},
            "x2": {"field": "end"},
            "opacity": _number("share", None) | {"scale": {"domain": [0, 1], "range": [0.04, 0.16]}, "legend": None},
        },
    }

    def band(low: str, high: str, title: str, colour: str) -> Spec:
        encoding = {"x": _HOUR, "y": _number(low, title), "y2": {"field": high}}
        return {"mark": {"type": "area", "color": colour, "opacity": 0.25}, "encoding": encoding}

    names = {"field": "key", "type": "nominal", "title": None}
    domain = ["Reference load", load_name]
    loads = {
        "transform": [{"fold": domain}],
        "mark": {"type": "line", "strokeWidth": 2},
        "encoding": {
            "x": _HOUR,
            "y": _number("value", f"Load ({unit})"),
            "color": names | {"scale": {"domain": domain, "range": [BLUE, ORANGE]}},
            "strokeDash": names | {"scale": {"domain": domain, "range": [[6, 3], [1, 0]]}},
        },
    }
    tips = {"Reference load": "Reference load", load_name: load_name, "saved": "Impact", "least": "5th", "most": "95th"}
    impact = {
        "mark": {"type": "line", "color": GREEN, "strokeWidth": 2, "point": {"color": GREEN}},
        "encoding": {
            "x": _HOUR,
            "y": _number("saved", f"Impact ({unit})"),
            "tooltip": [tip | {"format": ",.3f"} for tip in _tips(tips)],
        },
    }
    return {
        "transform": transform,
        "vconcat": [
            _chart([shading, band("floor", "ceiling", f"Load ({unit})", SKY), loads], 220),
            _chart([shading, band("least", "most", f"Impact ({unit})", GREEN), _zero("y"), impact], 140),
        ],
    }


def event_day_views(load_name: str = "Observed load") -> dict[str, Spec]:
    return {
        "Total (MW)": event_day("MW", "datum.customers / 1000", load_name),
        "Per customer (kW)": event_day("kW per customer", "1", load_name),
    }


def scatter(x_title: str, y_title: str) -> Spec:
    """Rows of `label, x, y, low, high`, and the `series` that each point is in."""
    x, series = (
        _number("x", x_title, zero=False),
        {"field": "series", "type": "nominal", "title": None, "sort": "descending"},
    )
    x |= {"axis": {"tickCount": 8}}
    bars = {"x": x, "y": _number("low", y_title), "y2": {"field": "high"}}
    points = {"x": x, "y": _number("y", y_title), "tooltip": _tips({"label": "Event", "x": x_title, "y": y_title})}
    points |= {"color": series | {"legend": {"symbolSize": 80}}, "shape": series}
    return _chart(
        [
            _zero("y"),
            {"mark": {"type": "rule", "color": GREY, "opacity": 0.45}, "encoding": bars},
            {"mark": {"type": "point", "filled": True, "size": 60, "opacity": 1}, "encoding": points},
        ]
    )


def bars_with_intervals(title: str) -> Spec:
    """Rows of `label, value, low, high`."""
    label = _name("label")
    bars = {"y": label, "x": _number("value", title), "tooltip": _tips({"label": "Group", "value": title})}
    whiskers = {"y": label, "x": _number("low", title), "x2": {"field": "high"}}
    layers: list[Spec] = [
        {"mark": {"type": "bar", "color": SKY}, "encoding": bars},
        {"mark": "rule", "encoding": whiskers},
    ]
    return _chart([*layers, _zero("x")], {"step": 24}, 500)


def lines(x_title: str, y_title: str) -> Spec:
    """Rows of `series, x, y`. Lines differ in their dashes too, for printing in grey."""
    series = {"field": "series", "type": "nominal", "title": None, "sort": None}
    encoding = {
        "x": _name("x", x_title, labelAngle=0, labelOverlap=True),
        "y": _number("y", y_title),
        "color": series,
        "strokeDash": series | {"scale": {"range": _DASHES}},
        "tooltip": _tips({"series": "Series", "x": x_title, "y": y_title}),
    }
    return _chart([{"mark": {"type": "line", "strokeWidth": 2}, "encoding": encoding}])


def columns(x_title: str, y_title: str, *, intervals: bool = True) -> Spec:
    """Rows of `label, value`, and `low, high` for intervals."""
    label = _name("label", x_title, labelAngle=-45, labelOverlap=True)
    bars = {"x": label, "y": _number("value", y_title), "tooltip": _tips({"label": x_title, "value": y_title})}
    whiskers = {
        "transform": [{"filter": "isValid(datum.low)"}],
        "mark": "rule",
        "encoding": {"x": label, "y": _number("low", y_title), "y2": {"field": "high"}},
    }
    return _chart([{"mark": {"type": "bar", "color": SKY}, "encoding": bars}, *[whiskers] * intervals, _zero("y")], 200)


def stacked_columns(x_title: str, y_title: str) -> Spec:
    """Rows of `label, series, value`."""
    series = {"field": "series", "type": "nominal", "title": None, "legend": {"symbolSize": 100}}
    encoding = {
        "x": _name("label", x_title, labelAngle=-45, labelOverlap=True),
        "y": _number("value", y_title),
        "color": series | {"scale": {"range": STACK_COLOURS}},
        "tooltip": _tips({"label": x_title, "series": "Group", "value": y_title}),
    }
    return _chart([{"mark": "bar", "encoding": encoding}, _zero("y")], 200)


def day_profiles() -> Spec:
    """Rows of `day, series, x, y`: a line for each day's temperatures."""
    series = {"field": "series", "type": "nominal", "title": None}
    domain = ["Event days", "Comparison days"]
    encoding = {
        "x": _HOUR | {"field": "x"},
        "y": _number("y", "Temperature (°F)", zero=False),
        "detail": {"field": "day"},
        "color": series | {"scale": {"domain": domain, "range": [ORANGE, SKY]}},
        "strokeDash": series | {"scale": {"domain": domain, "range": [[1, 0], [3, 2]]}},
        "tooltip": _tips({"day": "Day", "y": "Temperature (°F)"}),
    }
    return _chart([{"mark": {"type": "line", "strokeWidth": 1.2}, "encoding": encoding}], 220)


def quarter_hours(*, has_fsl: bool) -> Spec:
    """Rows of `minute` (from midnight), `time`, `share`, and a column for each line."""
    domain = ["Reference load", "Observed load", *["Firm service level"] * has_fsl]
    clock = "pad(floor(datum.value / 60) % 24, 2, '0', 'left') + ':' + pad(datum.value % 60, 2, '0', 'left')"
    x = _number("minute", "Time (start of the quarter hour)", zero=False)
    x |= {
        "scale": {"zero": False, "nice": False},
        "axis": {"labelExpr": clock, "values": list(range(-120, 4320, 30)), "labelOverlap": True},
    }
    names = {"field": "key", "type": "nominal", "title": None}
    shading = {
        "transform": [{"filter": "datum.share > 0"}, {"calculate": "datum.minute + 15", "as": "end"}],
        "mark": {"type": "rect", "color": "#808080"},
        "encoding": {
            "x": x,
            "x2": {"field": "end"},
            "opacity": _number("share", None) | {"scale": {"domain": [0, 1], "range": [0.04, 0.16]}, "legend": None},
        },
    }
    loads = {
        "transform": [{"fold": domain}],
        "mark": {"type": "line", "strokeWidth": 2, "interpolate": "step-after"},
        "encoding": {
            "x": x,
            "y": _number("value", "Load (MW)"),
            "color": names | {"scale": {"domain": domain, "range": [BLUE, ORANGE, "#000000"]}},
            "strokeDash": names | {"scale": {"domain": domain, "range": [[6, 3], [1, 0], [2, 2]]}},
            "tooltip": _tips({"time": "From", "key": "Line", "value": "Load (MW)"}),
        },
    }
    return _chart([shading, loads], 220)


def walk() -> Spec:
    """Rows of `label, before, after, kind, text`: a waterfall."""
    label, title = _name("label"), "Load impact (MW)"
    scale = {"domain": ["Result", "Increase", "Decrease"], "range": [GREY, BLUE, ORANGE]}
    bars = {"y": label, "x": _number("before", title), "x2": {"field": "after"}}
    texts = {"y": label, "x": _number("right", title), "text": {"field": "text"}}
    layers: list[Spec] = [
        {
            "mark": "bar",
            "encoding": bars
            | {"color": {"field": "kind", "type": "nominal", "scale": scale, "legend": {"symbolSize": 100}}},
        },
        {
            "transform": [{"calculate": "max(datum.before, datum.after)", "as": "right"}],
            "mark": {"type": "text", "align": "left", "dx": 4},
            "encoding": texts,
        },
    ]
    return _chart([*layers, _zero("x")], {"step": 26}, 360)


def balance() -> Spec:
    """Rows of `feature, series, value`."""
    series = {"field": "series", "type": "nominal", "title": None, "sort": None}
    encoding = {
        "x": _name("feature", "Feature matched on", labelAngle=-45),
        "y": _number("value", "Difference (standard deviations)"),
        "color": series | {"scale": {"range": [ORANGE, BLUE]}},
        "shape": series | {"legend": {"symbolSize": 80}},
    }
    return _chart([_zero("y"), {"mark": {"type": "point", "filled": True, "size": 55}, "encoding": encoding}], 200)
