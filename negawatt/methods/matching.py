"""Matches each participant to the controls with the nearest load shape.

Source: "2019 Load Impact Evaluation for Pacific Gas & Electric Company's SmartRate Program", Match potential controls
to participants using meter data. The other distances are from section 2.3 of SDG&E's 2022 Residential CBP evaluation.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special
from scipy.spatial import KDTree

from negawatt.arrays import Array, Integers, Mask, mean_of_known, ratio
from negawatt.methods.least_squares import solve_normal_equations

FEATURE_NAMES = ("he01_12", *(f"he{hour}" for hour in range(13, 25)))
DISTANCES = ("euclidean", "zscore", "mahalanobis", "propensity")
_NEWTON_STEPS = 25
_FEWEST_FOR_THREADS = 500
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Matches:
    """`participant x rank` arrays, nearest first."""

    control: Integers
    """Positions in the pool."""
    distance: Array
    fell_back: Mask
    """For each participant, whether its stratum had too few controls, so that the whole pool was searched."""
    kept: Mask
    """Whether each control is within the caliper."""

    @property
    def weight(self) -> Array:
        """1, or more where a control also stands for those that the caliper dropped, which get 0."""
        return ratio(self.kept * self.kept.shape[1], np.maximum(self.kept.sum(axis=1, keepdims=True), 1))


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


def propensity_logit(participants: Array, pool: Array) -> Array:
    """The log odds of being a participant, from a logistic regression on the features: participants, then the pool."""
    features = np.vstack([participants, pool])
    x = np.column_stack([np.ones(len(features)), (features - features.mean(axis=0)) @ whitening(participants, pool)])
    is_case = np.arange(len(x)) < len(participants)

    def log_likelihood(logit: Array) -> float:
        return float(special.log_expit(np.where(is_case, logit, -logit)).sum())

    logit = np.full(len(x), np.log(len(participants) / len(pool)))
    for _ in range(_NEWTON_STEPS):
        chance = special.expit(logit)
        information = (x.T * (chance * (1 - chance))) @ x
        step = x @ solve_normal_equations(information, x.T @ (is_case - chance), np.ones(x.shape[1], bool))
        before = log_likelihood(logit)
        while log_likelihood(logit + step) < before - 1e-9 * abs(before):  # Very large customers make it overshoot.
            step = step / 2
        logit = logit + step
        if np.abs(step).max() < 1e-8:
            break
    return logit


def coordinates(participants: Array, pool: Array, distance: str) -> tuple[Array, Array]:
    """The two groups in a space where one of `DISTANCES` is Euclidean."""
    if distance == "mahalanobis":
        transform = whitening(participants, pool)
        return participants @ transform, pool @ transform
    if distance == "zscore":
        spread = np.vstack([participants, pool]).std(axis=0)
        spread[spread <= 1e-12 * spread.max()] = np.inf
        return participants / spread, pool / spread
    if distance == "propensity":
        logit = propensity_logit(participants, pool)[:, None]
        return logit[: len(participants)], logit[len(participants) :]
    if distance != "euclidean":
        raise ValueError(f"The distance must be one of {DISTANCES}, not {distance!r}.")
    return participants, pool


def nearest_controls(
    participants: Array,
    pool: Array,
    participant_strata: Integers,
    pool_strata: Integers,
    count: int,
    distance: str,
    caliper: float | None = None,
) -> Matches:
    """The nearest `count` of the pool for each participant, with replacement and within its stratum.

    Rows are features. The pool is in order of id, and ties go to the earlier row. The `caliper` is in standard
    deviations: the root mean square distance of all these customers from their centre.
    """
    participants, pool = coordinates(participants, pool, distance)
    count = min(count, len(pool))
    sizes = np.bincount(pool_strata, minlength=participant_strata.max() + 1)
    fell_back = sizes[participant_strata] < count
    searches = [(fell_back, np.arange(len(pool)))] + [
        (participant_strata == stratum, np.flatnonzero(pool_strata == stratum))
        for stratum in np.unique(participant_strata[~fell_back])
    ]
    control, apart = np.zeros((len(participants), count), np.intp), np.zeros((len(participants), count))
    for seekers, candidates in searches:
        if seekers.any():
            apart[seekers], found = _search(pool[candidates], participants[seekers], count)
            control[seekers] = candidates[found]
    furthest = np.inf if caliper is None else caliper * np.sqrt(np.vstack([participants, pool]).var(axis=0).sum())
    return Matches(control, apart, fell_back, apart <= furthest)


def _search(pool: Array, seekers: Array, count: int) -> tuple[Array, Integers]:
    # Hours' loads rise and fall together, so a tree that is cut along their principal axes has less to search.
    centred = pool - pool.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    tree, turned = KDTree(pool @ axes, leafsize=32, balanced_tree=False), seekers @ axes
    rounding = _ROUNDING * np.abs(seekers).sum(axis=1)
    distance, position = np.zeros((len(seekers), count)), np.zeros((len(seekers), count), np.intp)
    open_rows, wanted = np.argsort(turned[:, 0]), count + 1
    while len(open_rows):
        # The tree breaks ties as it likes, so look further until the last place is not tied.
        wanted = min(wanted, len(pool))
        near, found = tree.query(
            turned[open_rows], k=np.arange(1, wanted + 1), workers=-1 if len(open_rows) > _FEWEST_FOR_THREADS else 1
        )
        apart = np.sqrt(
            sum((column[found] - own[open_rows, None]) ** 2 for column, own in zip(pool.T, seekers.T, strict=True))
        )
        order = np.lexsort((found, apart), axis=1)[:, :count]
        distance[open_rows] = np.take_along_axis(apart, order, 1)
        position[open_rows] = np.take_along_axis(found, order, 1)
        tied = near[:, -1] * (1 - _ROUNDING) - near[:, count - 1] <= rounding[open_rows]
        open_rows = open_rows[tied & (wanted < len(pool))]
        wanted *= 4
    return distance, position


def balance(
    participants: Array,
    pool: Array,
    control: Integers,
    names: tuple[str, ...] = FEATURE_NAMES,
    weight: Array | None = None,
) -> pl.DataFrame:
    """Each feature's means, and its difference in standard deviations of the participants, before and after."""
    mean_kw, spread_kw = participants.mean(axis=0), participants.std(axis=0)
    uses = np.bincount(control.ravel(), None if weight is None else weight.ravel(), len(pool))
    controls_kw = np.average(pool, axis=0, weights=uses)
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
