"""How noisy each day is, and how events err together, from the differences between a participant's controls.

Two controls of one participant are alike and had no event, so they differ as the participant would have differed
from them. That shows what placebo days cannot: the noise on the event days themselves. The idea is from Abadie and
Imbens's variance for matching estimators.
"""

import numpy as np

from negawatt.arrays import HOURS, Array, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import EventData
from negawatt.methods.groups import Sums, add_up, indicator

_PAIRS_A_BLOCK = 256
_FEWEST_PAIRS = 10
_SMALLEST_NOISE_KW = 1e-6


def noise_sums(data: EventData) -> Sums:
    """`scatter`: `cell x event day x slot x hour x 2`, a count of pairs and their sum of squared differences.

    `event_products`: `cell x typical event x typical event` products of the differences over the events' hours.
    """
    design, cohorts, controls, slots = data.design, data.cohorts, data.controls, data.design.slots
    owner = np.repeat(np.arange(controls.shape[0]), np.diff(controls.indptr))
    entry = np.arange(len(owner))
    pairs = entry[((entry - controls.indptr[owner]) % 2 == 0) & (entry + 1 < controls.indptr[owner + 1])]
    windows, is_comparison, typical = _typical_windows(design), design.is_comparison, design.typical_events
    by_date = np.zeros((len(cohorts.cell), len(design.dates), HOURS, 2))
    event_kw = np.zeros((len(pairs), len(typical)))
    for first in range(0, len(pairs), _PAIRS_A_BLOCK):
        block = pairs[first : first + _PAIRS_A_BLOCK]
        cohort, weight = cohorts.of_participant[owner[block]], cohorts.weight[owner[block]]
        apart_kw = data.kw[controls.indices[block]] - data.kw[controls.indices[block + 1]]
        apart_kw -= mean_of_known(apart_kw[:, is_comparison], 1)[:, None]
        known, apart_kw = ~np.isnan(apart_kw), gaps_as_zero(apart_kw) * weight[:, None, None]
        present, position = np.unique(cohort, return_inverse=True)
        for column, values in enumerate((known * 1.0, apart_kw**2)):
            by_date[present, ..., column] += add_up(indicator(position, len(present)), values)
        event_kw[first : first + len(block)] = apart_kw.reshape(len(block), -1) @ windows
    cohort = cohorts.of_participant[owner[pairs]]
    event_kw *= cohorts.hours[np.ix_(cohort, typical)] > 0
    in_cells = (event_kw[cohorts.cell[cohort] == cell] for cell in range(cohorts.cell_count))
    scatter = [
        add_up(indicator(cohorts.cell, cohorts.cell_count, cohorts.counts_in[:, day] * 1.0), by_date[:, dates])
        for day, dates in enumerate(slots)
    ]
    return {"scatter": np.stack(scatter, axis=1), "event_products": np.stack([kw.T @ kw for kw in in_cells])}


def noise_kw(sums: Sums, design: Design) -> Array:
    """`group x event day x slot x hour` root mean square difference; a gap where too few pairs show it."""
    count = sums["scatter"][..., 0]
    scatter_kw = np.sqrt(ratio(sums["scatter"][..., 1], count))
    # A comparison day is part of the mean that it is measured from, and the event day is not.
    days = design.is_comparison.sum()
    scatter_kw[:, :, 1:] *= days / max(days - 1, 1)
    return np.where((count >= _FEWEST_PAIRS) & (scatter_kw > _SMALLEST_NOISE_KW), scatter_kw, np.nan)


def event_correlation(sums: Sums) -> Array:
    """`group x typical event x typical event`; zero where it is not known."""
    products = sums["event_products"]
    spread = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
    spread = np.where(spread > _SMALLEST_NOISE_KW, spread, 0)
    return gaps_as_zero(ratio(products, spread[:, :, None] * spread[:, None]))


def _typical_windows(design: Design) -> Array:
    """`date and hour x typical event`: the share of that hour under that event."""
    starts = (design.dates[:, None] + np.arange(HOURS).astype("timedelta64[h]")).reshape(-1, 1)
    events = [design.events[position] for position in design.typical_events]
    start, end = (
        np.clip((np.array(moments, "datetime64[s]") - starts) / np.timedelta64(1, "h"), 0, 1)
        for moments in ([event.starts_at for event in events], [event.ends_at for event in events])
    )
    return np.asarray(end - start)
