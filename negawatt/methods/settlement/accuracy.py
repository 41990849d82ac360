"""How far baselines are from the truth, and what that does to payments.

Source: "2012 Load Impact Evaluation of San Diego Gas & Electric's Peak Time Rebate Program", section 5.2.
"""

import numpy as np
import polars as pl

from negawatt.dictionary.schema import ALL

_LEVELS = (10, 25, 50, 75, 90)
_KEYS = ("rule", "days", "day_type", "level")


def baseline_accuracy(cases: pl.DataFrame) -> pl.DataFrame:
    """Rows of `baseline_accuracy`.

    A case has the four keys, a `weight`, and in kW: `baseline_kw`, `true_kw` (the load with no event) and
    `real_kw` (the real reduction).
    """
    cases = cases.drop_nulls(["baseline_kw", "true_kw"])
    groups = pl.concat([cases, cases.with_columns(day_type=pl.lit(ALL))]).partition_by(_KEYS, as_dict=True)
    return pl.DataFrame([dict(zip(_KEYS, key, strict=True)) | _describe(groups[key]) for key in sorted(groups)])


def _describe(cases: pl.DataFrame) -> dict[str, float]:
    baseline_kw, true_kw, real_kw, weight = (
        cases[name].to_numpy() for name in ("baseline_kw", "true_kw", "real_kw", "weight")
    )
    error_kw = baseline_kw - true_kw
    credited_kw, deserved_kw = (error_kw + real_kw).clip(0), real_kw.clip(0)
    columns = {
        "baseline_kw": baseline_kw,
        "true_kw": true_kw,
        "mean_error_kw": error_kw,
        "mean_abs_error_kw": np.abs(error_kw),
        "real_kw": deserved_kw,
        "credited_kw": credited_kw,
        "paid_for_noise_kw": (credited_kw - deserved_kw).clip(0),
        "unpaid_kw": (deserved_kw - credited_kw).clip(0),
        "credited_without_response_kw": error_kw.clip(0),
    }
    means = {name: float(np.average(values, weights=weight)) for name, values in columns.items()}
    percentiles = np.percentile(error_kw, _LEVELS, weights=weight, method="inverted_cdf")
    return means | {
        "cases": cases.height,
        "sd_error_kw": float(np.average((error_kw - means["mean_error_kw"]) ** 2, weights=weight) ** 0.5),
        "mean_error_pct": 100 * means["mean_error_kw"] / means["true_kw"] if means["true_kw"] > 0 else np.nan,
        **{f"p{level}": float(value) for level, value in zip(_LEVELS, percentiles, strict=True)},
    }


def credited_by_event(customers: pl.DataFrame, per_customer: pl.DataFrame) -> pl.DataFrame:
    """Rows of `settlement_events`.

    `customers` has rows of `baseline_events` with a `weight`. `per_customer` has, for each `rule` and `starts_at`,
    the mean reduction by the summed load (`summed_kw`) and by the evaluation (`impact_kw`).
    """
    reduction_kwh, weight = pl.col("reduction_kwh"), pl.col("weight")
    reduced = reduction_kwh.round(9) > 0
    totals = (
        customers.drop_nulls("reduction_kwh")
        .group_by("rule", "event", "starts_at")
        .agg(
            customers=weight.sum(),
            reducers=(weight * reduced).sum(),
            reducers_kwh=(weight * reduction_kwh.clip(0)).sum(),
            increasers_kwh=(weight * reduction_kwh.clip(None, 0)).sum(),
            net_kwh=(weight * reduction_kwh).sum(),
            hours=(weight * pl.col("hours")).sum(),
        )
        .join(per_customer.select("rule", "starts_at", "summed_kw", "impact_kw"), ["rule", "starts_at"], "left")
        .with_columns(
            summed_load_kwh=pl.col("summed_kw") * pl.col("hours"), evaluated_kwh=pl.col("impact_kw") * pl.col("hours")
        )
    )
    return (
        totals.drop("hours", "summed_kw", "impact_kw")
        .with_columns(pl.col(pl.Float64).round(6))
        .sort("rule", "starts_at")
    )
