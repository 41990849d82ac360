"""Learns from the summed load how to predict every customer's: which models to trust, and which hours to read."""

from dataclasses import dataclass, fields

import numpy as np

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.customer_regression import day_models, same_day
from negawatt.methods.customer_regression.day_models import MODELS, WITHOUT_WEATHER, Days, Features
from negawatt.methods.customer_regression.models import Calendar
from negawatt.methods.customer_regression.same_day import Mornings

BLEND = "all days"
"""Its name in the `model` column: it has no seasons, and takes weekdays and weekends together."""
_BLOCK_HOURS = 4
_LIKELIHOOD_SHARE = 0.5
_LEAST_WEIGHT = 0.05
_LEAST_SHARE_WITH_WEATHER = 0.1
# A rise that all event mornings share is taken for weather once it is this many standard errors, and fully at the next.
_RISE_TRUSTED_FROM, _RISE_TRUSTED_AT = 3.0, 5.0
# Variances and weights are learned on the placebo days too, so those err less than new days do, by about this much.
_NEW_DAY_ERROR = 1.12
_MORNINGS_OF_PRIOR = 6


@dataclass(frozen=True)
class Blend:
    """What is learned once a year, and applied to each customer."""

    variances: Array
    """`24 x model x part`."""
    odd_days: Array
    """`24 x model x date` extra noise."""
    weights: Array
    """Each model's share of the prediction."""
    error: Array
    """`date x 24` prediction less load for the average customer, over its size."""
    read_until: Array
    """For each event date, the first hour that is not read."""
    trusted_until: Array
    """The same, for the hours whose common departure counts too."""
    trust: Array
    """For each event date, the share of that common departure that counts."""
    event_weights: Array
    """Each event date's weight in what they have in common."""
    error_scale: Array
    """`date x 24` size of error to expect, in any unit. It grows with the weather, and beyond the weather seen."""
    shared_error: Array
    """`event date x 24` size of the error that events share, over that of a comparison day's."""

    def arrays(self) -> dict[str, Array]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


@dataclass(frozen=True)
class Evidence:
    """How a blend was arrived at. Loads are `model x date x 24`, for the average customer."""

    left_out_kw: Array
    """Predicted with each day left out in turn."""
    held_out_kw: Array
    """Predicted with the extreme days all left out."""
    moved_hours: int
    rise_kw: float
    """What a rise in event mornings, after customers may have been told, adds to the mean impact."""


@dataclass(frozen=True)
class Group:
    """A program's average customer."""

    calendar: Calendar
    days: Days
    features: Features
    """Averaged over stations."""
    kw: Array
    """`date x 24`. On event dates, of those who were called."""
    size_kw: float
    event_share: Array
    """`event date x 24`."""
    is_extreme: Mask
    mornings: Mornings
    is_partial: Mask
    """`date x 24`: event hours in which too few were called, or read, to stand for everyone."""

    @property
    def has_weather(self) -> Mask:
        """`date x 24`."""
        return ~np.isnan(self.features["cooling"][..., 0].T)

    @property
    def fitted(self) -> Mask:
        """`date x 24`."""
        is_clear = self.calendar.is_ordinary & ~np.isin(np.arange(len(self.kw)), self.calendar.event_days)
        return is_clear[:, None] & ~np.isnan(self.kw) & days_to_fit(self.has_weather)

    def learn(self, reads_same_day: bool | None = None) -> tuple[Blend, Evidence]:
        """With `reads_same_day` false no hour of an event day is read, and with true all unmoved hours are trusted."""
        variances, odd_days, likelihood = self._variances()
        left_out_kw, held_out_kw = np.empty((2, len(MODELS), *self.kw.shape))
        events, fitted = self.calendar.event_days, self.fitted
        own, shared = np.empty(left_out_kw.shape), np.empty((len(MODELS), len(events), HOURS))
        for hour in range(HOURS):
            features = {name: values[hour] for name, values in self.features.items()}
            precision = self.days.precision(features, variances[hour], odd_days[hour])
            both = np.stack([fitted[:, hour], fitted[:, hour] & ~self.is_extreme])
            predicted_kw = day_models.left_out_kw(precision, np.tile(self.kw[:, hour], (2, 1)), both)
            left_out_kw[..., hour], held_out_kw[..., hour] = predicted_kw.swapaxes(0, 1)
            covariance = day_models.error_covariance(precision, fitted[:, hour])
            own[..., hour] = np.diagonal(covariance, axis1=1, axis2=2) - odd_days[hour]
            between = covariance[:, events[:, None], events] * (1 - np.eye(len(events)))
            shared[..., hour] = between.sum(axis=2).clip(0) / max(len(events) - 1, 1)

        weights = self._weights(held_out_kw, likelihood)
        shares = model_shares(weights, self.has_weather)
        predicted_kw = (shares * left_out_kw).sum(axis=0)
        error_kw = np.where(fitted | np.isin(np.arange(len(self.kw)), events)[:, None], predicted_kw - self.kw, np.nan)
        scale, shared_error = self._error_sizes(shares, own, shared, left_out_kw - predicted_kw, error_kw)
        moved = same_day.moved_hours(error_kw, self.mornings, events, self._event_load_kw)
        until = (self.mornings.start - moved).clip(0) * (reads_same_day is not False)
        if np.isnan(error_kw[events]).all() and not reads_same_day:  # Nothing shows the later hours to be unmoved.
            until = np.minimum(until, self.mornings.told)
        error_kw[self.is_partial] = np.nan
        foreseen_kw, usual_kw = self._foreseen_kw(error_kw, until, scale)
        scale[events] *= _NEW_DAY_ERROR * _restlessness(foreseen_kw, usual_kw)

        # Customers who save all day look just like a model that is too high, so a common fall is never trusted. A rise
        # with no step in it, far beyond chance, is heat or cold that the model has missed.
        is_told = (self.mornings.told > self.mornings.first) | bool(reads_same_day)
        rise_kw = -gaps_as_zero(mean_of_known(foreseen_kw, 0))
        t_value = gaps_as_zero(ratio(rise_kw * (~np.isnan(foreseen_kw)).sum(), np.sqrt(np.nansum(usual_kw**2))))
        trust = np.interp(t_value, [_RISE_TRUSTED_FROM, _RISE_TRUSTED_AT], [0, 1]) * (not moved)
        trusts_all = bool(reads_same_day) | (trust > 0) & ~is_told
        blend = Blend(
            variances,
            odd_days,
            weights,
            error=ratio(error_kw, self.size_kw),
            read_until=until * 1.0,
            trusted_until=np.where(trusts_all, until, np.minimum(self.mornings.told, until)) * 1.0,
            trust=np.where(is_told, 1.0, trust),
            event_weights=same_day.event_weights(foreseen_kw, usual_kw),
            error_scale=scale,
            shared_error=_NEW_DAY_ERROR * shared_error,
        )
        return blend, Evidence(left_out_kw, held_out_kw, moved, float(rise_kw * trust * (~is_told).mean()))

    @property
    def _event_load_kw(self) -> float:
        return float(np.fmax(mean_of_known(np.abs(self.kw[self.calendar.event_days]), (0, 1)), self.size_kw))

    def _variances(self) -> tuple[Array, Array, Array]:
        """Learned for blocks of hours, which are steadier than single ones. The likelihood is that of event hours."""
        kw, found = np.where(self.fitted, self.kw, np.nan), []
        for first in range(0, HOURS, _BLOCK_HOURS):
            hours = slice(first, first + _BLOCK_HOURS)
            features = {name: mean_of_known(values[hours], 0) for name, values in self.features.items()}
            found.append(day_models.learn_variances(self.days, features, kw[:, hours].mean(axis=1)))
        variances, odd_days, likelihood = (day_models.by_hour(np.array(each)) for each in zip(*found, strict=True))
        return variances, odd_days, mean_of_known(likelihood, 0, self.event_share.sum(axis=0)[:, None])

    def _weights(self, held_out_kw: Array, likelihood: Array) -> Array:
        """By the error over event hours on the extreme days. They are few, so the fit to all days counts as well."""
        if not (self.fitted & self.has_weather).any():
            return np.asarray(np.arange(len(MODELS)) == WITHOUT_WEATHER, float)
        error_kw = np.where(self.fitted, held_out_kw - self.kw, np.nan)[:, self.is_extreme]
        daily_kw = mean_of_known(error_kw, 2, self.event_share.sum(axis=0))
        squares_kw2 = gaps_as_zero(mean_of_known(daily_kw**2, 1)).clip(1e-12)
        score = _LIKELIHOOD_SHARE * (likelihood - (~np.isnan(daily_kw[0])).sum() * np.log(squares_kw2) / 2)
        weights = np.exp(score - score.max())
        weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
        return np.asarray(weights / weights.sum())

    def _error_sizes(
        self, shares: Array, own: Array, shared: Array, apart_kw: Array, error_kw: Array
    ) -> tuple[Array, Array]:
        """From the models' variances, and from how far they disagree on event days."""
        events, compared = self.calendar.event_days, self.calendar.compared
        variance, common = (shares * own).sum(axis=0), (shares[:, events] * shared).sum(axis=0)
        is_slot = (compared >= 0)[..., None]
        usual, usual_kw2 = (mean_of_known(each[compared], 1, is_slot) for each in (variance, error_kw**2))
        variance[events] = np.maximum(variance[events] - common, variance[events] / 2)
        disagreement = ratio((shares * apart_kw**2).sum(axis=0)[events], usual_kw2)
        # The mean of events is given this much shared error whatever the method.
        allowed_for = ratio(1, is_slot.sum(axis=1)) * (len(events) > 1)
        excess = gaps_as_zero(ratio(common, usual) - allowed_for).clip(0)
        return np.sqrt(variance.clip(1e-12)), np.sqrt(excess + gaps_as_zero(disagreement))

    def _foreseen_kw(self, error_kw: Array, until: Integers, scale: Array) -> tuple[Array, Array]:
        """For each event date, the error in its event hours that its morning points to, and the usual size of that."""
        mornings, events = self.mornings, self.calendar.event_days
        foreseen_kw, usual_kw = np.full((2, len(events)), np.nan)
        for at, (first, stop, weights) in enumerate(zip(mornings.first, until, mornings.day_weights, strict=True)):
            window_kw, size = (mean_of_known(each, 1, self.event_share[at]) for each in (error_kw, scale))
            signal_kw = same_day.signals_kw(error_kw, first, stop)
            daily_kw = same_day.foreseen_kw(signal_kw[None], window_kw[None, :, None], weights)[1].ravel()
            if signal_kw[events[at]].any():
                foreseen_kw[at] = daily_kw[events[at]]
                usual_kw[at] = size[events[at]] * np.sqrt(mean_of_known((daily_kw / size) ** 2, 0, weights))
        return foreseen_kw, usual_kw


def _restlessness(foreseen_kw: Array, usual_kw: Array) -> float:
    """How much more event mornings differ among themselves than expected, and never less. Their afternoons will too."""
    squares = ratio(foreseen_kw - mean_of_known(foreseen_kw, 0), usual_kw) ** 2
    freedom = max((~np.isnan(squares)).sum() - 1, 0)
    return float(np.sqrt(max((np.nansum(squares) + _MORNINGS_OF_PRIOR) / (freedom + _MORNINGS_OF_PRIOR), 1)))


def days_to_fit(has_weather: Mask) -> Mask:
    """`date x 24`: hours with weather; or all of them, if so few have it that only nearby days can be used."""
    return np.asarray(has_weather | (has_weather.mean() < _LEAST_SHARE_WITH_WEATHER))


def model_shares(weights: Array, has_weather: Mask) -> Array:
    """`model x date x 24` shares of the prediction. An hour without weather is left to the model that needs none."""
    usable = has_weather & (has_weather.mean() >= _LEAST_SHARE_WITH_WEATHER)
    return np.where(usable, weights[:, None, None], np.eye(len(MODELS))[WITHOUT_WEATHER][:, None, None])
