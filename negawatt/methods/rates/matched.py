"""A rate's impact from matched controls: a difference in differences against the same month before the move.

    change = load - growth x load in the baseline month
    impact = mean change of the controls - mean change of the participants

Changes are first cleared of what the matching features predict, after Abadie and Imbens's bias correction.
`growth` is the pool's own ratio between the two months, so a gap that matching leaves grows with the weather and the
trend. Controls that were matched on a month's noise would drift back to their usual load afterwards, and that would
pass for an impact. So odd months are measured with controls matched on even ones, and even months the other way round.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from negawatt.arrays import Array, Integers, Mask, mean_of_known, ratio
from negawatt.methods.groups import add_up, indicator
from negawatt.methods.matching import nearest_controls
from negawatt.methods.rates.comparison import BASELINE_KIND, Contrast, Estimate, Gap, Homes, weighted_mean
from negawatt.methods.rates.months import NEAR_PEAK, WEEKDAY, WEEKEND

_LEAST_SHARE_OF_MONTHS = 0.75
_FEWEST_FOR_OWN_GROWTH = 30
_GROWTH_LIMITS = (0.5, 2.0)
_BLOCKS = 6
_HOMES_A_FEATURE = 20
_SMALLEST_KW = 1e-3


@dataclass(frozen=True)
class Matched:
    """Participants and their controls."""

    homes: Homes
    months_before: Integers
    """For each home, the months with readings in the year before its move."""
    control: Integers
    """`half x home x rank`: the controls for even and for odd months, or -1."""
    fell_back: Mask
    """Whether each home had too few controls in its stratum."""
    features: dict[tuple[np.datetime64, int], Array]
    """By month of the move and half: the `home x feature` values that were matched on, with gaps for other homes."""

    @classmethod
    def of(cls, homes: Homes, strata: Integers, count: int, distance: str, fewest_months: int) -> "Matched":
        """Matches those who moved in each month on the year before it, among the homes that never moved."""
        half, has_month = homes.months.astype(int) % 2, homes.known[..., WEEKDAY] & homes.known[..., WEEKEND]
        control = np.full((2, len(strata), count), -1)
        months_before, fell_back = np.zeros(len(strata), int), np.zeros(len(strata), bool)
        features = {}
        for moved in np.unique(homes.moved[~np.isnat(homes.moved)]):
            movers, window = homes.moved == moved, homes.year_before(moved)
            months_before[movers] = has_month[movers][:, window].sum(axis=1)
            movers &= months_before >= fewest_months
            window = window[has_month[movers][:, window].any(axis=0)]
            # A control is of no use unless it has readings after the move too.
            is_usable = np.isnat(homes.moved) & homes.known[:, homes.months >= moved].any(axis=(1, 2))
            is_usable &= has_month[:, window].sum(axis=1) >= _LEAST_SHARE_OF_MONTHS * len(window)
            for measured in (0, 1):
                others = window[half[window] != measured]
                is_described = has_month[:, others].any(axis=1)
                cases, pool = np.flatnonzero(movers & is_described), np.flatnonzero(is_usable & is_described)
                if len(cases) and len(pool):
                    own, theirs = np.split(_features(homes, np.concatenate([cases, pool]), others), [len(cases)])
                    found = nearest_controls(own, theirs, strata[cases], strata[pool], count, distance)
                    control[measured, cases, : found.control.shape[1]] = pool[found.control]
                    fell_back[cases] |= found.fell_back
                    features[moved, measured] = values = np.full((len(strata), own.shape[1]), np.nan, np.float32)
                    values[cases], values[pool] = own, theirs
        return cls(homes, months_before, control, fell_back, features)

    def baselines(self, month: int, day_type: int) -> Integers:
        """Each home's baseline month for a month that it spent on the rate, or -1.

        It is the same month of the year before the move. Only if most participants lack that is it the month of the
        nearest temperature, among those that the controls were not matched on.
        """
        homes, baseline = self.homes, np.full(len(self.homes.moved), -1)
        half = int(homes.months[month].astype(int) % 2)
        rows = np.flatnonzero(
            (homes.on_rate[:, month, day_type] == 1) & homes.known[:, month, day_type] & (self.control[half, :, 0] >= 0)
        )
        if not len(rows):
            return baseline
        ago, apart = (
            (homes.moved[rows, None] - homes.months).astype(int),
            (homes.months[month] - homes.months).astype(int),
        )
        usable = (ago >= 1) & (ago <= 12) & (apart % 2 == 0) & homes.known[rows, :, BASELINE_KIND[day_type]]
        is_same = usable & (apart % 12 == 0)
        if is_same.any(axis=1).mean() > 0.5:
            usable = is_same
        unlike = np.where(is_same, -1, np.nan_to_num(np.abs(homes.temp_f - homes.temp_f[month]), nan=1e3))
        baseline[rows] = np.where(usable.any(axis=1), np.where(usable, unlike, np.inf).argmin(axis=1), -1)
        return baseline

    def contrast(self, month: int, day_type: int) -> Contrast:
        homes, baseline = self.homes, self.baselines(month, day_type)
        half, kind = int(homes.months[month].astype(int) % 2), BASELINE_KIND[day_type]
        pairs = []
        for before in np.unique(baseline[baseline >= 0]):
            change_kw = _change_kw(homes, homes.kw[:, month, day_type], homes.kw[:, before, kind])
            for moved in np.unique(homes.moved[baseline == before]):
                cases = np.flatnonzero((baseline == before) & (homes.moved == moved))
                unexplained_kw = _unexplained_kw(change_kw, self.features[moved, half], np.isnat(homes.moved))
                pairs.append(_Pairs.of(cases, self.control[half], unexplained_kw))
        return lambda members: _estimate(pairs, homes.weight * members)

    def gaps(self) -> Iterator[Gap]:
        """The trend in the gap to the controls over the year before the move, in months they were not matched on."""
        homes, half = self.homes, self.homes.months.astype(int) % 2
        is_matched = (self.control[0, :, 0] >= 0) & (self.control[1, :, 0] >= 0)
        pairs: tuple[list[_Pairs], list[_Pairs]] = ([], [])
        load_kw = np.zeros((len(is_matched), 2))
        for moved in np.unique(homes.moved[is_matched]):
            movers, window = np.flatnonzero(is_matched & (homes.moved == moved)), homes.year_before(moved)
            window = window[homes.known[movers][:, window, WEEKDAY].mean(axis=0) > 0.5]
            if len(window) < 4 or len(set(half[window])) < 2:
                continue
            weights, kw = homes.drift_weights(window, half[window]), homes.weekday_kw[:, window]
            load_kw[movers] = mean_of_known(np.abs(kw[movers]), 1)
            # As in the impact, a gap that only grows with the pool's load is no drift.
            pool_kw = mean_of_known(np.abs(kw[np.isnat(homes.moved)]), 0)
            kw = kw * np.nan_to_num(ratio(mean_of_known(pool_kw, 0), pool_kw), nan=1)
            for each in (0, 1):
                own = half[window] == each
                pairs[each].append(_Pairs.of(movers, self.control[each], weights[own] @ kw[:, own]))
        even, odd = (_estimate(each, homes.weight) for each in pairs)
        if even and odd:
            error_kw = np.zeros_like(load_kw)
            for found in (even, odd):
                error_kw[found.homes] += found.error_kw
            weight = homes.weight[even.measured]
            mean_kw = np.average(load_kw[even.measured], axis=0, weights=weight)
            gap_kw, variance = -even.impact_kw - odd.impact_kw, (error_kw**2).sum(axis=0)
            yield Gap("trend", float(weight.sum()), mean_kw, gap_kw, variance, even.freedom)


def _features(homes: Homes, rows: Integers, months: Integers) -> Array:
    """Weekday load by time of day and in the peak, weekend load, and load in the hottest and coldest of some months."""
    weekday_kw, weekend_kw = (homes.kw[rows[:, None], months, kind] for kind in (WEEKDAY, WEEKEND))
    blocks_kw = weekday_kw.reshape(len(rows), len(months), _BLOCKS, -1).mean(axis=3)
    high_kw = homes.kw[rows[:, None], months, NEAR_PEAK][..., homes.peak_hours].mean(axis=2, keepdims=True)
    usual_kw = homes.weekday_kw[rows[:, None], months]
    high_kw = np.where(np.isnan(high_kw), usual_kw[..., :1], high_kw)
    kw = np.concatenate([usual_kw, high_kw, blocks_kw, weekend_kw.mean(axis=2, keepdims=True)], axis=2)
    # A missing month is the home's usual distance from everyone's mean.
    typical_kw = mean_of_known(kw, 0)
    kw = np.where(np.isnan(kw), typical_kw + mean_of_known(kw - typical_kw, 1)[:, None], kw)
    by_heat = np.argsort(homes.temp_f[months], kind="stable")
    mean_kw = kw.mean(axis=1)
    return np.column_stack([2 * mean_kw[:, 0], mean_kw[:, 3:], kw[:, by_heat[-1], :3], kw[:, by_heat[0], :2]])


def _change_kw(homes: Homes, after_kw: Array, before_kw: Array) -> Array:
    """`home x 24` load, less its baseline grown as the pool at its weather station grew."""
    pool = np.flatnonzero(np.isnat(homes.moved) & ~np.isnan(after_kw[:, 0] + before_kw[:, 0]))
    stations = indicator(homes.station[pool], homes.station.max() + 1)
    after, before = (add_up(stations, np.abs(kw[pool])) for kw in (after_kw, before_kw))
    is_enough = stations.sum(axis=1)[:, None] >= _FEWEST_FOR_OWN_GROWTH
    growth = np.where(is_enough, ratio(after, before), ratio(after.sum(axis=0), before.sum(axis=0)))
    return np.asarray(after_kw - np.nan_to_num(growth, nan=1).clip(*_GROWTH_LIMITS)[homes.station] * before_kw)


def _unexplained_kw(change_kw: Array, features: Array, is_pool: Mask) -> Array:
    """Less what the features predict in the pool, if it is large enough to tell.

    Matches are never exact. Without this, participants who cool more than their controls would seem to save less
    whenever it is hotter than it was in the baseline.
    """
    pool = np.flatnonzero(is_pool & ~np.isnan(change_kw[:, 0] + features[:, 0]))
    if len(pool) < _HOMES_A_FEATURE * features.shape[1]:
        return change_kw
    terms = features - features[pool].mean(axis=0, dtype=float)
    # Noise grows with load, and a few very large customers should not set the slopes.
    size_kw = np.abs(features[pool]).mean(axis=1)
    own = np.column_stack([terms[pool], np.ones(len(pool))])
    weighted = own.T / np.maximum(size_kw + np.median(size_kw), _SMALLEST_KW) ** 2
    slopes = np.linalg.lstsq(weighted @ own, weighted @ change_kw[pool], rcond=1e-8)[0]
    return np.asarray(change_kw - terms @ slopes[:-1])


@dataclass(frozen=True)
class _Pairs:
    """Participants who share a baseline, their controls, and the changes of both."""

    cases: Integers
    case_kw: Array
    controls: Integers
    control_kw: Array
    shares: sparse.csr_array
    """`case x control`. A control with a gap passes its share to the case's others."""

    @classmethod
    def of(cls, cases: Integers, control: Integers, change_kw: Array) -> "_Pairs":
        known = ~np.isnan(change_kw[:, 0])
        usable = (control[cases] >= 0) & known[control[cases]] & known[cases, None]
        cases, usable = cases[usable.any(axis=1)], usable[usable.any(axis=1)]
        controls, column = np.unique(control[cases][usable], return_inverse=True)
        row = np.nonzero(usable)[0]
        shares = sparse.csr_array((1 / usable.sum(axis=1)[row], (row, column)), shape=(len(cases), len(controls)))
        return cls(cases, change_kw[cases].astype(np.float32), controls, change_kw[controls].astype(np.float32), shares)


def _estimate(pairs: list[_Pairs], weight: Array) -> Estimate | None:
    """A control counts once, with the weight of all its uses, so using it again does not make it surer."""
    if not any(weight[each.cases].any() for each in pairs):
        return None
    sides = (
        [(each.cases, each.case_kw, weight[each.cases]) for each in pairs],
        [(each.controls, each.control_kw, weight[each.cases] @ each.shares) for each in pairs],
    )
    (cases, case_kw, case_error), (controls, control_kw, control_error) = map(_side, sides)
    used, position = np.unique(np.concatenate([cases, controls]), return_inverse=True)
    error_kw = add_up(indicator(position, len(used)), np.vstack([-case_error, control_error]))
    return Estimate(control_kw - case_kw, cases, used, error_kw)


def _side(parts: list[tuple[Integers, Array, Array]]) -> tuple[Integers, Array, Array]:
    homes, kw, weight = map(np.concatenate, zip(*parts, strict=True))
    return homes[weight > 0], *weighted_mean(kw[weight > 0], weight[weight > 0])
