"""Regressions with an intercept for each hour of the week, for many meters that share a weather station.

The meters differ only in which hours they have, so each one's X'X is its weights times one shared table of products.
The 168 intercepts are then swept out, which leaves a system the size of the slopes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask, gaps_as_zero, ratio
from negawatt.methods.least_squares import solve_normal_equations
from negawatt.methods.nmec.temperature_bins import BINS, degrees_in_bins, in_bins, kept_cuts, merging

WEEK_HOURS = 7 * HOURS


def weekdays(dates: Dates) -> Integers:
    """0 for Monday to 6 for Sunday."""
    return (dates.astype(np.int64) + 3) % 7


def months_of(dates: Dates) -> Integers:
    """1 to 12."""
    return dates.astype("datetime64[M]").astype(np.int64) % 12 + 1


@dataclass(frozen=True)
class Weeks:
    """Some days' hours, laid out as `hour of week x week`."""

    hour: Integers
    """Positions among all the hours of the dates."""
    exists: Mask
    """False in the padding, since some weekdays come once more than others."""

    @classmethod
    def of(cls, dates: Dates, chosen: Mask) -> "Weeks":
        days = [np.flatnonzero(chosen & (weekdays(dates) == weekday)) for weekday in range(7)]
        day = np.full((7, max(1, *map(len, days))), -1)
        for weekday, found in enumerate(days):
            day[weekday, : len(found)] = found
        hour = (day[:, None] * HOURS + np.arange(HOURS)[:, None]).reshape(WEEK_HOURS, -1)
        return cls(hour.clip(0), hour >= 0)

    def arrange(self, values: Array) -> Array:
        """From `... x date x 24` to `... x 168 x week`, with gaps in the padding."""
        arranged = np.take(values.reshape(*values.shape[:-2], -1), self.hour, axis=-1)
        arranged[..., ~self.exists] = np.nan
        return arranged


def weighted_sums(kw: Array, weight: Array, terms: Array) -> tuple[Array, Array]:
    """Each meter's X'X and X'y. `kw` and `weight` are `meter x 168 x week`, and `terms` is `168 x week x term`."""
    flat, count = terms.reshape(-1, terms.shape[-1]), terms.shape[-1]
    products = (flat[:, :, None] * flat[:, None, :]).reshape(len(flat), -1)
    xtx = (weight.reshape(len(kw), -1) @ products).reshape(-1, count, count)
    return xtx, (weight * kw).reshape(len(kw), -1) @ flat


def fit_week(kw: Array, weight: Array, temp_f: Array, others: Array | None = None) -> tuple[Array, Array]:
    """Weighted least squares: intercepts (`meter x 168`, NaN for an hour never seen) and slopes (`meter x term`).

    Arrays are laid out by `Weeks`, with a gap given as zero weight. The terms are the seven temperature bins, of
    which those merged for a meter share one slope, and then `others` (`series x 168 x week`). With several
    temperatures along a first axis of `temp_f`, each has its own bins.
    """
    terms = gaps_as_zero(model_terms(temp_f, others))
    fitted = (weight > 0).reshape(len(kw), -1).astype(float)
    hours_in_bins = fitted @ in_bins(temp_f).reshape(-1, fitted.shape[1], BINS).astype(float)
    merge = merging([kept_cuts(hours) for hours in hours_in_bins], terms.shape[-1])

    xtx, xty = weighted_sums(kw, weight, terms)
    hour_weight = weight.sum(axis=2)
    hour_terms = (weight.transpose(1, 0, 2) @ terms).transpose(1, 0, 2)
    share = gaps_as_zero(ratio(1, hour_weight))
    mean_kw, mean_terms = np.einsum("mhw,mhw->mh", weight, kw) * share, hour_terms * share[..., None]
    within_xtx = xtx - hour_terms.mT @ mean_terms
    within_xty = xty[..., None] - hour_terms.mT @ mean_kw[..., None]

    scale = np.diagonal(merge.mT @ xtx @ merge, axis1=1, axis2=2)
    merged = solve_normal_equations(merge.mT @ within_xtx @ merge, (merge.mT @ within_xty)[..., 0], scale > 0, scale)
    slopes = merge @ merged[..., None]
    return np.where(hour_weight > 0, mean_kw - (mean_terms @ slopes)[..., 0], np.nan), slopes[..., 0]


def model_terms(temp_f: Array, others: Array | None) -> Array:
    """The temperature bins and any other series, along a last axis."""
    bins = list(degrees_in_bins(temp_f.reshape(-1, *temp_f.shape[-2:])))
    return np.concatenate(bins if others is None else [*bins, np.moveaxis(others, 0, -1)], axis=-1)


@dataclass(frozen=True)
class Regime:
    """One regression for each meter. It predicts some months, in the hours of the week that have an intercept."""

    months: tuple[int, ...]
    intercept_kw: Array
    slopes: Array


def predict(regimes: Sequence[Regime], dates: Dates, temp_f: Array, others: Array | None = None) -> Array:
    """`meter x date x 24` in kW, from inputs like those fitted. NaN where there is no model or no input."""
    meters, month = len(regimes[0].slopes), months_of(dates)
    kw = np.full((meters, len(dates), HOURS), np.nan)
    for regime in regimes:
        if len(days := np.flatnonzero(np.isin(month, regime.months))):
            terms = model_terms(temp_f[..., days, :], None if others is None else others[:, days])
            fitted = (regime.slopes @ terms.reshape(-1, terms.shape[-1]).T).reshape(meters, -1, HOURS)
            fitted += regime.intercept_kw.reshape(meters, 7, HOURS)[:, weekdays(dates[days])]
            kw[:, days] = np.fmax(kw[:, days], fitted)  # No two regimes share an hour, so this only fills gaps.
    return kw
