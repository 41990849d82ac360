"""One event day's chart with its data, for a notebook or Dagster's UI."""

import polars as pl

from negawatt.reports import charts
from negawatt.reports.blocks import Spec

DAY_LISTS = {"reference": "reference_kw", "impact": "impact_kw", "low": "p05", "high": "p95", "share": "event_share"}
"""The lists that `charts.event_day` reads, and the columns of `ex_post_hourly` that they hold."""


def day_chart(hours: pl.DataFrame, title: str) -> Spec:
    """The loads and impact in one group's 24 rows of `ex_post_hourly`, in kW per customer."""
    day = hours.sort("hour_ending").fill_nan(None).select(**DAY_LISTS).to_dict(as_series=False)
    return charts.event_day("kW per customer", "1") | {
        "title": title,
        "config": charts.CONFIG,
        "data": {"values": [day]},
    }
