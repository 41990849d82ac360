"""The average participant's hourly load, regressed on its controls' load and the weather.

kW ~ hour + control kW + irradiance + cdh65 + a two-knot linear spline of the 18-hour moving average temperature.
Source: section 2.3 of SDG&E's 2022 Residential CBP evaluation.
"""

from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import Estimate, Estimator, EventData
from negawatt.methods.ex_post.roles import CASE, CONTROL
from negawatt.methods.ex_post.series import average_kw
from negawatt.methods.groups import Sums
from negawatt.methods.least_squares import solve_normal_equations
from negawatt.methods.weather import cooling_degree_hours

TRAILING_HOURS = 18
KNOTS_F = (60.0, 70.0)
# A term that few days have would be fitted to their noise, and then extrapolated.
_FEWEST_DAYS_WITH_TERM = 5


@dataclass(frozen=True)
class SyntheticControl:
    degree_hours: bool = True

    def sums(self, data: EventData) -> Sums:
        """`weather`: `cell x event day x slot x hour x term x 2`, the weight of what is known and its weighted sum."""
        cohorts, slots, weather = data.cohorts, data.design.slots, data.weather
        trailing_f = data.trailing_f
        hinges = [(trailing_f - knot_f).clip(0) for knot_f in KNOTS_F]
        terms = np.stack([weather.irradiance / 1000, trailing_f, *hinges, cooling_degree_hours(weather.temp_f)], -1)
        values = np.stack([~np.isnan(terms) * 1.0, gaps_as_zero(terms)], axis=-1)
        count = len(cohorts.of_participant)
        weight = cohorts.weight * (np.diff(data.controls.indptr) > 0)
        at_station = np.zeros((len(cohorts.cell), len(weather.stations)))
        np.add.at(at_station, (cohorts.of_participant, data.station[:count]), weight)
        by_day = [
            np.tensordot(cohorts.by_cell(at_station * cohorts.counts_in[:, [day]]), values[:, dates], 1)
            for day, dates in enumerate(slots)
        ]
        return {"weather": np.stack(by_day, axis=1)}

    def solve(self, sums: Sums, design: Design) -> Estimate:
        kw = average_kw(sums)[..., :HOURS]
        weather = ratio(sums["weather"][..., 1], sums["weather"][..., 0])[..., : None if self.degree_hours else -1]
        reference_kw = np.stack(
            [
                predict(np.concatenate([loads[CONTROL, ..., None], terms], axis=-1), loads[CASE], design.fitted_slots)
                for loads, terms in zip(kw, weather, strict=True)
            ]
        )
        return Estimate(reference_kw - kw[:, CASE], kw[:, CASE])


def predict(terms: Array, kw: Array, fitted: Mask) -> Array:
    """Each slot's `day x slot x hour` load, from the `fitted` slots other than itself. The first term is essential.

    Any other is left out for an event day on which it has a gap, or if it is zero on nearly all the days.
    """
    has_load = ~np.isnan(kw + terms[..., 0])
    is_known = ~np.isnan(terms)
    on_days = ((gaps_as_zero(terms) != 0).any(axis=2) & fitted[..., None]).sum(axis=1)
    use = (is_known[:, 0] | ~has_load[:, 0, :, None]).all(axis=1) & (on_days >= _FEWEST_DAYS_WITH_TERM)
    use[:, 0] = True
    values = np.concatenate([np.where(use[:, None, None], terms, 0), kw[..., None]], axis=-1)
    rows = fitted[..., None] & ~np.isnan(values).any(axis=-1)
    own = np.where(rows[..., None], values, 0)

    def others(by_slot: Array) -> Array:
        return np.asarray(by_slot.sum(axis=1, keepdims=True) - by_slot)

    count = others(rows * 1.0)[..., None]
    mean = ratio(others(own), count)
    squares = others(own.swapaxes(-1, -2) @ own)
    centred = squares - gaps_as_zero(mean * count).swapaxes(-1, -2) @ gaps_as_zero(mean)
    scale = np.diagonal(squares, axis1=-2, axis2=-1)[..., :-1]
    slopes = solve_normal_equations(centred[..., :-1, :-1], centred[..., :-1, -1], use[:, None], scale)
    return np.asarray(mean[..., -1] + ((values - mean)[..., :-1] * slopes[:, :, None]).sum(axis=-1))


def trailing_mean_f(yesterday_f: Array, today_f: Array) -> Array:
    """The mean temperature of the 18 hours that end with each hour, from two `... x 24` arrays. Gaps are skipped."""
    both_f = np.concatenate([yesterday_f[..., 1 - TRAILING_HOURS :], today_f], axis=-1)
    mean_f = mean_of_known(np.lib.stride_tricks.sliding_window_view(both_f, TRAILING_HOURS, axis=-1), -1)
    return np.where(np.isnan(today_f), np.nan, mean_f)


METHOD = "synthetic_control"
VARIANTS: dict[str, Estimator] = {
    "synthetic_control": SyntheticControl(),
    "synthetic_control_no_degree_hours": SyntheticControl(degree_hours=False),
}
