"""Turns a design's estimates into sums for each reporting group. LCAs share no homes, so their sums add."""

from collections.abc import Sequence

import numpy as np

from negawatt.arrays import HOURS, Array, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.groups import Sums
from negawatt.methods.rates.comparison import Contrast, Homes
from negawatt.methods.rates.months import DAY_TYPES, WEEKDAY, WEEKEND
from negawatt.methods.rates.tariff import NEW_USD, REPRICED_USD, RateYear

_HOMES_AT_ONCE = 5000


def group_sums(
    homes: Homes, year: RateYear, contrasts: Sequence[Sequence[Contrast]], temp_f: Array, members: Mask
) -> Sums:
    """One group's sums. `contrasts` is by month of the year and day type; `temp_f` is by station, month and kind.

    `customers` were on the rate, and `counted` are the same where there is an estimate. Loads and temperatures are
    totals over those counted. Each `_variance` ends in two terms: the variance, and the sum of the squares of its
    parts, which tells how few homes it rests on.
    """
    shape, first = (len(year.months.starts), len(DAY_TYPES)), len(homes.months) - len(year.months.starts)
    weight, hour_weights = homes.weight * members, year.hour_weights()
    sums = {name: np.zeros(shape) for name in ("counted", "meters")}
    sums |= {name: np.zeros((*shape, HOURS)) for name in ("temp_f", "observed_kw", "impact_kw")}
    sums |= {"customers": np.tensordot(weight, homes.on_rate[:, first:], 1), "hour_variance": np.zeros((*shape, HOURS, 2))}
    errors = np.zeros((len(weight), *shape, hour_weights.shape[-1]), np.float32)
    for at in np.ndindex(shape):
        month, day_type, customers = first + at[0], at[1], sums["customers"][at]
        if found := contrasts[at[0]][day_type](members):
            rows = found.measured
            share = (weight[rows] * homes.on_rate[rows, month, day_type])[:, None]
            # Those who were on the rate for part of the month showed only that part of its impact.
            unseen = 1 - np.average(homes.on_rate[rows, month, day_type], weights=share[:, 0])
            observed_kw = mean_of_known(homes.kw[rows, month, day_type], 0, share) - unseen * found.impact_kw
            sums["counted"][at], sums["meters"][at] = customers, len(rows)
            sums["temp_f"][at] = customers * mean_of_known(temp_f[homes.station[rows], month, day_type], 0, share)
            sums["observed_kw"][at], sums["impact_kw"][at] = customers * observed_kw, customers * found.impact_kw
            sums["hour_variance"][at] = variance_terms(customers * found.error_kw)
            errors[found.homes, *at] = customers * found.error_kw @ hour_weights[at]
    # A home's errors in different months and hours are added before they are squared, since they go together.
    used = np.flatnonzero(errors.any(axis=(1, 2, 3)))
    pieces = np.array_split(used, len(used) // _HOMES_AT_ONCE + 1)
    sums["span_variance"] = np.sum([variance_terms(year.over_spans(errors[rows])) for rows in pieces], axis=0)
    return sums | {"winners": _winners(homes, year, sums, weight)}


def variance_terms(errors: Array) -> Array:
    """From each home's part in some errors, on the first axis."""
    squares = errors**2
    return np.stack([squares.sum(axis=0), (squares**2).sum(axis=0)], axis=-1)


def _winners(homes: Homes, year: RateYear, sums: Sums, weight: Array) -> Array:
    """`span x 5` customers: billed; paying less and more from the rate alone; and less and more after responding.

    One home's response cannot be measured, so each is given the group's, in proportion to its use.
    """
    kinds, first = [WEEKDAY, WEEKEND], len(homes.months) - len(year.months.starts)
    rows = np.flatnonzero((weight > 0) & ~np.isnat(homes.moved) & year.has_prices)
    prices = year.hour_weights()[:, kinds][..., [REPRICED_USD, NEW_USD]]
    change_usd, is_billed = np.zeros((len(rows), len(prices), 2)), np.zeros((len(rows), len(prices)))
    for month in np.flatnonzero((sums["counted"][:, kinds] > 0).all(axis=1)):
        whole = (homes.on_rate[rows, first + month][:, kinds] == 1) & homes.known[rows, first + month][:, kinds]
        billed = np.flatnonzero(whole.all(axis=1))
        kw = homes.kw[rows[billed], first + month][:, kinds].astype(float)
        size_kw = np.abs(kw).mean(axis=(1, 2))
        size = gaps_as_zero(ratio(size_kw, mean_of_known(size_kw, 0, weight[rows[billed]])))
        impact_kw = sums["impact_kw"][month, kinds] / sums["counted"][month, kinds, None]
        repriced_usd, response_usd = np.tensordot(impact_kw, prices[month], 2)
        alone_usd = np.tensordot(kw, prices[month, ..., 0], 2) + size * repriced_usd + year.added_usd_per_month
        change_usd[billed, month] = np.column_stack([alone_usd, alone_usd - size * response_usd])
        is_billed[billed, month] = 1
    spans = np.stack(list(year.spans.values()))
    alone, total = np.moveaxis(spans @ change_usd, -1, 0).round(6)
    sides = np.stack([is_billed @ spans.T > 0, alone < 0, alone > 0, total < 0, total > 0], axis=-1)
    return np.tensordot(weight[rows], sides, 1)
