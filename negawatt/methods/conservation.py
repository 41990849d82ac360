"""Everyday savings: how participants' use on days without events changed from one year to the next, beside controls'.

Source: "2012 Load Impact Evaluation of San Diego Gas & Electric's Peak Time Rebate Program", chapter 6.
"""

from dataclasses import dataclass

import numpy as np

from negawatt.arrays import Array, Dates, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.least_squares import solve_normal_equations

MODELS = ("two_period", "daily", "daily_weather")
_DISTANCES_A_BLOCK = 1 << 22
_METERS_A_BLOCK = 2048


def nearest_by_z_score(cases_kw: Array, pool_kw: Array) -> tuple[Integers, Array]:
    """Each case's nearest candidate and its score, from `meter x 24` mean loads. Ties go to the earlier candidate.

    The score is the mean of the 24 hours' absolute z-scores plus that of the daily mean, each in standard
    deviations among the candidates.
    """
    from scipy.spatial.distance import cdist

    cases_kw, pool_kw = (np.column_stack([kw, kw.mean(axis=1)]) for kw in (cases_kw, pool_kw))
    spread_kw = pool_kw.std(axis=0, ddof=min(1, len(pool_kw) - 1))
    scale = gaps_as_zero(ratio(np.append(np.full(24, 1 / 24), 1), spread_kw))
    step = max(1, _DISTANCES_A_BLOCK // len(pool_kw))
    nearest, scores = [], []
    for first in range(0, len(cases_kw), step):
        apart = cdist(cases_kw[first : first + step] * scale, pool_kw * scale, "cityblock")
        nearest.append(apart.argmin(axis=1))
        scores.append(apart.min(axis=1))
    return np.concatenate(nearest), np.concatenate(scores)


@dataclass(frozen=True)
class FixedEffects:
    """Each meter's sums of products about its own means, which is all that a model with a level for each needs."""

    products: Array
    """`meter x term x term`, with the load as the last term."""
    effect: Array
    """`meter x term`: what each coefficient adds to the meter's mean change in the second year by taking part."""

    @classmethod
    def of(cls, model: str, kw: Array, is_case: Mask, dates: Dates, is_after: Mask, degrees: Array) -> "FixedEffects":
        """From `meter x date` mean kW with gaps, and `meter x variable x date` degree days."""
        blocks = []
        for first in range(0, len(kw), _METERS_A_BLOCK):
            rows = slice(first, first + _METERS_A_BLOCK)
            blocks.append(_products(model, kw[rows], is_case[rows], dates, is_after, degrees[rows]))
        return cls(*map(np.concatenate, zip(*blocks, strict=True)))

    def savings_kw(self, weight: Array, is_case: Mask) -> tuple[float, float]:
        """The participants' mean saving, and its standard error clustered by meter. A weight of zero leaves one out."""
        used = weight > 0
        products = self.products[used] * weight[used, None, None]
        total, terms = products.sum(axis=0), self.effect.shape[1]
        contrast = mean_of_known(self.effect, 0, (weight * is_case)[:, None])
        sides = np.stack([total[:-1, -1], contrast])
        xtx = np.broadcast_to(total[:-1, :-1], (2, terms, terms))
        coefficients, influence = solve_normal_equations(xtx, sides, np.ones(sides.shape, bool))
        scores = (products[:, :-1, -1] - products[:, :-1, :-1] @ coefficients) @ influence
        meters = used.sum()
        has_spread = min((used & is_case).sum(), (used & ~is_case).sum()) > 1
        return -float(contrast @ coefficients), np.sqrt(
            scores @ scores * meters / (meters - 1)
        ) if has_spread else np.nan


def period_means_kw(kw: Array, is_after: Mask) -> Array:
    """`meter x 2`: the mean load before and after."""
    return np.column_stack([mean_of_known(kw[:, days], 1) for days in (~is_after, is_after)])


def _products(
    model: str, kw: Array, is_case: Mask, dates: Dates, is_after: Mask, degrees: Array
) -> tuple[Array, Array]:
    if model == "two_period":
        kw, is_after = period_means_kw(kw, is_after), np.array([False, True])
    case, variables = is_case[:, None], list(degrees.swapaxes(0, 1))
    program = [np.ones(kw.shape), *(variables if model == "daily_weather" else [])]
    terms = [is_after * case * each for each in program] + [is_after * each for each in program]
    if model != "two_period":
        terms += [*variables, *(case * each for each in program[1:])]
        terms += [dates.astype(int) % 7 == weekday for weekday in range(1, 7)]
    columns = np.stack(np.broadcast_arrays(*terms, kw), axis=1).astype(float)
    known = ~np.isnan(columns).any(axis=1, keepdims=True)
    columns = np.where(known, columns, np.nan)
    effect = mean_of_known(columns[:, :-1, is_after], 2) * (np.arange(len(terms)) < len(program))
    centred = gaps_as_zero(columns - mean_of_known(columns, 2)[..., None])
    return centred @ centred.mT, effect
