"""Standard errors and percentiles from placebo runs, where the true impact is zero.

Source of the `constant` rule: "2019 Load Impact Evaluation for Pacific Gas & Electric Company's SmartRate Program",
Estimate errors.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from negawatt.arrays import Array, gaps_as_zero, mean_of_known, ratio
from negawatt.dictionary.schema import PERCENTILE_LEVELS
from negawatt.methods.ex_post.estimator import Estimate

_FEWEST_PLACEBOS = 2
# Net load passes through zero, where error does not, so an hour's size is at least this share of its day's.
_SMALLEST_SHARE_OF_DAY = 0.5


@dataclass(frozen=True)
class Uncertainty:
    se_kw: Array
    placebos: Array
    """The number of placebo days behind each standard error."""


def error_size_kw(estimate: Estimate, rule: str) -> Array:
    """What errors are taken to be proportional to: the reference load if `scaled`, and nothing if `constant`."""
    if rule == "constant":
        return np.ones_like(estimate.impact_kw)
    if estimate.error_scale is not None:
        return estimate.error_scale
    reference_kw = np.abs(estimate.observed_kw + estimate.impact_kw)
    size_kw: Array = np.maximum(reference_kw, _SMALLEST_SHARE_OF_DAY * mean_of_known(reference_kw, -1)[..., None])
    return size_kw


def placebo_uncertainty(impact_kw: Array, size_kw: Array, slot_axis: int) -> Uncertainty:
    """The root mean square of the placebos' relative errors, at the event day's size."""
    impact_kw, size_kw = np.moveaxis(impact_kw, slot_axis, 0), np.moveaxis(size_kw, slot_axis, 0)
    relative = np.where(impact_kw[1:] == 0, 0, ratio(impact_kw[1:], size_kw[1:]))
    placebos = (~np.isnan(relative)).sum(axis=0)
    se_kw = np.sqrt(mean_of_known(relative**2, 0)) * size_kw[0]
    return Uncertainty(
        np.where((placebos >= _FEWEST_PLACEBOS) & ~np.isnan(impact_kw[0]), se_kw, np.nan), placebos * 1.0
    )


def unseen_bias_kw(held_out_kw: Array, size_kw: Array, noise: Uncertainty) -> Array:
    """The mean error on the held-out extreme days, less what noise would explain, at the event day's size.

    Slots are on axis 2, and are gaps unless held out. Placebos that leave out one day at a time average to zero, so
    they cannot show this. It widens the interval, and is never taken off the impact.
    """
    relative = ratio(held_out_kw, size_kw)
    held_out = (~np.isnan(relative)).sum(axis=2)
    bias_kw = mean_of_known(relative, 2) * size_kw[:, :, 0]
    noise_kw2 = noise.se_kw**2 * (ratio(1, held_out) + ratio(1, noise.placebos - held_out))
    return gaps_as_zero(np.sign(bias_kw) * np.sqrt((bias_kw**2 - noise_kw2).clip(0)))


def uncertainty_of_mean(
    events: Uncertainty, weights: Array, axis: int, correlation: Array | None = None
) -> Uncertainty:
    """For a mean of events. Each has an error of its own, and all share the error of the comparison days.

    With a measured `group x event x event` correlation, where events are axis 1, it takes that if it gives more.
    """
    weights = ratio(weights, weights.sum(axis=axis, keepdims=True))
    share_kw = np.where(weights == 0, 0, weights * events.se_kw)
    placebos = (weights * events.placebos).sum(axis=axis)
    variance = (share_kw**2).sum(axis=axis) + ratio(share_kw.sum(axis=axis) ** 2, placebos)
    if correlation is not None:
        variance = np.maximum(variance, np.einsum("ge...,gef,gf...->g...", share_kw, correlation, share_kw))
    return Uncertainty(np.sqrt(variance), placebos)


def correlation_of(products: Array) -> Array:
    """From `group x event x event x column` sums of products. Events that show no scatter are taken as independent."""
    spread = np.sqrt(np.einsum("geec->gec", products))
    correlation = gaps_as_zero(ratio(products, spread[:, :, None] * spread[:, None]))
    return np.where(np.eye(products.shape[1], dtype=bool)[..., None], 1.0, correlation)


def uncertainty_of_correlated_mean(events: Uncertainty, weights: Array, correlation: Array) -> Uncertainty:
    """For a mean of events on axis 1, given all that they share as a `group x event x event x ...` correlation."""
    weights = ratio(weights, weights.sum(axis=1, keepdims=True))
    share_kw = np.where(weights == 0, 0, weights * events.se_kw)
    variance = np.einsum("ge...,gef...,gf...->g...", share_kw, correlation, share_kw)
    return Uncertainty(np.sqrt(variance.clip(0)), (weights * events.placebos).sum(axis=1))


def percentiles(impact_kw: Array, uncertainty: Uncertainty, rule: str) -> dict[str, Array]:
    """`p05` to `p95`: from Student's t if `scaled`, and from the normal distribution if `constant`."""
    levels = np.array(PERCENTILE_LEVELS) / 100
    freedom, which = np.unique(uncertainty.placebos - 1, return_inverse=True)
    scores = (
        np.tile(special.ndtri(levels), (len(freedom), 1))
        if rule == "constant"
        else special.stdtrit(freedom[:, None], levels)
    )
    return {
        f"p{level:02}": impact_kw + uncertainty.se_kw * scores[which.reshape(impact_kw.shape), position]
        for position, level in enumerate(PERCENTILE_LEVELS)
    }
