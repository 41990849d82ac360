"""Firm service levels (FSL): the load that an interruptible customer promises to drop to.

Source: "2023 Load Impact Evaluation of California Statewide Base Interruptible Programs", sections 4.1, 4.2 and 5.2.
"""

import numpy as np
import polars as pl

from negawatt.arrays import Array, Mask
from negawatt.methods.customer_regression.customer_errors import EventHours


def achievement_rate(impact: pl.Expr, reference: pl.Expr, fsl: pl.Expr) -> pl.Expr:
    """Impact / (reference - FSL), all in one unit: 1 is a drop to the FSL. Null unless the reference is above it."""
    return pl.when(reference > fsl).then(impact / (reference - fsl)).alias("achievement_rate")


def emergency_kw(observed_kw: Array, impact_kw: Array, fsl_kw: Array, shared: Mask) -> Array:
    """The part of `customer x event day x interval` impacts that lies below the FSL, where `shared` is true."""
    below_kw = np.minimum(fsl_kw[:, None, None] - observed_kw, impact_kw)
    return np.where(shared & (below_kw > 0), below_kw, 0.0)


def judged_hours(hours: EventHours, share: Array) -> tuple[EventHours, Array]:
    """The hours that achievement is judged on, and the `customer x event` number of full hours.

    They are an event's full hours. If it has none, its longest partial hour, and of equals the later.
    """
    full = share >= 1
    full_hours = hours.by_event(full.sum(axis=2) * 1.0)
    ranked = np.where(share > 0, share + 1e-10 * np.arange(share[0].size).reshape(share.shape[1:]), 0)
    longest = np.zeros(full_hours.shape)
    np.maximum.at(longest.T, hours.event, ranked.max(axis=2).T)
    partial = (share > 0) & (ranked == longest[:, hours.event, None])
    judged = np.where(full_hours[:, hours.event, None] > 0, full, partial)
    return EventHours.of(hours.event, hours.event_day, judged * 1.0), full_hours


def size_group(max_demand_kw: pl.Expr, limits_kw: tuple[float, float]) -> pl.Expr:
    """`Small` below the lower limit, `Large` above the upper, and `Medium` from one to the other."""
    return (
        pl.when(max_demand_kw < min(limits_kw))
        .then(pl.lit("Small"))
        .when(max_demand_kw <= max(limits_kw))
        .then(pl.lit("Medium"))
        .when(max_demand_kw.is_not_null())
        .then(pl.lit("Large"))
        .otherwise(pl.lit("Unknown"))
        .alias("size_group")
    )
