"""Difference in differences: participants would have moved from their comparison days as their controls did.

Source: section 2.3 of SDG&E's 2022 Residential CBP evaluation. The same-day term is an addition.
"""

from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Mask, gaps_as_zero, ratio
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import Estimate, EventData
from negawatt.methods.ex_post.roles import CASE, CONTROL
from negawatt.methods.ex_post.same_day import same_day_slope, same_day_sums
from negawatt.methods.ex_post.series import average_kw, series_sums
from negawatt.methods.groups import Sums

# Net load passes through zero, where a ratio means nothing.
_LARGEST_RATIO = 2.0


@dataclass(frozen=True)
class DifferenceInDifferences:
    """The controls' change is carried over in kW, or, if `proportional`, as a share of their load."""

    proportional: bool = False
    same_day: bool = False
    """Whether part of the difference in the hours before an event is taken to last through the day."""

    def sums(self, data: EventData) -> Sums:
        return series_sums(data) | (same_day_sums(data) if self.same_day else {})

    def solve(self, sums: Sums, design: Design) -> Estimate:
        kw = average_kw(sums)
        impact_kw, earlier_kw = np.split(self._difference(kw, design), [HOURS], axis=-1)
        if self.same_day:
            impact_kw = impact_kw - same_day_slope(sums, design)[:, :, None] * gaps_as_zero(earlier_kw)
        return Estimate(impact_kw, kw[:, CASE, ..., :HOURS])

    def _difference(self, kw: Array, design: Design) -> Array:
        usable = design.fitted_slots[..., None] & ~np.isnan(kw).any(axis=1, keepdims=True)
        baseline_kw = _mean_of_other_days(kw, usable)
        case_kw, control_kw = baseline_kw[:, CASE], baseline_kw[:, CONTROL]
        change_kw = kw[:, CONTROL] - control_kw
        if self.proportional:
            size = ratio(case_kw, control_kw).clip(1 / _LARGEST_RATIO, _LARGEST_RATIO)
            change_kw *= np.where((case_kw > 0) & (control_kw > 0), size, 1)
        return np.asarray(case_kw + change_kw - kw[:, CASE])


def _mean_of_other_days(kw: Array, usable: Mask) -> Array:
    """For each slot, the mean of the usable slots other than itself."""
    own_kw = gaps_as_zero(kw) * usable
    return ratio(own_kw.sum(axis=-2, keepdims=True) - own_kw, usable.sum(axis=-2, keepdims=True) - usable)
