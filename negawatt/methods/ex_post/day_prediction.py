"""Predicts a customer's day from its other days, by a ridge regression across customers who had no event."""

from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.other_days import harshest_days, nearest_days

_BLOCK_HOURS = 3
_BLOCKS = HOURS // _BLOCK_HOURS
_FEATURE_SETS = 3
# The ridge is a prior on each slope: about this large for the same time of day, and a small part of that for others.
_TYPICAL_SLOPE = 0.3
_SHARE_FOR_OTHER_HOURS = 0.15
_FEWEST_HOURS_TO_FIT = 20
_TINY_KW2 = 1e-12


def _slope_variances() -> Array:
    """`predicted block x feature`."""
    apart = np.abs(np.arange(_BLOCKS)[:, None] - np.arange(_BLOCKS))
    closeness = np.exp(-(np.minimum(apart, _BLOCKS - apart) ** 2))
    slope = _TYPICAL_SLOPE * (_SHARE_FOR_OTHER_HOURS + (1 - _SHARE_FOR_OTHER_HOURS) * closeness)
    return np.tile(slope**2, _FEATURE_SETS)


_SLOPE_VARIANCES = _slope_variances()


@dataclass(frozen=True)
class Predictors:
    """A date to predict, and the dates that it is predicted from, as positions in a design's dates."""

    date: int
    compared: Integers
    harshest: Integers
    nearest: Integers

    @classmethod
    def of(cls, design: Design, date: int, mean_f: Array) -> "Predictors":
        """A comparison day takes the comparison days of the nearest event that it serves, less itself."""
        owners = np.flatnonzero((design.slots == date).any(axis=1))
        owner = owners[np.abs(design.dates[design.slots[owners, 0]] - design.dates[date]).argmin()]
        compared = design.slots[owner][design.fitted_slots[owner]]
        allowed = design.is_ordinary & ~(design.is_extreme & design.holds_out)
        harshest = harshest_days(design.dates, allowed, date, mean_f, design.days[owner].is_cold)
        return cls(date, compared[compared != date], harshest, nearest_days(design.dates, allowed, date))


class DayPredictor:
    """Fits on controls, and predicts for them and for participants alike."""

    def __init__(self, kw: Array, uses: Array, is_compared: Mask) -> None:
        """`kw` is `meter x date x 24`. `uses` is each meter's weight as a control, and zero for a participant."""
        by_date = np.ascontiguousarray(kw.swapaxes(0, 1), float)
        self._is_gap = np.isnan(by_date)
        self._gappy = np.flatnonzero(self._is_gap.any(axis=(0, 2)))
        self._gaps = self._is_gap[:, self._gappy] * 1.0
        by_date[self._is_gap] = 0
        self._kw = by_date
        compared = np.flatnonzero(is_compared)
        variance = mean_of_known(self._mean_kw(compared, self._kw[compared] ** 2) - self._mean_kw(compared) ** 2, 1)
        # Large and erratic customers would otherwise decide every slope.
        typical = np.median(gaps_as_zero(variance[uses > 0])) + _TINY_KW2
        self._weight = gaps_as_zero(uses / (variance.clip(0) + typical))

    def residual_kw(self, days: Predictors) -> Array:
        """`meter x 24` load less its prediction; a gap where either is unknown."""
        usual_kw = self._mean_kw(days.compared)
        change_kw = np.where(self._is_gap[days.date], np.nan, self._kw[days.date] - usual_kw)
        is_known = ~np.isnan(change_kw)
        weight = self._weight * (is_known.sum(axis=1) >= _FEWEST_HOURS_TO_FIT)
        if not weight.any():
            return change_kw
        departures = (self._mean_kw(each) - usual_kw for each in (days.harshest, days.nearest))
        features = np.hstack([_block_means(gaps_as_zero(kw)) for kw in (usual_kw, *departures)])
        return change_kw - ridge_predictions(features, gaps_as_zero(change_kw), weight)

    def _mean_kw(self, dates: Integers, values: Array | None = None) -> Array:
        """`meter x 24`, over the dates that have readings."""
        if not len(dates):
            return np.full(self._kw.shape[1:], np.nan)
        total = np.zeros(self._kw.shape[1:])
        for position, date in enumerate(dates):
            total += self._kw[date] if values is None else values[position]
        mean_kw = total / len(dates)
        mean_kw[self._gappy] = ratio(total[self._gappy], len(dates) - self._gaps[dates].sum(axis=0))
        return mean_kw


def _block_means(kw: Array) -> Array:
    return np.asarray(kw @ np.repeat(np.eye(_BLOCKS) / _BLOCK_HOURS, _BLOCK_HOURS, axis=0))


def ridge_predictions(features: Array, kw: Array, weight: Array) -> Array:
    """`meter x 24` predictions of `kw` from three sets of eight three-hour means, fitted on the meters with weight."""
    share = weight / weight.sum()
    features, mean_kw = features - share @ features, share @ kw
    # A control that is matched twice counts for more, but it is still one customer's evidence.
    weighted = features.T * (share / (share @ share))
    penalty = (share @ _block_means(kw - mean_kw) ** 2 + _TINY_KW2)[:, None] / _SLOPE_VARIANCES
    xtx = weighted @ features
    xtx = xtx + (penalty + _TINY_KW2 * np.trace(xtx))[:, :, None] * np.eye(len(xtx))
    slopes = np.linalg.solve(xtx, (weighted @ kw).reshape(-1, _BLOCKS, _BLOCK_HOURS).swapaxes(0, 1))
    return np.asarray(mean_kw + features @ slopes.swapaxes(0, 1).reshape(-1, HOURS))
