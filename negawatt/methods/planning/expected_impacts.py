"""Each customer's expected impact: what customers like it deliver, moved toward its own record as far as that is real.

    expected = m(x) + t2 / (t2 + p2 + v2 / k) * (own mean over k events - m(x))

m is a ridge regression on load shape, weather response and attributes. Of the scatter about it, v2 comes and goes
between events, p2 is error in the reference load that stays with a customer, and t2 is real. Customers who were not
called show p2.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from negawatt.arrays import Array, Integers, Mask, gaps_as_zero, mean_of_known, ratio

_PENALTIES_A_CUSTOMER = np.logspace(-3.5, 2, 12)
_REAL_BEYOND_SE = 2.0
_FEWEST_CUSTOMERS = 10
_TINY_KW2 = 1e-12


@dataclass(frozen=True)
class Evidence:
    """What is known of participants and non-participants alike. The first axis is the customer."""

    features: Array
    impact_kw: Array
    """`customer x event` reference less metered load in the event's hours; a gap unless the customer was called."""
    placebo_kw: Array
    """`customer x day` the same, where it was not called and the true impact is zero."""
    noise_kw2: Array
    """The variance of its load in those hours between days without events."""

    def of_events(self, events: Mask) -> "Evidence":
        return replace(self, impact_kw=self.impact_kw[:, events])


@dataclass(frozen=True)
class Expectation:
    """In kW, for each customer."""

    impact_kw: Array
    se_kw: Array
    lasting_error_kw: Array
    """The error in its reference load that would recur in another event, as far as that can be told."""


def expected_impacts(evidence: Evidence, average_kw: float, average_se_kw: float) -> Expectation:
    """`average_kw` is the program's measured impact, which participants' records are made to average.

    If that cannot be told from zero, everyone is given it: customers then differ only by their errors.
    """
    if average_kw <= _REAL_BEYOND_SE * average_se_kw:
        return Expectation(*(np.full(len(evidence.features), kw) for kw in (average_kw, average_se_kw, 0.0)))
    features = _standardized(evidence.features)
    precision = 1 / (evidence.noise_kw2 + np.median(evidence.noise_kw2) + _TINY_KW2)
    placebo_kw = _about_event_means(evidence.placebo_kw)
    false_kw, _ = _ridge(features, mean_of_known(placebo_kw, 1), precision)
    impact_kw = _about_event_means(evidence.impact_kw - false_kw[:, None]) + average_kw
    alike_kw, leverage = _ridge(features, mean_of_known(impact_kw, 1), precision)
    has_record = ~np.isnan(impact_kw).all(axis=1)
    if has_record.any():  # Weighting by precision leans toward small customers.
        alike_kw = alike_kw + average_kw - alike_kw[has_record].mean()

    sizes = np.column_stack([np.ones(len(features)), evidence.noise_kw2, alike_kw.clip(0) ** 2])
    own, untreated = (
        _Scatter.of(impact_kw - alike_kw[:, None], sizes),
        _Scatter.of(placebo_kw - false_kw[:, None], sizes),
    )
    real_kw2 = (own.lasting_kw2 - untreated.lasting_kw2).clip(0) * own.exceeds(untreated)
    record_kw2 = own.lasting_kw2 + ratio(own.passing_kw2, own.events)
    trust, excess_kw = gaps_as_zero(ratio(real_kw2, record_kw2)), gaps_as_zero(own.mean_kw)
    unsure_kw2 = leverage * np.average(gaps_as_zero(own.mean_kw) ** 2, weights=precision * has_record + _TINY_KW2)
    return Expectation(
        alike_kw + trust * excess_kw,
        np.sqrt(real_kw2 * (1 - trust) + unsure_kw2 + average_se_kw**2),
        false_kw + gaps_as_zero(ratio(own.lasting_kw2 - real_kw2, record_kw2)) * excess_kw,
    )


def _about_event_means(kw: Array) -> Array:
    return np.asarray(kw - mean_of_known(kw, 0))


def _standardized(features: Array) -> Array:
    centred = gaps_as_zero(features - mean_of_known(features, 0))
    return gaps_as_zero(ratio(centred, centred.std(axis=0).round(12)))


def _ridge(features: Array, kw: Array, precision: Array) -> tuple[Array, Array]:
    """Everyone's prediction, each made without its own `kw`, and its leverage. The penalty is cross-validated."""
    fitted = ~np.isnan(kw)
    if fitted.sum() < _FEWEST_CUSTOMERS:
        return np.full(len(kw), gaps_as_zero(mean_of_known(kw, 0))), np.full(len(kw), 1 / max(fitted.sum(), 1))
    weight = precision[fitted] / precision[fitted].mean()
    centred, mean_kw = features - np.average(features[fitted], 0, weight), np.average(kw[fitted], weights=weight)
    variances, axes = np.linalg.eigh((centred[fitted].T * weight) @ centred[fitted])
    turned, excess_kw = centred @ axes, kw[fitted] - mean_kw
    shrunk = 1 / (variances.clip(0)[:, None] + _PENALTIES_A_CUSTOMER * len(weight))
    predicted_kw = turned @ (shrunk * (turned[fitted].T @ (weight * excess_kw))[:, None])
    leverage = turned**2 @ shrunk
    own = (leverage[fitted] * weight[:, None]).clip(0, 0.99)
    predicted_kw[fitted] = (predicted_kw[fitted] - own * excess_kw[:, None]) / (1 - own)
    best = (weight @ (predicted_kw[fitted] - excess_kw[:, None]) ** 2).argmin()
    # A customer unlike any that was fitted is given no more, or less, than the most extreme of those.
    best_kw = predicted_kw[:, best]
    return mean_kw + best_kw.clip(best_kw[fitted].min(), best_kw[fitted].max()), leverage[:, best] + 1 / len(weight)


@dataclass(frozen=True)
class _Scatter:
    """Customers' departures from a prediction, split into the variance that lasts between events and the rest."""

    mean_kw: Array
    events: Integers
    lasting_kw2: Array
    passing_kw2: Array
    relative_se: Array
    """For each customer, the standard error of `lasting_kw2`."""

    @classmethod
    def of(cls, kw: Array, sizes: Array) -> "_Scatter":
        """The variances are fitted as sums of the columns of `sizes`, so they exist for every customer."""
        events, mean_kw = (~np.isnan(kw)).sum(axis=1), mean_of_known(kw, 1)
        rows = np.flatnonzero(events > 1)
        if len(rows) < _FEWEST_CUSTOMERS:
            return cls(mean_kw, events, *np.zeros((3, len(kw))))
        within_kw2 = np.nanvar(kw[rows], axis=1, ddof=1)
        across_kw2 = mean_kw[rows] ** 2 - within_kw2 / events[rows]
        scale_kw2 = sizes[:, 1:].sum(axis=1)
        scale_kw2 = scale_kw2 + np.median(scale_kw2) + _TINY_KW2
        lasting_kw2, passing_kw2 = (
            sizes @ optimize.nnls(sizes[rows] / scale_kw2[rows, None], kw2 / scale_kw2[rows])[0]
            for kw2 in (across_kw2, within_kw2)
        )
        error = ((across_kw2 - lasting_kw2[rows]) / scale_kw2[rows]).std() / np.sqrt(len(rows))
        return cls(mean_kw, events, lasting_kw2, passing_kw2, error * scale_kw2)

    def exceeds(self, other: "_Scatter") -> bool:
        """Whether, for these customers, more lasts here than there, beyond chance."""
        own = self.events > 1
        chance_kw2 = _REAL_BEYOND_SE * np.hypot(self.relative_se, other.relative_se)
        return bool((self.lasting_kw2 - other.lasting_kw2)[own].sum() > chance_kw2[own].sum())
