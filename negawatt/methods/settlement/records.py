"""Baselines as the rows that trace a payment."""

from datetime import datetime

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, ratio
from negawatt.methods.settlement.day_matching import ADJUSTMENT_STATUS, DAYS_STATUS, Baseline, Window


def window_mean_kw(kw: Array, share: Array) -> Array:
    """The mean under an event, over the last axis. A gap under it makes the mean a gap."""
    return ratio(np.where(share > 0, kw * share, 0).sum(axis=-1), share.sum(axis=-1))


def event_rows(
    baseline: Baseline, meter_ids: pl.Series, window: Window, dates: Dates, starts_at: datetime
) -> pl.DataFrame:
    """Rows of `baseline_events`, one a meter."""
    share = window.share(baseline.observed_kw.shape[1] // (HOURS * window.days))
    baseline_kw, observed_kw = (window_mean_kw(kw, share) for kw in (baseline.baseline_kw, baseline.observed_kw))
    names = pl.Series([*dates.astype(str), None], dtype=pl.String)
    days_used = pl.select(
        pl.concat_str([names.gather(days) for days in baseline.days_used.T], separator=" ", ignore_nulls=True)
    )
    hours = window.end_hour - window.start_hour
    return pl.DataFrame(
        {
            "meter_id": meter_ids,
            "event": starts_at.date().isoformat(),
            "starts_at": starts_at,
            "days_used": days_used.to_series(),
            "days_status": pl.Series(DAYS_STATUS).gather(baseline.days_status),
            "event_day_kw": baseline.event_day_kw,
            "baseline_days_kw": baseline.baseline_days_kw,
            "adjustment": baseline.adjustment,
            "adjustment_status": pl.Series(ADJUSTMENT_STATUS).gather(baseline.adjustment_status),
            "hours": hours,
            "baseline_kw": baseline_kw,
            "observed_kw": observed_kw,
            "reduction_kwh": (baseline_kw - observed_kw) * hours,
        }
    ).fill_nan(None)


def hour_rows(
    baseline: Baseline, meter_ids: pl.Series, window: Window, dates: Dates, starts_at: datetime
) -> pl.DataFrame:
    """Rows of `baselines`, one a meter and event hour. An hour after midnight goes under its own date."""
    by_hour = (len(meter_ids), HOURS * window.days, -1)
    share = window.share(baseline.observed_kw.reshape(by_hour).shape[2]).reshape(by_hour[1:])
    hours = np.flatnonzero(share.sum(axis=1))
    meter, position = (axis.ravel() for axis in np.indices((len(meter_ids), len(hours))))
    baseline_kw, observed_kw = (
        window_mean_kw(kw.reshape(by_hour)[:, hours], share[hours]).ravel()
        for kw in (baseline.baseline_kw, baseline.observed_kw)
    )
    return pl.DataFrame(
        {
            "meter_id": meter_ids.gather(meter),
            "event": pl.Series((dates[window.day] + hours // HOURS).astype(str)).gather(position),
            "hour_ending": (hours % HOURS + 1).astype(np.int32)[position],
            "starts_at": starts_at,
            "baseline_kw": baseline_kw,
            "adjustment": baseline.adjustment[meter],
            "observed_kw": observed_kw,
        }
    ).fill_nan(None)
