"""Works out how long each reading's interval is."""

import numpy as np

from negawatt.arrays import Integers
from negawatt.clock import SECONDS_IN_DAY, SECONDS_IN_HOUR
from negawatt.intake.meters.readings import ranges, run_starts

INTERVALS_S = 60 * np.array([5, 6, 10, 12, 15, 20, 30, 60])
_EVEN_STEPS_TO_SHOW_A_LENGTH = 3
_HOURS_TO_SHOW_A_LONGER_LENGTH = 12
_MOST_READINGS_IN_DOUBT = 48


def interval_lengths(
    series: Integers, step_s: Integers, stamps_mark_end: bool, only_sure: bool = False, firsts: Integers | None = None
) -> Integers | int:
    """Seconds covered by each reading (one number if they are all alike), or 0 where its series does not show it.

    `step_s` is the time to the next reading of the series, and 0 for its last. A run of even steps shows a length.
    Readings missing at random can look like a longer interval, so a length above the series' shortest counts only
    if it holds for half a day. Other readings take the shorter of the lengths shown before and after them.

    With `only_sure`, a series of a few readings shows nothing unless some run for half a day without a gap.
    `firsts` is where each series begins, if that is known.
    """
    starts = run_starts(step_s)
    steps = np.diff(starts, append=len(step_s))
    length_s, owner = step_s[starts], series[starts]
    series_count = int(series.max()) + 1
    even = steps >= _EVEN_STEPS_TO_SHOW_A_LENGTH
    shown = (
        even & (length_s > 0) & ((length_s <= SECONDS_IN_HOUR) | (abs(length_s - SECONDS_IN_DAY) <= SECONDS_IN_HOUR))
    )
    if only_sure:
        is_long = (steps + 1) * length_s >= _HOURS_TO_SHOW_A_LONGER_LENGTH * SECONDS_IN_HOUR
        firsts = run_starts(series) if firsts is None else firsts
        is_sure = np.zeros(series_count, bool)
        is_sure[series[firsts]] = np.diff(firsts, append=len(series)) > _MOST_READINGS_IN_DOUBT
        is_sure[owner[shown & is_long & (length_s <= SECONDS_IN_HOUR)]] = True
        shown &= is_sure[owner]
    shortest_s = np.full(series_count, 2 * SECONDS_IN_DAY)
    np.minimum.at(shortest_s, owner[shown], length_s[shown])
    shown &= (length_s == shortest_s[owner]) | (steps * length_s >= _HOURS_TO_SHOW_A_LONGER_LENGTH * SECONDS_IN_HOUR)
    if not shown.any():
        return 0
    only_s, lasts = int(length_s[shown][0]), ranges(starts[length_s == 0], steps[length_s == 0])
    if (length_s[shown] == only_s).all() and (shortest_s[series[lasts]] == only_s).all():
        return only_s

    # A step measures the reading before it if stamps mark starts, and the one after it if they mark ends.
    measured_s = np.roll(np.repeat(length_s * shown, steps), int(stamps_mark_end))
    position = np.arange(len(series))
    before = np.maximum.accumulate(np.where(measured_s > 0, position, 0))
    after = np.minimum.accumulate(np.where(measured_s > 0, position, position[-1])[::-1])[::-1]
    from_before, from_after = (np.where(series[at] == series, measured_s[at], 0) for at in (before, after))
    # Between two lengths the shorter is safer: it can leave an hour incomplete, but never understated.
    both = np.minimum(from_before, from_after)
    return np.where(both > 0, both, np.maximum(from_before, from_after))


def sparse_lengths(series: Integers, step_s: Integers, file_length_s: int) -> Integers:
    """Lengths for series with too few readings to show one: the file's shortest, unless their own steps deny it."""
    starts = run_starts(series)
    counts = np.diff(starts, append=len(series))
    never = np.iinfo(np.int64).max
    closest_s = np.minimum.reduceat(np.where(step_s > 0, step_s, never), starts)
    own_s = np.minimum.reduceat(np.where(np.isin(step_s, INTERVALS_S), step_s, never), starts)
    length_s = np.minimum(own_s, file_length_s or never)
    length_s = np.where((closest_s > SECONDS_IN_HOUR) & (counts > 3), closest_s, length_s)
    return np.repeat(np.where(length_s == never, 0, length_s), counts)
