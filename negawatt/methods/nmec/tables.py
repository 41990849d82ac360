"""Turns the sums of reporting groups into savings and their uncertainty."""

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, gaps_as_zero, ratio
from negawatt.dictionary.schema import ALL
from negawatt.methods.groups import Sums
from negawatt.methods.nmec.periods import TIMES_OF_USE
from negawatt.methods.nmec.tallies import MONTHS
from negawatt.methods.nmec.time_of_week import months_of


def margin_kwh(sums: Sums, confidence: float) -> Array:
    """Half the confidence interval of total savings, `group x period x time of use`. NaN for a single site.

    One part of the variance is the scatter of the sites about the group's percent savings. The other is error that
    sites share, which no number of them averages away: its size is read from the hold-out, month by month.
    """
    from scipy.special import stdtrit

    share, sites = ratio(sums["savings"], sums["size"]), sums["sites"]
    scatter = sums["savings_squared"] - 2 * share * sums["savings_by_size"] + share**2 * sums["size_squared"]
    # The square of a sum, less the sum of the squares, leaves only the products of different sites.
    errors, sizes = (
        (sums[name] ** 2 - sums[f"{name}_squared"]).sum(axis=1, keepdims=True)
        for name in ("holdout_error", "holdout_size")
    )
    monthly = gaps_as_zero(ratio(errors, sizes)).clip(0) * sums["size"][:, :MONTHS] ** 2
    shared = np.concatenate([monthly, monthly.sum(axis=1, keepdims=True)], axis=1)
    variance = scatter.clip(0) * ratio(sites, sites - 1) + shared
    margin: Array = stdtrit((sites - 1).clip(1), 0.5 + confidence / 2) * np.sqrt(variance)
    return margin


def period_savings(
    groups: pl.DataFrame, sums: Sums, year: Dates, confidence: float, net_to_gross: float
) -> pl.DataFrame:
    """One row a group, period and time of use in which anything was measured."""
    names = dict(zip(months_of(year).tolist(), year.astype("datetime64[M]").astype(str).tolist(), strict=True))
    periods = pl.Series([*(names[month] for month in range(1, MONTHS + 1)), ALL])
    savings, margin = sums["savings"], margin_kwh(sums, confidence)
    counterfactual = sums["observed"] + savings
    values = {
        "customers": sums["customers"],
        "observed_kwh": sums["observed"],
        "counterfactual_kwh": counterfactual,
        "savings_kwh": savings,
        "fsu": ratio(margin, np.abs(savings)),
        "margin_kwh": margin,
        "savings_pct": 100 * ratio(savings, counterfactual.clip(0)),
        "net_savings_kwh": net_to_gross * savings,
        "normalized_savings_kwh": sums["normalized"],
        "coverage": ratio(sums["hours"], sums["expected_hours"]),
        "savings_kw": ratio(savings, sums["hours"]),
    }
    group, period, time_of_use = where = np.nonzero(sums["hours"])
    rows = groups[group].with_columns(
        period=periods.gather(period),
        time_of_use=pl.Series(TIMES_OF_USE).gather(time_of_use),
        **{name: measure[where] for name, measure in values.items()},
    )
    return rows.sort(*groups.columns, "period", "time_of_use")


def hourly_savings(groups: pl.DataFrame, sums: Sums, year: Dates) -> pl.DataFrame:
    """One row a group, date and hour in which anything was measured."""
    group, day, hour = where = np.nonzero(sums["hourly_hours"])
    customers, observed, savings, normalized = (
        sums[f"hourly_{name}"][where] for name in ("hours", "observed", "savings", "normalized")
    )
    return groups[group].with_columns(
        date=pl.Series(year[day]),
        hour_ending=(hour + 1).astype(np.int32),
        customers=customers,
        observed_kw=observed / customers,
        counterfactual_kw=(observed + savings) / customers,
        savings_kw=savings / customers,
        normalized_savings_kw=normalized / customers,
        savings_mw=savings / 1000,
    )
