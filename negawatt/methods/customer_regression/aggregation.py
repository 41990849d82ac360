"""Adds customers' impacts and variances up, with their sample weights, into those of any group.

Source: "2023 Load Impact Evaluation of California Statewide Base Interruptible Programs", section 3.2.2.
"""

from dataclasses import replace

import numpy as np

from negawatt.arrays import Array, gaps_as_zero, ratio
from negawatt.methods.ex_post.cohorts import Cohorts
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import Estimate, SummedErrors
from negawatt.methods.groups import Sums, add_up, indicator


def impact_sums(cohorts: Cohorts, impact_kw: Array, observed_kw: Array, hour_se_kw: Array, event_se_kw: Array) -> Sums:
    """Sums for each cell, from `customer x event day x slot x 24` loads and the errors of slot 0 and of events."""
    known, event_known = ~np.isnan(impact_kw), ~np.isnan(event_se_kw)
    weight = cohorts.weight
    by_cell = indicator(cohorts.cell[cohorts.of_participant], cohorts.cell_count, weight)
    return {
        "slot_count": cohorts.sum_counted(known * 1.0),
        "slot_impact_kw": cohorts.sum_counted(np.where(known, impact_kw, 0)),
        "slot_observed_kw": cohorts.sum_counted(np.where(known, observed_kw, 0)),
        "hour_kw2": cohorts.sum_counted(gaps_as_zero(hour_se_kw) ** 2 * weight[:, None, None]),
        "event_kw2": add_up(by_cell, gaps_as_zero(event_se_kw) ** 2 * weight[:, None]),
        "event_count": add_up(by_cell, event_known * 1.0),
        "event_customers": cohorts.by_cell(cohorts.total(np.ones(len(weight)))[:, None] * (cohorts.hours > 0)),
    }


def error_sums(cohorts: Cohorts, scale: Array, shared_kw: Array) -> Sums:
    """Sums for each cell of what a model knows of its errors, from the fields of `Impacts` with those names."""
    customers = cohorts.sum_counted(np.ones(shared_kw.shape[:2]))
    return {
        "slot_scale": customers[..., None, None] * scale,
        "slot_shared_kw": cohorts.sum_counted(gaps_as_zero(shared_kw)),
    }


def stand_in_for_unestimated(sums: Sums, rule: str) -> Sums:
    """Extends the sums of an LCA's cells to all their customers, so that groups add up exactly.

    With `mean`, a customer who has no estimate takes the mean of its cell, or of the LCA if the cell has none.
    With `zero`, its impact on the event day is zero.
    """
    count, customers = sums["slot_count"], sums["customers"][..., None, None]
    observed_kw = _extended(sums["slot_observed_kw"], count, customers)
    impact_kw = _extended(sums["slot_impact_kw"], count, customers)
    filled = np.where(count.sum(axis=0) > 0, customers, 0.0)
    hour_kw2 = _extended(sums["hour_kw2"], count[:, :, 0], customers[:, :, 0], power=2)
    event_kw2 = _extended(sums["event_kw2"], sums["event_count"], sums["event_customers"], power=2)
    event_count = np.where(sums["event_count"].sum(axis=0) > 0, sums["event_customers"], 0.0)
    if rule == "zero":
        impact_kw[:, :, 0], filled[:, :, 0] = sums["slot_impact_kw"][:, :, 0], customers[:, :, 0]
        hour_kw2, event_kw2 = sums["hour_kw2"], sums["event_kw2"]
    if "slot_shared_kw" in sums:
        sums = sums | {"slot_shared_kw": _extended(sums["slot_shared_kw"], count, customers)}
    return sums | {
        "slot_count": filled,
        "slot_impact_kw": impact_kw,
        "slot_observed_kw": observed_kw,
        "hour_kw2": hour_kw2,
        "event_kw2": event_kw2,
        "event_count": event_count,
    }


def _extended(total: Array, count: Array, customers: Array, power: int = 1) -> Array:
    own, pooled = ratio(total, count**power), ratio(total.sum(axis=0), count.sum(axis=0) ** power)
    return gaps_as_zero(np.where(count > 0, own, pooled)) * customers**power


class CustomerRegression:
    """A group's impact is the weighted mean of its customers'. The `customer_impacts` stage makes the sums."""

    def solve(self, sums: Sums, design: Design) -> Estimate:
        count = sums["slot_count"]
        errors = SummedErrors(
            ratio(np.sqrt(sums["hour_kw2"]), count[:, :, 0]), ratio(np.sqrt(sums["event_kw2"]), sums["event_count"])
        )
        estimate = Estimate(ratio(sums["slot_impact_kw"], count), ratio(sums["slot_observed_kw"], count), errors)
        if "slot_scale" not in sums:
            return estimate
        scale = ratio(sums["slot_scale"], sums["customers"][..., None, None])
        return replace(estimate, error_scale=scale, shared_kw=ratio(sums["slot_shared_kw"], count))
