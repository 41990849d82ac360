"""Forecasts a year's events with the model of the year before, to set beside what they delivered."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from negawatt.arrays import Array, ratio
from negawatt.dictionary.schema import AVERAGE
from negawatt.methods.ex_ante.model import Model
from negawatt.methods.ex_ante.reconciliation import Day, customers_by_lca
from negawatt.methods.ex_ante.windows import Window

_SMALLEST_IMPACT_KW = 1e-6


@dataclass(frozen=True)
class PastEvent:
    starts_at: datetime
    window: Window
    day: Day
    is_typical: bool
    """Whether the average event includes it."""


def backtest(model: Model, events: Sequence[PastEvent], measured: pl.DataFrame) -> pl.DataFrame:
    """Rows of `ex_ante_backtest`. `measured` is `ex_post_events` for each LCA and `All`, with every segment `All`."""
    lcas = measured["lca"].unique().sort().to_list()
    totals = [_totals(model, event, lcas) for event in events]
    labels = [(event.starts_at.date().isoformat(), event.starts_at) for event in events]
    forecasts = [_means(lcas, *each) for each in totals]
    if typical := [each for each, event in zip(totals, events, strict=True) if event.is_typical]:
        forecasts.append(_means(lcas, *(np.sum(parts, axis=0) for parts in zip(*typical, strict=True))))
        labels.append((AVERAGE, measured.filter(pl.col("event") == AVERAGE)["starts_at"][0]))
    rows = pl.concat(
        frame.with_columns(event=pl.lit(event), starts_at=pl.lit(starts_at))
        for frame, (event, starts_at) in zip(forecasts, labels, strict=True)
    )
    key, actual_kw = ["lca", "event", "starts_at"], pl.col("ex_post_kw")
    actual = measured.select(
        *key, "customers", ex_post_reference_kw="reference_kw", ex_post_kw="impact_kw", ex_post_se_kw="se_kw"
    )
    error_pct = 100 * (pl.col("forecast_kw") - actual_kw) / actual_kw.abs()
    return (
        actual.join(rows, key)
        .with_columns(error_pct=pl.when(actual_kw.abs() > _SMALLEST_IMPACT_KW).then(error_pct))
        .sort(key)
    )


def _totals(model: Model, event: PastEvent, lcas: Sequence[str]) -> tuple[Array, Array, Array, Array]:
    """For each LCA, sums over its customers. They add across events, which share the model's errors."""
    customers = customers_by_lca(model, event.day.cells, lcas)
    day = model.predict(event.day.temp_f(model), event.day.month, event.window)
    hours = event.window.mask / event.window.hours
    means = np.stack([day.temp_f, day.reference_kw, day.impact_kw], axis=1) @ hours
    own_se_kw = np.sqrt(day.own_variance) @ hours
    return customers.sum(axis=1), customers @ means, customers @ (hours @ day.shared_kw), customers * own_se_kw


def _means(lcas: Sequence[str], customers: Array, sums: Array, shared_kw: Array, own_kw: Array) -> pl.DataFrame:
    se_kw = np.sqrt((shared_kw**2).sum(axis=1) + (own_kw**2).sum(axis=1))
    columns = ["temp_f", "forecast_reference_kw", "forecast_kw", "forecast_se_kw"]
    means = pl.DataFrame(ratio(np.column_stack([sums, se_kw]), customers[:, None]), columns, orient="row")
    return means.fill_nan(None).with_columns(lca=pl.Series(lcas))
