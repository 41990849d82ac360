"""Matches each participant to the controls with the nearest load shape.

Source: "2019 SmartRate evaluation report", Match potential controls to participants using meter data.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from negawatt.arrays import Array, Integers, Mask, mean_of_known, ratio

FEATURE_NAMES = ("he01_12", *(f"he{hour}" for hour in range(13, 25)))


@dataclass(frozen=True)
class Matches:
    """`participant x rank` arrays, nearest first."""

    control: Integers
    """Positions in the pool."""
    distance: Array
    fell_back: Mask
    """For each participant, whether its stratum had too few controls, so that the whole pool was searched."""


def shape_features(kw: Array) -> Array:
    """From `meter x day x 24` loads: the mean of hours 1 to 12, then each of hours 13 to 24, of the mean day."""
    shape_kw = mean_of_known(kw, 1)
    return np.column_stack([mean_of_known(shape_kw[:, :12], 1), shape_kw[:, 12:]])


def whitening(participants: Array, pool: Array) -> Array:
    """The matrix that turns Mahalanobis distance, with the pooled within-group covariance, into Euclidean."""
    centred = np.vstack([participants - participants.mean(axis=0), pool - pool.mean(axis=0)])
    variances, directions = np.linalg.eigh(centred.T @ centred / max(len(centred) - 2, 1))
    varies = variances > 1e-12 * variances.max()
    transform: Array = directions * np.where(varies, np.where(varies, variances, 1) ** -0.5, 0)
    return transform


def nearest_controls(
    participants: Array,
    pool: Array,
    participant_strata: Integers,
    pool_strata: Integers,
    count: int,
    distance: str,
) -> Matches:
    """The nearest `count` of the pool for each participant, with replacement and within its stratum.

    Rows are features. The pool is in order of id, and ties go to the earlier row.
    """
    if distance == "mahalanobis":
        transform = whitening(participants, pool)
        participants, pool = participants @ transform, pool @ transform
    count = min(count, len(pool))
    sizes = np.bincount(pool_strata, minlength=participant_strata.max() + 1)
    fell_back = sizes[participant_strata] < count
    searches = [(fell_back, np.arange(len(pool)))] + [
        (participant_strata == stratum, np.flatnonzero(pool_strata == stratum))
        for stratum in np.unique(participant_strata[~fell_back])
    ]
    matches = Matches(np.zeros((len(participants), count), np.intp), np.zeros((len(participants), count)), fell_back)
    for seekers, candidates in searches:
        if seekers.any():
            matches.distance[seekers], found = _search(pool[candidates], participants[seekers], count)
            matches.control[seekers] = candidates[found]
    return matches


def _search(pool: Array, seekers: Array, count: int) -> tuple[Array, Integers]:
    tree = KDTree(pool, leafsize=32, balanced_tree=False)
    distance, position = np.zeros((len(seekers), count)), np.zeros((len(seekers), count), np.intp)
    open_rows, wanted = np.arange(len(seekers)), count + 1
    while len(open_rows):
        # The tree breaks ties as it likes, so look further until the last place is not tied.
        wanted = min(wanted, len(pool))
        apart, found = tree.query(seekers[open_rows], k=np.arange(1, wanted + 1), workers=-1)
        order = np.lexsort((found, apart), axis=1)[:, :count]
        distance[open_rows] = np.take_along_axis(apart, order, 1)
        position[open_rows] = np.take_along_axis(found, order, 1)
        open_rows = open_rows[(apart[:, -1] == apart[:, count - 1]) & (wanted < len(pool))]
        wanted *= 4
    return distance, position


def balance(
    participants: Array, pool: Array, control: Integers, names: tuple[str, ...] = FEATURE_NAMES
) -> pl.DataFrame:
    """Each feature's means, and its difference in standard deviations of the participants, before and after."""
    mean_kw, spread_kw = participants.mean(axis=0), participants.std(axis=0)
    controls_kw = np.average(pool, axis=0, weights=np.bincount(control.ravel(), minlength=len(pool)))
    return pl.DataFrame(
        {
            "feature": names,
            "participants_kw": mean_kw,
            "pool_kw": pool.mean(axis=0),
            "controls_kw": controls_kw,
            "smd_before": ratio(mean_kw - pool.mean(axis=0), spread_kw),
            "smd_after": ratio(mean_kw - controls_kw, spread_kw),
        }
    )
