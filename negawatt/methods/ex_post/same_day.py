"""The load in the hours before an event, and how much of a customer's swing in it lasts into each other hour."""

import numpy as np

from negawatt.arrays import HOURS, Array, Integers, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.design import SAME_DAY_HOURS, Design
from negawatt.methods.ex_post.estimator import EventData
from negawatt.methods.ex_post.roles import CASE
from negawatt.methods.ex_post.series import average_kw
from negawatt.methods.groups import Sums, add_up, indicator

_PARTICIPANTS_A_BLOCK = 512
_NOTHING_LEFT = 1e-9


def same_day_kw(data: EventData, meters: slice, dates: Integers, first_hour: int) -> Array:
    """`meter x date` mean load in the two hours from `first_hour`; a gap in either is a gap."""
    cells = data.design.same_day_cells(dates, first_hour)
    return np.asarray(sum(data.kw[meters, earlier, hour] for earlier, hour in cells) / SAME_DAY_HOURS)


def same_day_sums(data: EventData) -> Sums:
    """Sums of each participant's swings about its own mean in the hours before an event.

    `swing` is `cell x fit x event day x slot`. `swing_products` is `cell x fit x event day x 25`: products with each
    hour's load, and then the square. The two fits are on all the comparison days, and on all but the extreme.
    """
    design, cohorts, slots = data.design, data.cohorts, data.design.slots
    count = len(cohorts.of_participant)
    fitted = np.stack([design.fitted_slots, design.holding_out().fitted_slots])
    weight = cohorts.weight * (np.diff(data.controls.indptr) > 0)
    swing = np.zeros((cohorts.cell_count, *fitted.shape))
    products = np.zeros((*swing.shape[:3], HOURS + 1))
    for first in range(0, count, _PARTICIPANTS_A_BLOCK):
        rows = slice(first, min(first + _PARTICIPANTS_A_BLOCK, count))
        kw, cohort = data.kw[rows], cohorts.of_participant[rows]
        usual_kw = gaps_as_zero(mean_of_known(kw[:, design.is_fitted], 1))
        kw = np.where(np.isnan(kw), usual_kw[:, None], kw)
        by_date = np.zeros((len(kw), *fitted.shape[:2], len(design.dates)))
        by_cell = indicator(cohorts.cell[cohort], cohorts.cell_count, weight[rows])
        for day, dates in enumerate(slots):
            if (first_hour := design.days[day].same_day_hour) is not None:
                own = dates[dates >= 0]
                counted = fitted[:, day, : len(own)] & cohorts.counts_in[cohort, day, None, None]
                earlier_kw = np.where(counted, same_day_kw(data, rows, own, first_hour)[:, None], np.nan)
                swing_kw = gaps_as_zero(earlier_kw - mean_of_known(earlier_kw, 2)[..., None])
                by_date[:, :, day, own] = swing_kw
                swing[:, :, day, : len(own)] += add_up(by_cell, swing_kw)
        products[..., :HOURS] += add_up(by_cell, by_date @ kw[:, None])
        products[..., HOURS] += add_up(by_cell, (by_date**2).sum(axis=-1))
    return {"swing": swing, "swing_products": products}


def same_day_slope(sums: Sums, design: Design) -> Array:
    """`group x event day x hour`, kept between 0 and 1: the slope with a fixed effect for each participant and day."""
    fit = int(design.holds_out)
    swing, products = sums["swing"][:, fit, ..., None], sums["swing_products"][:, fit]
    day_kw = gaps_as_zero(average_kw(sums)[:, CASE])
    day_kw[..., HOURS] = gaps_as_zero(ratio(swing[..., 0], sums["series"][:, CASE, :, :, HOURS, 0] / SAME_DAY_HOURS))
    within = products - (swing * day_kw).sum(axis=2)
    varies = within[..., HOURS:] > _NOTHING_LEFT * (products[..., HOURS:] + sums["usual"][:, CASE, :, :1, 0])
    return np.where(varies, ratio(within[..., :HOURS], within[..., HOURS:]).clip(0, 1), 0)
