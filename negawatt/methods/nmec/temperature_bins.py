"""The piecewise linear temperature terms that TOWT and CalTRACK share.

Source: PG&E's "Energy Efficiency Summer Reliability Program Population-Level NMEC M&V Plan", Table 5.
"""

from collections.abc import Sequence

import numpy as np

from negawatt.arrays import Array, Mask

CUTS_F = np.array([30.0, 45.0, 55.0, 65.0, 75.0, 90.0])
BINS = len(CUTS_F) + 1
FEWEST_HOURS_A_BIN = 20


def degrees_in_bins(temp_f: Array) -> Array:
    """`... x 7`: the degrees F that fall in each bin. They add up to the temperature."""
    reached = np.minimum(temp_f[..., None], np.append(CUTS_F, np.inf))
    return np.asarray(np.diff(reached, axis=-1, prepend=0.0))


def in_bins(temp_f: Array) -> Mask:
    """`... x 7`: which bin each temperature is in. One on a cut point is in the bin below."""
    return np.asarray(np.searchsorted(CUTS_F, temp_f)[..., None] == np.arange(BINS))


def kept_cuts(hours_in_bins: Array) -> Mask:
    """`meter x 6` from `meter x 7` counts. A thin bin joins the next one up; a thin top bin joins the one below."""
    kept = np.zeros((len(hours_in_bins), len(CUTS_F)), bool)
    waiting = np.zeros(len(hours_in_bins))
    for cut in range(len(CUTS_F)):
        waiting += hours_in_bins[:, cut]
        above = hours_in_bins[:, cut + 1 :].sum(axis=1)
        kept[:, cut] = (waiting >= FEWEST_HOURS_A_BIN) & (above >= FEWEST_HOURS_A_BIN)
        waiting[kept[:, cut]] = 0
    return kept


def merging(kept: Sequence[Mask], terms: int) -> Array:
    """`meter x term x merged term`: adds up the bins between kept cuts, and passes the terms after them through.

    `kept` has an entry for each temperature in the model.
    """
    merged = np.tile(np.arange(terms), (len(kept[0]), 1))
    for first, cuts in zip(range(0, terms, BINS), kept, strict=False):
        merged[:, first + 1 : first + BINS] = first + cuts.cumsum(axis=1)
    return np.eye(terms)[merged]
