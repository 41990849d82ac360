"""Impacts by quarter hour, for events that are short or do not start on the hour.

Source: "2023 Load Impact Evaluation of California Statewide Base Interruptible Programs", section 4.1.1. As there,
the reference load is the hour's, and only the observed load is by quarter hour.
"""

import numpy as np
import polars as pl

from negawatt.arrays import Array, Mask, gaps_as_zero
from negawatt.methods.customer_regression.customer_errors import EventHours
from negawatt.methods.customer_regression.dispatch import event_shares
from negawatt.methods.customer_regression.firm_service import emergency_kw
from negawatt.methods.ex_post.design import Design
from negawatt.methods.groups import add_up, cell_positions, indicator

PER_HOUR = 4
_MARGIN = np.timedelta64(1, "h")


def quarter_hour_sums(
    participants: pl.DataFrame,
    cells: pl.DataFrame,
    design: Design,
    hours: EventHours,
    metered_kw: Array,
    reference_kw: Array,
    shared: Mask,
) -> pl.DataFrame:
    """Weighted sums for each cell, event and quarter, from the clock hour before an event to the one after it.

    `metered_kw` is `participant x event day x 96`. The reference, and the hours `shared` with an emergency program,
    are hourly. Only customers with both a reading and a reference count.
    """
    starts_at, ends_at = (
        np.array([getattr(design.events[event], name) for event in hours.event], "datetime64[us]")[:, None]
        for name in ("starts_at", "ends_at")
    )
    midnight = np.array([design.days[day].date for _, day in design.parts], "datetime64[us]")[:, None]
    moments = midnight + np.arange(metered_kw.shape[2]) * np.timedelta64(60 // PER_HOUR, "m")
    hour = moments.astype("datetime64[h]")
    part, quarter = np.nonzero((hour + 2 * _MARGIN > starts_at) & (hour - _MARGIN < ends_at))

    has_data = (~np.isnan(metered_kw)).sum(axis=(1, 2)) > 0
    participants, day = participants.filter(has_data), hours.event_day[part]
    fsl_kw, metered_kw = participants["fsl_kw"].to_numpy(), metered_kw[has_data][:, day, quarter]
    reference_kw = reference_kw[has_data][:, day, quarter // PER_HOUR]
    capped = shared[has_data][:, day, quarter // PER_HOUR]
    credited_kw = emergency_kw(metered_kw[:, None], (reference_kw - metered_kw)[:, None], fsl_kw, capped[:, None])
    observed_kw = metered_kw + credited_kw[:, 0]
    counted = hours.called[has_data][:, hours.event[part]] & ~np.isnan(reference_kw - observed_kw)
    has_fsl = ~np.isnan(fsl_kw)[:, None]
    values = {
        "customers": 1.0,
        "event_share": event_shares(participants, design, PER_HOUR)[:, part, quarter],
        "observed_kw": observed_kw,
        "reference_kw": reference_kw,
        "impact_kw": reference_kw - observed_kw,
        "fsl_customers": has_fsl,
        "fsl_kw": fsl_kw[:, None],
        "fsl_reference_kw": reference_kw * has_fsl,
        "fsl_impact_kw": (reference_kw - observed_kw) * has_fsl,
    }
    cell = cell_positions(participants, cells).astype(np.intp)
    by_cell = indicator(cell, cells.height, participants["weight"].to_numpy())
    sums = {name: add_up(by_cell, gaps_as_zero(counted * each)).ravel() for name, each in values.items()}
    sums["meters"] = add_up(indicator(cell, cells.height), counted * 1.0).ravel()
    keys = pl.DataFrame({"starts_at": starts_at[part, 0], "interval_starts_at": moments[part, quarter]})
    return (
        cells.join(keys, how="cross", maintain_order="left_right").hstack(pl.DataFrame(sums)).filter(sums["meters"] > 0)
    )
