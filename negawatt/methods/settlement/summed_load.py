"""The summed load of an event's customers, from sums that add across shards and LCAs."""

import numpy as np

from negawatt.arrays import Dates, Mask, gaps_as_zero, ratio
from negawatt.methods.groups import Sums
from negawatt.methods.settlement.day_matching import History, Window


def load_sums(history: History, usable: Mask, member: Mask, windows: list[Window]) -> Sums:
    """Sums for each occasion, which is an event or an event-like day.

    `usable` is `meter x date`, false where a day cannot be a baseline day for that meter alone. `member` is
    `meter x occasion`.
    """
    read = ~np.isnan(history.kw)
    kw = gaps_as_zero(history.kw)
    # A meter's size is its mean so far, so that later readings never change a settled baseline.
    size_kw = gaps_as_zero(ratio(np.abs(kw).sum(axis=2).cumsum(axis=1), read.sum(axis=2).cumsum(axis=1)))
    counted = member.T * 1.0
    sizes_kw = counted * size_kw[:, [window.day for window in windows]].T
    sums = {"size_kw": sizes_kw.sum(axis=1), "meters": counted.sum(axis=1)}
    for name, weights, values in (("kw", counted, kw), ("size_read_kw", sizes_kw, read)):
        sums[name] = np.tensordot(weights, np.where(usable[..., None], values, 0.0), 1)
        for occasion, window in enumerate(windows):
            own = slice(window.day, window.day + window.days)
            sums[name][occasion, own] = np.tensordot(weights[occasion], values[:, own], 1)
    return sums | {
        "temp_f": counted @ gaps_as_zero(history.max_temp_f),
        "temps": counted @ ~np.isnan(history.max_temp_f),
    }


def summed_history(
    sums: Sums, occasion: int, dates: Dates, is_weekend: Mask, ordinary: Mask, min_coverage: float
) -> History:
    """One occasion's summed load as the history of a single meter.

    Among many meters some always have a gap, so an interval is scaled up by the share of the load that was
    metered in it, and is a gap only where that share is under `min_coverage`.
    """
    coverage = ratio(sums["size_read_kw"][occasion], sums["size_kw"][occasion]).round(12)
    kw = np.where(coverage >= min_coverage, ratio(sums["kw"][occasion], coverage), np.nan)[None]
    max_temp_f = ratio(sums["temp_f"][occasion], sums["temps"][occasion])[None]
    return History(dates, is_weekend, kw, ordinary & ~np.isnan(kw).any(axis=2), max_temp_f)
