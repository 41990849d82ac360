"""Finds where a meter read zero, or one value, because it had failed: that is a gap, and not a reduction."""

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask, gaps_as_zero, ratio

FEWEST_HOURS = 4
_FEWEST_STUCK_HOURS = 8
# A site may shut down a little before an event, and not start again until the next day's shift.
_LEAD_HOURS, _RESTART_HOURS = 3, 18
_USUAL_SHARE_OF_DAYS = 0.1
_MOSTLY = 0.5
_FAILURES_SET_ASIDE = 2
_DAYLIGHT = (6, 20)
_FEWEST_SUNNY_DAYS = 3
_LARGEST_STANDBY_KW = 2.0
_LOWEST_HOURS, _LEAST_OF_LOWEST = 0.01, 0.3
_HOUR = np.timedelta64(1, "h")


def has_flat_hours(kw: Array) -> Mask:
    """Whether each meter of `meter x date x 24` loads has two equal hours in a row often enough to have failed.

    It is a quick test that most meters pass. At midnight, two hours may be all that is seen of a longer run.
    """
    series = kw.reshape(-1)
    same = series[1:] == series[:-1]
    firsts = np.flatnonzero(same[:-2] & same[1:-1] & same[2:])
    is_suspect = np.asarray(((kw[..., 0] == 0) | (kw[..., -1] == 0)).any(axis=1))
    is_suspect[firsts[firsts % HOURS <= HOURS - FEWEST_HOURS] // (kw.shape[1] * HOURS)] = True
    return is_suspect


def dead_hours(kw: Array, dates: Dates, events: pl.DataFrame) -> Mask:
    """`meter x date x 24`: the hours in which a meter had failed. `dates` are consecutive, and `kw` is in kW.

    That is a run of zeros, or of one value, at hours when the meter is seldom so. Left alone are a run that starts
    with one of `events` (rows of `starts_at, ends_at`) and is over by the next day, the zeros of a meter that is
    often at zero, zeros by day that recur, as solar panels give, and the steady standby load of an empty home.
    """
    series = kw.reshape(len(kw), -1)
    same = np.pad(series[:, 1:] == series[:, :-1], ((0, 0), (1, 1)))
    meter, edges = (each.reshape(-1, 2) for each in np.nonzero(same[:, 1:] != same[:, :-1]))
    meter, start, stop = meter[:, 0], edges[:, 0], edges[:, 1] + 1
    is_zero, is_for_event = series[meter, start] == 0, _is_for_event(start, stop, dates, events)
    by_day = (start % HOURS >= _DAYLIGHT[0]) & (start % HOURS + stop - start <= _DAYLIGHT[1])
    sunny_days = np.bincount(meter[is_zero & by_day & ~is_for_event], minlength=len(kw))
    is_solar = by_day & is_zero & (sunny_days >= _FEWEST_SUNNY_DAYS)[meter]

    is_explained = is_solar | _is_standby(series, same[:, 1:] | same[:, :-1], meter, series[meter, start])

    dead = np.zeros(series.shape, bool)
    for kind, fewest in ((is_zero, FEWEST_HOURS), (~is_zero, _FEWEST_STUCK_HOURS)):
        runs = kind & ~is_for_event & (stop - start >= fewest // 2)
        found = (meter[runs], start[runs], stop[runs])
        failed = (_unusual_hours(kw, *found) >= fewest) & ~is_explained[runs]
        dead |= _hours_of(series.shape, *(each[failed] for each in found))
    return dead.reshape(kw.shape)


def _is_standby(series: Array, is_flat: Mask, meter: Integers, run_kw: Array) -> Mask:
    """Whether each run is small, and at or somewhat below the least that its meter draws when the load varies."""
    varying_kw = np.sort(np.where(is_flat, np.nan, series), axis=1)
    lowest = (_LOWEST_HOURS * (~np.isnan(varying_kw)).sum(axis=1)).astype(int)
    lowest_kw = varying_kw[meter, lowest[meter]]
    return np.asarray(
        (run_kw > _LEAST_OF_LOWEST * lowest_kw.clip(0)) & (run_kw <= lowest_kw.clip(0, _LARGEST_STANDBY_KW))
    )


def _is_for_event(start: Integers, stop: Integers, dates: Dates, events: pl.DataFrame) -> Mask:
    near, after = np.zeros((2, len(dates) * HOURS + 1), bool)
    for first, last in ((events["starts_at", "ends_at"].to_numpy() - dates[0]) / _HOUR).tolist():
        near[max(int(first) - _LEAD_HOURS, 0) : max(int(np.ceil(last)), 0)] = True
        after[max(int(first), 0) : max(int(last) + _RESTART_HOURS + 1, 0)] = True
    return np.asarray(near[start] & after[stop])


def _unusual_hours(kw: Array, meter: Integers, start: Integers, stop: Integers) -> Integers:
    """How many of each run's hours are at a time of day when its meter is seldom in such a run.

    A meter's longest runs are set aside in judging that, or a month's failure would make itself usual.
    """
    order = np.lexsort((start - stop, meter))
    rank = np.empty(len(order), int)
    rank[order] = np.arange(len(order)) - np.searchsorted(meter[order], meter[order])
    shape, others = (len(kw), kw[0].size), rank >= _FAILURES_SET_ASIDE
    in_others = _hours_of(shape, meter[others], start[others], stop[others]).reshape(kw.shape)
    read = (~np.isnan(kw)).sum(axis=1)
    unusual = gaps_as_zero(ratio(in_others.sum(axis=1), read)) < _USUAL_SHARE_OF_DAYS
    unusual &= (np.bincount(meter, stop - start, len(kw)) < _MOSTLY * read.sum(axis=1))[:, None]
    so_far = np.pad(unusual.cumsum(axis=1), ((0, 0), (1, 0)))
    before, through = (hour // HOURS * so_far[meter, -1] + so_far[meter, hour % HOURS] for hour in (start, stop))
    return np.asarray(through - before)


def _hours_of(shape: tuple[int, ...], meter: Integers, start: Integers, stop: Integers) -> Mask:
    changes = np.zeros((shape[0], shape[1] + 1), np.int8)
    changes[meter, start] += 1
    changes[meter, stop] -= 1
    return np.asarray(changes.cumsum(axis=1, dtype=np.int8)[:, :-1] > 0)
