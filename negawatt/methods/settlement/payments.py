"""Rebates by the kWh, and capacity payments against nominations."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from negawatt.arrays import Array
from negawatt.methods.settlement.money import statements, to_the_cent
from negawatt.settings.settlement import CapacitySettings, PerformanceBand, RebateSettings


def rebates(events: pl.DataFrame, customers: pl.DataFrame, settings: RebateSettings) -> pl.DataFrame:
    """One statement a customer, from rows of `baseline_events`. An event with an increase pays, and costs, nothing."""
    rate_usd = pl.lit(settings.usd_per_kwh, pl.Float64)
    if settings.class_column:
        rates = {name.casefold(): rate for name, rate in settings.class_usd_per_kwh.items()}
        names = pl.col(settings.class_column).cast(pl.String).str.to_lowercase()
        rate_usd = names.replace_strict(rates, default=settings.usd_per_kwh, return_dtype=pl.Float64)
    credited = events.group_by("meter_id").agg(quantity=pl.col("reduction_kwh").clip(0).sum().round(9))
    rows = credited.join(customers.select("meter_id", "lca", rate_usd=rate_usd), "meter_id")
    return statements(rows.sort("meter_id"), "rebate")


def payment_share(performance: Array, bands: Sequence[PerformanceBand]) -> Array:
    """The share of the full payment. Performance below the lowest band is paid as at that band's start."""
    starts, shares, slopes = np.array(sorted((band.at_least, band.share, band.slope) for band in bands)).T
    performance = np.maximum(performance.round(9), starts[0])
    band = np.searchsorted(starts, performance, "right") - 1
    return np.asarray(shares[band] + slopes[band] * performance)


def capacity_payments(nominations: pl.DataFrame, events: pl.DataFrame, settings: CapacitySettings) -> pl.DataFrame:
    """Rows of `capacity_payments`, from `lca, month, nominated_kw` and the `baseline_events` of summed loads.

    A month with no event is paid in full.
    """
    reduction_kwh = pl.col("reduction_kwh")
    delivered = events.group_by("lca", month=pl.col("event").str.head(7)).agg(
        events=pl.len().cast(pl.Int32),
        delivered_kw=(reduction_kwh.sum() / pl.col("hours").filter(reduction_kwh.is_not_null()).sum()).fill_nan(None),
        energy_kwh=reduction_kwh.clip(0).sum(),
    )
    months = nominations.join(delivered, ["lca", "month"], "left").sort("lca", "month")
    months = months.with_columns(
        pl.col("events", "energy_kwh").fill_null(0), performance=pl.col("delivered_kw") / pl.col("nominated_kw")
    )
    share = pl.Series(payment_share(months["performance"].to_numpy(), settings.performance)).fill_nan(None)
    months = months.with_columns(payment_share=pl.when(pl.col("events") == 0).then(1.0).otherwise(share))
    capacity_usd = pl.col("nominated_kw") * pl.col("payment_share") * settings.usd_per_kw_month
    return months.with_columns(amount_usd=to_the_cent(capacity_usd + pl.col("energy_kwh") * settings.usd_per_kwh))
