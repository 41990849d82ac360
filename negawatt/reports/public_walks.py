"""Public comparisons between years, whose steps say nothing of how the mix of withheld groups changed."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from negawatt.reports.edition import Edition
from negawatt.reports.public_forecast import LARGEST_DEPARTURE
from negawatt.reports.public_groups import PROGRAM

Row = dict[str, Any]
_KEPT = ("weather", "window", "hours averaged")
_REST = "Customer mix, performance and model fit"


def public_walks(walks: pl.DataFrame, full: Edition, shown: Edition) -> pl.DataFrame:
    """The whole program's walks, between their public ends.

    The step for customer mix is an equation in the withheld groups, so it is merged with steps of unknown size.
    """
    steps = [step for rows in walks.partition_by("comparison", "scenario") for step in _walk(rows, walks, full, shown)]
    return pl.DataFrame(steps, walks.schema)


def _walk(rows: pl.DataFrame, walks: pl.DataFrame, full: Edition, shown: Edition) -> Iterator[Row]:
    start, *steps, end = rows.to_dicts()
    if start["comparison"].endswith("to ex ante"):
        end = _public_end(end, full, shown)
    if start["comparison"].startswith("prior ex ante"):
        start = _public_start(start, walks)
    if not start or not end or None in (start["impact_kw"], end["impact_mw"]):
        return
    changes = [
        (step, (end["customers"] - start["customers"]) * start["impact_kw"] / 1000)
        if step["factor"] == "enrollment"
        else (step, _rounded(step["change_mw"] or 0.0, 2))
        for step in steps
        if step["factor"] in ("enrollment", *_KEPT)
    ]
    rest_mw = end["impact_mw"] - start["impact_mw"] - sum(mw for _, mw in changes)
    changes.append((end | {"factor": "other causes", "description": _REST}, rest_mw))
    yield start
    level_mw, customers = start["impact_mw"], end["customers"]
    for at, (step, change_mw) in enumerate(changes, 1):
        level_mw += change_mw
        totals = {"customers": customers, "impact_kw": 1000 * level_mw / customers, "impact_mw": level_mw}
        yield step | totals | {"step": at, "change_mw": change_mw}
    yield end | {"step": len(changes) + 1}


def _public_end(end: Row, full: Edition, shown: Edition) -> Row:
    """The public figure for the forecast day that a walk ends on; nothing if that day is withheld."""
    days = full.whole_program("ex_ante_summary").filter(level=PROGRAM, scenario=end["scenario"])
    day = days.sort((pl.col("impact_mw") - end["impact_mw"]).abs(), maintain_order=True).head(1)
    key = ["forecast_year", "month", "scenario", "day_type", "level"]
    public = shown.whole_program("ex_ante_summary").join(day, key, "semi").select("customers", "impact_kw", "impact_mw")
    return end | public.row(0, named=True) if public.height else {}


def _public_start(start: Row, walks: pl.DataFrame) -> Row:
    """Last year's forecast, at the mix of customers that its own public version held."""
    first = walks.filter(comparison="prior ex ante to ex post", scenario=start["scenario"], factor="start")["impact_kw"]
    if first.drop_nulls().is_empty() or abs(first[0] - start["impact_kw"]) > LARGEST_DEPARTURE * abs(first[0]):
        return {}
    kw, customers = _rounded(first[0], 3), round(start["customers"])
    return start | {"customers": customers, "impact_kw": kw, "impact_mw": kw * customers / 1000}


def _rounded(value: float, digits: int) -> float:
    return float(f"{round(value, 9):.{digits}g}")
