"""Reference loads under any weather, from regressions on non-event weekdays.

Each unit and hour has a level for each month and slopes on same-day degrees. Nothing reads the morning's load or
the day before, which a scenario does not have. Source: "2012 Load Impact Evaluation of San Diego Gas & Electric's
Peak Time Rebate Program", 7.2.1.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask, gaps_as_zero, ratio
from negawatt.methods.ex_ante.replicates import jackknife_moves, with_variants
from negawatt.methods.groups import add_up, indicator
from negawatt.methods.least_squares import solve_normal_equations
from negawatt.methods.weather import cooling_degree_hours, heating_degree_hours

Fitted = dict[str, Array]
"""A model's arrays, each with the unit as its first axis."""

BLOCKS = 8
"""Weeks are dealt into this many blocks for the jackknife, alike in every LCA."""
_HEATING_BASE_F = 60.0
# On hotter days more air conditioners already run flat out, so load climbs more slowly.
_HOT_DAY_F = 80.0
_FEWEST_DAYS_A_MONTH = 5
_FEWEST_DAYS_A_SLOPE = 8
_LEAST_SPREAD_F = 0.5
_UNITS_AT_ONCE = 16
_SWEEPS = 30


def degree_terms(temp_f: Array) -> Array:
    """`... x 24 x 4` from `... x 24`: the hour's cooling degrees, and three terms in the day's mean temperature."""
    mean_f = np.broadcast_to(temp_f.mean(axis=-1, keepdims=True), temp_f.shape)
    terms = (
        cooling_degree_hours(temp_f),
        cooling_degree_hours(mean_f),
        heating_degree_hours(mean_f, _HEATING_BASE_F),
        cooling_degree_hours(mean_f, _HOT_DAY_F),
    )
    return np.stack(terms, axis=-1)


def steady_mean_kw(sum_kw: Array, own_kw: Array, present: Mask, unit: Integers, weight: Array) -> Array:
    """`unit x date x 24` mean load of all of a unit's customers, whoever happens to have readings that day.

    These are the date effects of a model with customer and date effects. `sum_kw` is the weighted sum over the
    customers `present` on each date, and `own_kw` is each customer's mean over its own dates.
    """
    units, dates = sum_kw.shape[:2]
    members = indicator(unit, units, weight)
    weight_present = add_up(members, present * 1.0)[..., None]
    customer, day = np.nonzero(~present)
    gaps = sparse.csr_array((np.ones(len(day)), (customer, unit[customer] * dates + day)), (len(unit), units * dates))
    mean_kw = ratio(sum_kw, weight_present)
    for _ in range(_SWEEPS if gaps.nnz else 0):
        known_kw = gaps_as_zero(mean_kw)
        on_own_days = (known_kw.sum(axis=1)[unit] - gaps @ known_kw.reshape(-1, HOURS)) / present.sum(axis=1)[:, None]
        offset_kw = own_kw - on_own_days
        offset_kw -= ratio(add_up(members, offset_kw), members.sum(axis=1)[:, None])[unit]
        absent_kw = (gaps.T @ (weight[:, None] * offset_kw)).reshape(sum_kw.shape)
        mean_kw = ratio(sum_kw + absent_kw, weight_present)
        if np.abs(gaps_as_zero(mean_kw) - known_kw).max() < 1e-7:
            break
    return mean_kw


def fit_reference(kw: Array, temp_f: Array, dates: Dates) -> Fitted:
    """Fits `unit x date x 24` loads and temperatures. A date with any gap is skipped, and each unit needs one."""
    chunks = [
        _fit(kw[first : first + _UNITS_AT_ONCE], temp_f[first : first + _UNITS_AT_ONCE], dates)
        for first in range(0, len(kw), _UNITS_AT_ONCE)
    ]
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def reference_kw(fitted: Mapping[str, Array], temp_f: Array, month: int) -> Array:
    """`unit x 24 x variant` loads on a weekday with `unit x 24` temperatures."""
    kw: Array = fitted["level_kw"][:, month - 1] + np.einsum("uht,uhtv->uhv", degree_terms(temp_f), fitted["slopes"])
    # Only those who have been seen to export can fall below zero.
    return np.where(fitted["lowest_kw"][:, None, None] < 0, kw, kw.clip(0))


def outside_temperatures(fitted: Mapping[str, Array], temp_f: Array) -> Mask:
    """Whether each `unit x 24` temperature is beyond those fitted for its hour."""
    return (temp_f < fitted["lowest_f"]) | (temp_f > fitted["highest_f"])


def _fit(kw: Array, temp_f: Array, dates: Dates) -> Fitted:
    known = ~np.isnan((kw + temp_f).sum(axis=2))
    month = dates.astype("datetime64[M]").astype(int) % 12
    days_in_month = known @ np.eye(12)[month]
    stand_in = nearest_fitted_month(days_in_month)
    degrees = degree_terms(temp_f)
    values = np.concatenate([np.ones((*kw.shape, 1)), degrees, kw[..., None]], axis=-1)
    values = np.where(known[..., None, None], values, 0)

    block = (dates.astype(int) + 3) // 7 % BLOCKS  # Weeks start on Monday.
    kept = np.vstack([np.ones(len(dates)), block != np.arange(BLOCKS)[:, None]])
    in_month = stand_in[:, None, month] == np.arange(12)[:, None]
    sums = np.einsum("vd,umd,udhi->uvmhi", kept, in_month * 1.0, values, optimize=True)
    products = np.einsum("vd,udhij->uvhij", kept, values[..., 1:, None] * values[..., None, 1:], optimize=True)
    means = ratio(sums[..., 1:], sums[..., :1])
    within = products - np.einsum("uvmhi,uvmhj->uvhij", sums[..., 1:], gaps_as_zero(means))

    # A slope from a few mild days would be carried far beyond them.
    spread = np.diagonal(within[:, 0], axis1=-2, axis2=-1)[..., :-1] / known.sum(axis=1)[:, None, None]
    supported = ((values[..., 1:-1] >= 1).sum(axis=1) >= _FEWEST_DAYS_A_SLOPE) & (spread >= _LEAST_SPREAD_F**2)
    scale = np.diagonal(products, axis1=-2, axis2=-1)[..., :-1]
    slopes = solve_normal_equations(within[..., :-1, :-1], within[..., :-1, -1], supported[:, None], scale)
    means = np.where(np.isnan(means), means[:, :1], means)
    level_kw = means[..., -1] - np.einsum("uvmht,uvht->uvmh", means[..., :-1], slopes)
    level_kw = np.take_along_axis(level_kw, stand_in[:, None, :, None], axis=2)
    return {
        "level_kw": _with_jackknife(level_kw),
        "slopes": _with_jackknife(slopes),
        "days_in_month": days_in_month,
        "mean_kw": np.mean(kw, axis=(1, 2), where=known[..., None]),
        "lowest_kw": np.min(kw, axis=(1, 2), where=known[..., None], initial=np.inf),
        "lowest_f": np.min(temp_f, axis=1, where=known[..., None], initial=np.inf),
        "highest_f": np.max(temp_f, axis=1, where=known[..., None], initial=-np.inf),
    }


def nearest_fitted_month(days_in_month: Array) -> Integers:
    """`unit x 12`: the month whose level each month takes. That is its own, if it has enough days."""
    enough = days_in_month >= np.minimum(_FEWEST_DAYS_A_MONTH, days_in_month.max(axis=1, keepdims=True))
    apart = np.abs(np.arange(12) - np.arange(12)[:, None])
    nearest: Integers = np.where(enough[:, None], np.minimum(apart, 12 - apart), 12).argmin(axis=2)
    return nearest


def _with_jackknife(fits: Array) -> Array:
    """From `unit x fit x ...`, where the first fit has every block."""
    fits = np.moveaxis(fits, 1, -1)
    return with_variants(fits[..., 0], jackknife_moves(fits[..., 1:]))
