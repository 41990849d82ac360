"""Works out how long each reading's interval is."""

import numpy as np

from negawatt.arrays import Integers

INTERVALS_S = 60 * np.array([5, 6, 10, 12, 15, 20, 30, 60])
_EVEN_STEPS_TO_SHOW_A_LENGTH = 3
_HOURS_TO_SHOW_A_LONGER_LENGTH = 12


def interval_lengths(series: Integers, stamp_s: Integers, stamps_mark_end: bool) -> Integers:
    """Seconds covered by each reading, or 0 where the file does not show it. The input is sorted, without repeats.

    A run of even steps shows a length. Readings missing at random can look like a longer interval, so a length
    above the meter's shortest counts only if it holds for half a day. Other readings take the shorter of the
    lengths shown before and after them, else the shortest in the file.
    """
    step_s = np.diff(stamp_s)
    step_s[series[1:] != series[:-1]] = 0
    starts = np.flatnonzero(np.diff(step_s, prepend=-1))
    steps = np.diff(starts, append=len(step_s))
    length_s, owner = step_s[starts], series[starts]
    possible = np.isin(length_s, INTERVALS_S)
    shown = possible & (steps >= _EVEN_STEPS_TO_SHOW_A_LENGTH)
    shown = shown if shown.any() else possible
    if not shown.any():
        return np.zeros(len(series), np.int64)

    shortest_s = np.full(int(series.max()) + 1, INTERVALS_S[-1])
    np.minimum.at(shortest_s, owner[shown], length_s[shown])
    shown &= (length_s == shortest_s[owner]) | (steps * length_s >= _HOURS_TO_SHOW_A_LONGER_LENGTH * 3600)
    if (length_s[shown] == (only_s := length_s[shown].min())).all():
        return np.full(len(series), only_s)

    # A step measures the reading before it if stamps mark starts, and the one after it if they mark ends.
    measured_s = np.insert(np.repeat(length_s * shown, steps), 0 if stamps_mark_end else len(step_s), 0)
    position = np.arange(len(series))
    before = np.maximum.accumulate(np.where(measured_s > 0, position, 0))
    after = np.minimum.accumulate(np.where(measured_s > 0, position, position[-1])[::-1])[::-1]
    from_before, from_after = (np.where(series[at] == series, measured_s[at], 0) for at in (before, after))
    # Between two lengths the shorter is safer: it can leave an hour incomplete, but never understated.
    both = np.minimum(from_before, from_after)
    lengths_s: Integers = np.where(both > 0, both, np.maximum(from_before, from_after))
    lengths_s[lengths_s == 0] = only_s
    return lengths_s
