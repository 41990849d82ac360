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
    totals over those counted, and variances are of those totals.
    """
    shape, first = (len(year.months.starts), len(DAY_TYPES)), len(homes.months) - len(year.months.starts)
    weight, hour_weights = homes.weight * members, year.hour_weights()
    sums: Sums = {name: np.zeros(shape) for name in ("counted", "meters", "freedom")}
    sums |= {name: np.zeros((*shape, HOURS)) for name in ("temp_f", "observed_kw", "impact_kw", "hour_variance")}
    sums["customers"] = np.tensordot(weight, homes.on_rate[:, first:], 1)
    errors = np.zeros((len(weight), *shape, hour_weights.shape[-1]), np.float32)
    for at in np.ndindex(shape):
        month, day_type, customers = first + at[0], at[1], sums["customers"][at]
        if found := contrasts[at[0]][day_type](members):
            on_rate, kw = homes.on_rate[:, month, day_type], homes.kw[:, month, day_type]
            metered = np.union1d(found.measured, np.flatnonzero(members & (on_rate == 1) & ~np.isnan(kw[:, 0])))
            share = weight * on_rate
            # Those who could not be measured, such as new accounts, are given the same percent impact.
            size_kw = [
                np.average(np.abs(kw[rows]).mean(axis=1), weights=share[rows]) for rows in (metered, found.measured)
            ]
            scale = customers * (size_kw[0] / size_kw[1] if size_kw[1] else 1)
            # Those who were on the rate for part of the month showed only that part of its impact.
            unseen = 1 - np.average(on_rate[metered], weights=share[metered])
            sums["counted"][at], sums["meters"][at], sums["freedom"][at] = customers, len(found.measured), found.freedom
            station_f = temp_f[homes.station[metered], month, day_type]
            sums["temp_f"][at] = customers * mean_of_known(station_f, 0, share[metered, None])
            sums["impact_kw"][at] = scale * found.impact_kw
            sums["observed_kw"][at] = customers * np.average(kw[metered], 0, share[metered])
            sums["observed_kw"][at] -= unseen * sums["impact_kw"][at]
            sums["hour_variance"][at] = scale**2 * (found.error_kw**2).sum(axis=0)
            errors[found.homes, *at] = scale * found.error_kw @ hour_weights[at]
    # A home's errors in different months and hours are added before they are squared, since they go together.
    used = np.flatnonzero(errors.any(axis=(1, 2, 3)))
    pieces = np.array_split(used, len(used) // _HOMES_AT_ONCE + 1)
    sums["span_variance"] = np.sum([(year.over_spans(errors[rows]) ** 2).sum(axis=0) for rows in pieces], axis=0)
    return sums | {"winners": _winners(homes, year, sums, weight)}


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
