"""Predicts a customer's day from its other days, by a ridge regression across customers who had no event."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.other_days import harshest_days, nearest_days
from negawatt.methods.weather import Weather

_BLOCK_HOURS = 3
_BLOCKS = HOURS // _BLOCK_HOURS
_HOURS_TO_BLOCKS = np.repeat(np.eye(_BLOCKS) / _BLOCK_HOURS, _BLOCK_HOURS, axis=0)
_FEATURE_SETS = 3
# The ridge is a prior on each slope: about this large for the same time of day, and a small part of that for others.
_TYPICAL_SLOPE = 0.3
_SHARE_FOR_OTHER_HOURS = 0.15
_FEWEST_HOURS_TO_FIT = 20
_TINY_KW2 = 1e-12
_FEWEST_FOR_OWN_FIT = 30
_MOST_PARTICIPANT_DAYS_A_FIT = 150_000


def _slope_variances() -> Array:
    """`predicted block x feature`."""
    apart = np.abs(np.arange(_BLOCKS)[:, None] - np.arange(_BLOCKS))
    closeness = np.exp(-(np.minimum(apart, _BLOCKS - apart) ** 2))
    slope = _TYPICAL_SLOPE * (_SHARE_FOR_OTHER_HOURS + (1 - _SHARE_FOR_OTHER_HOURS) * closeness)
    return np.tile(slope**2, _FEATURE_SETS)


_SLOPE_VARIANCES = _slope_variances()


def fitted_together(station: Integers, dates: int, *, mixed: bool = False) -> Iterator[Integers]:
    """The positions of the participants in each regression: those of a station, or of all the small stations.

    A large station is cut into even parts, whatever the memory setting, so that results never depend on it. With
    `mixed`, customers go to the parts at random, so that each has every kind even if their ids run in blocks.
    """
    group = np.where(np.bincount(station)[station] >= _FEWEST_FOR_OWN_FIT, station, -1)
    for each in np.unique(group):
        members = np.flatnonzero(group == each)
        parts = -(-len(members) * dates // _MOST_PARTICIPANT_DAYS_A_FIT)
        if mixed and parts > 1:
            members = np.random.default_rng(0).permutation(members)
        yield from map(np.sort, np.array_split(members, parts))


def mean_temperature_f(weather: Weather, station: Integers) -> Array:
    """Each date's mean temperature where some customers are."""
    return mean_of_known(weather.temp_f, (0, 2), np.bincount(station, minlength=len(weather.stations))[:, None, None])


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
        variance = mean_of_known(self.mean_kw(compared, self._kw[compared] ** 2) - self.mean_kw(compared) ** 2, 1)
        # Large and erratic customers would otherwise decide every slope.
        typical = np.median(gaps_as_zero(variance[uses > 0])) + _TINY_KW2
        self._weight = gaps_as_zero(uses / (variance.clip(0) + typical))

    def residual_kw(self, days: Predictors, folds: int = 1, among: Mask | None = None) -> Array:
        """`meter x 24` load less its prediction; a gap where either is unknown.

        With several `folds`, no meter helps to fit its own slopes, and the residuals keep their common mean. The fit
        may then include customers who had the event. `among` limits the fit to some of the meters.
        """
        usual_kw = self.mean_kw(days.compared)
        change_kw = np.where(self._is_gap[days.date], np.nan, self._kw[days.date] - usual_kw)
        is_known = ~np.isnan(change_kw)
        weight = self._weight * (is_known.sum(axis=1) >= _FEWEST_HOURS_TO_FIT) * (True if among is None else among)
        if not weight.any():
            return change_kw
        departures = (self.mean_kw(each) - usual_kw for each in (days.harshest, days.nearest))
        features = np.hstack([_block_means(gaps_as_zero(kw)) for kw in (usual_kw, *departures)])
        known_kw, fold = gaps_as_zero(change_kw), np.arange(len(weight)) % folds
        if folds == 1:
            centred = features - np.average(features, 0, weight)
            return change_kw - np.average(known_kw, 0, weight) - centred @ ridge_slopes(features, known_kw, weight)
        for own in (fold == each for each in range(folds)):
            if weight[~own].any():
                slopes = ridge_slopes(features[~own], known_kw[~own], weight[~own])
                change_kw[own] -= (features[own] - features.mean(axis=0)) @ slopes
        return change_kw

    def mean_kw(self, dates: Integers, values: Array | None = None) -> Array:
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
    return np.asarray(kw @ _HOURS_TO_BLOCKS)


def ridge_slopes(features: Array, kw: Array, weight: Array) -> Array:
    """`feature x 24` slopes of `meter x 24` loads on three sets of eight three-hour means, with a free intercept."""
    share = weight / weight.sum()
    features, mean_kw = features - share @ features, share @ kw
    # A control that is matched twice counts for more, but it is still one customer's evidence.
    weighted = features.T * (share / (share @ share))
    penalty = (share @ _block_means(kw - mean_kw) ** 2 + _TINY_KW2)[:, None] / _SLOPE_VARIANCES
    xtx = weighted @ features
    xtx = xtx + (penalty + _TINY_KW2 * np.trace(xtx))[:, :, None] * np.eye(len(xtx))
    slopes = np.linalg.solve(xtx, (weighted @ kw).reshape(-1, _BLOCKS, _BLOCK_HOURS).swapaxes(0, 1))
    return np.asarray(slopes.swapaxes(0, 1).reshape(-1, HOURS))
