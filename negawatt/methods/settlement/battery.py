"""Payments for daily battery discharge, and the check of inverters against utility meters.

Source: PG&E's 2023 measurement and verification plan for its Energy Efficiency Summer Reliability program.
"""

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Mask, gaps_as_zero
from negawatt.dictionary.schema import ALL
from negawatt.methods.settlement.money import DOLLARS, statements
from negawatt.settings.settlement import BatterySettings


def discharge(customers: pl.DataFrame, dates: Dates, kw: Array, enrolled: Mask) -> tuple[pl.DataFrame, pl.DataFrame]:
    """From `meter x date x payable interval` kW: each customer's monthly mean, and sums for each interval.

    The mean is over every payable day of the month, with gaps and days not enrolled as zero.
    """
    kw = np.where(enrolled[..., None], kw, np.nan)
    daily_kw = gaps_as_zero(kw).mean(axis=2)
    months = dates.astype("datetime64[M]")
    by_customer = pl.concat(
        customers.select(
            "lca", "meter_id", period=pl.lit(str(month)), measured_kw=daily_kw[:, months == month].mean(axis=1)
        ).filter(enrolled[:, months == month].sum(axis=1) > 0)
        for month in np.unique(months)
    )
    day, interval = (axis.ravel() for axis in np.indices(kw.shape[1:]))
    by_interval = pl.DataFrame(
        {
            "date": dates[day],
            "interval": interval,
            "kw": gaps_as_zero(kw).sum(axis=0).ravel(),
            "read": (~np.isnan(kw)).sum(axis=0).ravel(),
            "enrolled": enrolled.sum(axis=0)[day],
        }
    )
    return by_customer, by_interval


def battery_payments(
    by_customer: pl.DataFrame, by_interval: pl.DataFrame, settings: BatterySettings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Monthly statements, and rows of `battery_payments`. Over the cap, every customer is scaled down alike."""
    measured_kw = pl.col("measured_kw").clip(0)
    within_cap = (settings.cap_kw / measured_kw.sum().over("period")).clip(None, 1)
    rows = by_customer.sort("period", "meter_id").with_columns(
        measured_kw, quantity=measured_kw * within_cap, rate_usd=pl.lit(settings.usd_per_kw_month, pl.Float64)
    )
    paid = statements(rows, "battery")
    totals = (
        rows.with_columns(paid["amount_usd"])
        .group_by(month="period")
        .agg(
            customers=pl.len(),
            measured_kw=pl.col("measured_kw").sum(),
            payable_kw=pl.col("quantity").sum(),
            amount_usd=pl.col("amount_usd").sum().cast(DOLLARS),
        )
    )
    read, enrolled = pl.col("read"), pl.col("enrolled")
    # An interval that no one has a reading for has no average participant, so it is left out of the savings.
    everyone_kw = pl.when(enrolled == 0).then(0.0).when(read > 0).then(pl.col("kw") / read * enrolled)
    savings = (
        by_interval.group_by("date", "interval")
        .sum()
        .group_by(month=pl.col("date").dt.to_string("%Y-%m"))
        .agg(coverage=read.sum() / enrolled.sum(), savings_kw=everyone_kw.mean())
    )
    return paid, totals.join(savings, "month").with_columns(pl.col(pl.Float64).round(9)).sort("month")


def inverter_sums(meter_ids: pl.Series, inverter_kw: Array, meter_kw: Array) -> pl.DataFrame:
    """For each meter with hours that both have, the sums that compare them. Arrays are `meter x date x hour`."""
    difference_kw = inverter_kw - meter_kw
    both = ~np.isnan(difference_kw)
    sums = {
        "hours": both,
        "difference": difference_kw,
        "abs_difference": np.abs(difference_kw),
        "size": np.abs(meter_kw),
    }
    columns = {name: np.sum(values, axis=(1, 2), where=both) for name, values in sums.items()}
    return pl.DataFrame({"meter_id": meter_ids} | columns).filter(pl.col("hours") > 0)


def inverter_checks(sums: pl.DataFrame, tolerance_pct: float) -> pl.DataFrame:
    """Rows of `inverter_checks`. Net load sums to almost nothing in a solar home, so the base is absolute energy."""
    rows = pl.concat([sums, sums.select(pl.lit(ALL).alias("meter_id"), pl.exclude("meter_id").sum())]).filter(
        pl.col("hours") > 0
    )
    percent = {
        f"{name}_pct": (100 * pl.col(name) / pl.col("size")).fill_nan(0).round(9)
        for name in ("difference", "abs_difference")
    }
    return rows.select("meter_id", "hours", **percent).with_columns(
        passed=pl.col("difference_pct").abs() <= tolerance_pct
    )
