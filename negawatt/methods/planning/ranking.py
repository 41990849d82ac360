"""Judges a ranking of participants on events that had no part in making it."""

import numpy as np
import polars as pl

from negawatt.arrays import Array, Integers, gaps_as_zero, mean_of_known
from negawatt.methods.planning.expected_impacts import Evidence, expected_impacts

SHARES = np.linspace(0, 1, 21).round(2)
_MOST_FOLDS = 6


def held_out_curves(
    evidence: Evidence, size_kw: Array, weight: Array, average_kw: float, average_se_kw: float
) -> pl.DataFrame:
    """MW against the share of participants kept, when they are ranked by expected impact, by size, or at random.

    Each fold of events is left out in turn. The ranking comes from the others, and the MW from that fold, less the
    error that the reference loads are expected to repeat. The errors are of the gain over each simpler ranking.
    """
    events = evidence.impact_kw.shape[1]
    rows, fold = np.flatnonzero(~np.isnan(evidence.impact_kw).all(axis=1)), np.arange(events) % _MOST_FOLDS
    weight, by_size = weight[rows], _kept(size_kw[rows], weight[rows])
    ours, theirs, folds = np.zeros(by_size.shape), np.zeros(len(rows)), np.zeros(len(rows))
    for each in np.unique(fold):
        expected = expected_impacts(evidence.of_events(fold != each), average_kw, average_se_kw)
        held_out_kw = evidence.impact_kw[rows][:, fold == each] - expected.lasting_error_kw[rows, None]
        excess_kw = mean_of_known(held_out_kw - mean_of_known(held_out_kw, 0, weight[:, None]), 1)
        ours += (_kept(expected.impact_kw[rows], weight) - SHARES) * gaps_as_zero(excess_kw)[:, None]
        theirs += gaps_as_zero(excess_kw)
        folds += ~np.isnan(excess_kw)
    # What each participant adds to a curve, above the straight line of a random choice.
    scale = (weight / np.maximum(folds, 1) / 1000)[:, None]
    ours, theirs = ours * scale, (by_size - SHARES) * theirs[:, None] * scale
    random_mw = SHARES * weight.sum() * average_kw / 1000
    return pl.DataFrame(
        {
            "share": SHARES,
            "customers": SHARES * weight.sum(),
            "targeted_mw": random_mw + ours.sum(axis=0),
            "by_size_mw": random_mw + theirs.sum(axis=0),
            "random_mw": random_mw,
            "over_size_se_mw": (ours - theirs).std(axis=0) * np.sqrt(len(rows)),
            "over_random_se_mw": ours.std(axis=0) * np.sqrt(len(rows)),
        }
    )


def _kept(score: Array, weight: Array) -> Array:
    """`participant x share`: how much of each is among the best of that share. Ties go to the earlier."""
    if not np.ptp(score):
        return np.tile(SHARES, (len(score), 1))
    order: Integers = np.argsort(-score.round(9), kind="stable")
    before = np.empty(len(order))
    before[order] = weight[order].cumsum() - weight[order]
    return np.asarray(((SHARES * weight.sum() - before[:, None]) / weight[:, None]).clip(0, 1))
