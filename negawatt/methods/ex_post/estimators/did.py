"""Difference in differences: participants would have moved from their comparison days as their controls did.

Source: section 2.3 of SDG&E's 2022 Residential CBP evaluation. The same-day term is an addition.
"""

from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.errors import placebo_uncertainty
from negawatt.methods.ex_post.estimator import Estimate, Estimator, EventData
from negawatt.methods.ex_post.roles import CASE, CONTROL
from negawatt.methods.ex_post.same_day import same_day_slope, same_day_sums
from negawatt.methods.ex_post.series import average_kw
from negawatt.methods.groups import Sums

_LARGEST_RATIO = 2.0
_SMALLEST_SHARE_OF_DAY = 0.05


@dataclass(frozen=True)
class DifferenceInDifferences:
    """The controls' change is carried over in kW, or, if `proportional`, as a share of their load."""

    proportional: bool = False
    same_day: bool = False
    """Whether part of the difference in the hours before an event is taken to last through the day."""

    def sums(self, data: EventData) -> Sums:
        return same_day_sums(data) if self.same_day else {}

    def solve(self, sums: Sums, design: Design) -> Estimate:
        kw = average_kw(sums)
        impact_kw, earlier_kw = np.split(self.difference_kw(kw, design), [HOURS], axis=-1)
        if self.same_day:
            impact_kw = impact_kw - same_day_slope(sums, design)[:, :, None] * gaps_as_zero(earlier_kw)
        return Estimate(impact_kw, kw[:, CASE, ..., :HOURS])

    def difference_kw(self, kw: Array, design: Design) -> Array:
        """`group x event day x slot x column`, from `average_kw`."""
        usable = design.fitted_slots[..., None] & ~np.isnan(kw).any(axis=1, keepdims=True)
        baseline_kw = _mean_of_other_days(kw, usable)
        case_kw, control_kw = baseline_kw[:, CASE], baseline_kw[:, CONTROL]
        change_kw = kw[:, CONTROL] - control_kw
        if self.proportional:
            size = ratio(case_kw, control_kw).clip(1 / _LARGEST_RATIO, _LARGEST_RATIO)
            # The load of solar homes passes through zero. It is then a small difference of large flows at any hour,
            # and nothing is in proportion to it.
            least_kw = _SMALLEST_SHARE_OF_DAY * mean_of_known(np.abs(baseline_kw), -1)[..., None]
            change_kw *= np.where(np.sum(baseline_kw <= least_kw, axis=(1, -1), keepdims=True)[:, 0], 1, size)
        return np.asarray(case_kw + change_kw - kw[:, CASE])


def shift_before_events(sums: Sums, design: Design) -> tuple[float, float, float]:
    """For the first group, in the hours that a same-day term reads: the mean rise on event days against the controls,
    its standard error, and the size of the load. All are in kW, and NaN if no event has such hours."""
    kw = average_kw(sums)[:1, ..., HOURS:]
    rise_kw = -DifferenceInDifferences(proportional=True).difference_kw(kw, design)[0, ..., 0]
    is_whole = np.array([day.is_whole_day for day in design.days])
    weights = np.where(is_whole & ~np.isnan(rise_kw[:, 0]), sums["customers"][0], 0)
    each = placebo_uncertainty(rise_kw, np.ones_like(rise_kw), slot_axis=1)
    shift_kw, load_kw = (mean_of_known(values[:, 0], 0, weights) for values in (rise_kw, np.abs(kw[0, CASE, ..., 0])))
    own_kw = gaps_as_zero(ratio(weights, weights.sum()) * each.se_kw)
    # Events err together only as far as they share comparison days, which those of different seasons do not.
    shared_kw = gaps_as_zero(ratio(own_kw, each.placebos))[:, None] * design.fitted_slots
    se_kw = np.sqrt((own_kw**2).sum() + (np.bincount(design.slots.clip(0).ravel(), shared_kw.ravel()) ** 2).sum())
    return float(shift_kw), float(se_kw), float(load_kw)


def _mean_of_other_days(kw: Array, usable: Mask) -> Array:
    """For each slot, the mean of the usable slots other than itself."""
    own_kw = gaps_as_zero(kw) * usable
    return ratio(own_kw.sum(axis=-2, keepdims=True) - own_kw, usable.sum(axis=-2, keepdims=True) - usable)


METHOD = "did"
VARIANTS: dict[str, Estimator] = {
    "did": DifferenceInDifferences(),
    "did_ratio": DifferenceInDifferences(proportional=True),
    "did_same_day": DifferenceInDifferences(same_day=True),
    "did_ratio_same_day": DifferenceInDifferences(proportional=True, same_day=True),
}
