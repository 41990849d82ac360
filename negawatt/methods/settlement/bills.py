"""Bills under a critical peak rate, and bill protection.

Source: "2019 Load Impact Evaluation for Pacific Gas & Electric Company's SmartRate Program", Appendix C.
"""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from negawatt.arrays import Dates, Mask
from negawatt.dictionary.schema import ALL
from negawatt.methods.groups import with_totals
from negawatt.methods.settlement.money import DOLLARS, statements, to_the_cent
from negawatt.settings.settlement import BillSettings


def in_season(dates: Dates, first_day: str, last_day: str) -> Mask:
    """Whether each date is from one month and day to another, both included. A season may cross the new year."""
    day = np.array([text[5:] for text in dates.astype(str)])
    after, before = day >= first_day, day <= last_day
    return np.asarray(after & before if first_day <= last_day else after | before)


def protected_if_enrolled_after(first_summer_day: date, season_start: str) -> date:
    """The start of the season before: whoever was enrolled by then has already had a full summer."""
    # This season's start is the one nearest to the first day of the credit, which may come before it or after it.
    starts = [date.fromisoformat(f"{first_summer_day.year + offset}-{season_start}") for offset in (-1, 0, 1)]
    start = min(starts, key=lambda each: abs(each - first_summer_day))
    return start.replace(year=start.year - 1)


def peak_bills(
    usage: pl.DataFrame, first_summer_day: date, settings: BillSettings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Rows of `peak_bills`, and their statements, from each customer's `event_kwh`, `credit_kwh` and `enrolled_on`."""
    bills = usage.with_columns(
        surcharge_usd=pl.col("event_kwh") * settings.surcharge_usd_per_kwh,
        credit_usd=pl.col("credit_kwh") * settings.credit_usd_per_kwh,
        protected=pl.col("enrolled_on") > protected_if_enrolled_after(first_summer_day, settings.season_start),
    ).drop("enrolled_on")
    change_usd = pl.col("surcharge_usd") - pl.col("credit_usd")
    bills = bills.with_columns(
        bill_change_usd=to_the_cent(change_usd), refund_usd=to_the_cent(change_usd.clip(0) * pl.col("protected"))
    )
    refunded = bills.filter(pl.col("refund_usd") > 0)
    return bills, pl.concat(
        [
            statements(bills, "peak_rate", -pl.col("bill_change_usd")),
            statements(refunded, "bill_protection", pl.col("refund_usd")),
        ]
    )


def bill_summary(bills: pl.DataFrame, segments: Sequence[str], min_months: int) -> pl.DataFrame:
    """Rows of `bill_summary`, from bills with their customers' segments."""
    change_usd, counted = pl.col("bill_change_usd").cast(pl.Float64), pl.col("months") >= min_months
    keys = ["lca", *segments, "protection", "bill_change"]
    labelled = bills.with_columns(
        protection=pl.when("protected").then(pl.lit("Protected")).otherwise(pl.lit("Unprotected")),
        bill_change=change_usd.sign().cast(pl.Int8).replace_strict({1: "Increased", -1: "Decreased", 0: "Unchanged"}),
    )
    finest = labelled.group_by(keys).agg(
        customers=counted.sum(),
        change_usd=pl.col("bill_change_usd").filter(counted).sum(),
        refunds=(pl.col("refund_usd") > 0).sum(),
        refund_usd=pl.col("refund_usd").sum(),
    )
    customers = pl.col("customers")
    return (
        with_totals(finest, keys)
        .group_by(keys)
        .sum()
        .with_columns(
            pl.col("refund_usd").cast(DOLLARS),
            customers_pct=100 * customers / customers.filter(pl.col("bill_change") == ALL).sum().over(keys[:-1]),
            mean_change_usd=pl.col("change_usd").cast(pl.Float64) / customers,
            mean_refund_usd=pl.col("refund_usd").cast(pl.Float64) / pl.col("refunds"),
        )
        .drop("change_usd")
        .sort(keys)
    )
