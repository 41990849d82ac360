"""The hourly loads of the average participant and the average control, which several estimators start from.

A meter with a gap would shift a plain mean by its own size. So each meter's usual load in that hour, its mean over
the comparison days, is taken out before averaging, and the usual load of the whole group is put back afterwards.
"""

import numpy as np
from scipy import sparse

from negawatt.arrays import HOURS, Array, Integers, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.day_sums import DaySums
from negawatt.methods.ex_post.estimator import EventData
from negawatt.methods.ex_post.roles import role_rows
from negawatt.methods.groups import Sums, add_up, indicator

_METERS_A_BLOCK = 512


def series_sums(data: EventData) -> Sums:
    """`series`: `cell x role x event day x slot x 25 x 2`, and `usual`, the same without slots.

    After the 24 hours comes the mean of the two that a same-day term reads. The last axis holds a sum of weights and
    a weighted sum of kW.
    """
    weights, cohort, role, _ = role_rows(data)
    departures, usual = _row_sums(data, weights)
    cells, slots = data.cohorts.cell_count, data.design.slots
    series = np.zeros((2 * cells, *slots.shape, HOURS + 1, 2))
    levels = np.zeros((2 * cells, len(slots), HOURS + 1, 2))
    for day, dates in enumerate(slots):
        counted = indicator(data.cohorts.cell[cohort] * 2 + role, 2 * cells, data.cohorts.counts_in[cohort, day] * 1.0)
        own: Integers = dates[dates >= 0]
        series[:, day, : len(own), :HOURS] = add_up(counted, departures[:, own])
        levels[:, day, :HOURS] = add_up(counted, usual)
        if (first_hour := data.design.days[day].same_day_hour) is not None:
            for earlier, hour in data.design.same_day_cells(own, first_hour):
                series[:, day, : len(own), HOURS] += add_up(counted, departures[:, earlier, hour])
                levels[:, day, HOURS] += levels[:, day, hour]
    return {"series": series.reshape(cells, 2, *series.shape[1:]), "usual": levels.reshape(cells, 2, *levels.shape[1:])}


def average_kw(sums: Sums) -> Array:
    """`group x role x event day x slot x 25`."""
    departure_kw, usual_kw = (ratio(sums[name][..., 1], sums[name][..., 0]) for name in ("series", "usual"))
    return np.asarray(departure_kw + usual_kw[:, :, :, None])


def _row_sums(data: EventData, weights: sparse.csc_array) -> tuple[Array, Array]:
    """Departures from the usual load by row, date and hour, and the usual load by row and hour."""
    is_fitted = data.design.is_fitted
    blocks = np.split(data.kw, range(_METERS_A_BLOCK, len(data.kw), _METERS_A_BLOCK))
    usual_kw = np.concatenate([mean_of_known(kw[:, is_fitted], 1) for kw in blocks])
    days = DaySums(weights, data.kw, np.arange(len(is_fitted)), usual_kw)
    usual = np.stack([weights @ (~np.isnan(usual_kw) * 1.0), weights @ gaps_as_zero(usual_kw)], axis=-1)
    return np.stack([days.hours_read(), days.kw()], axis=-1), usual
