"""Bias-corrected matching: a regression predicts each customer's day, and the controls' errors correct it.

    impact = mean(control load - prediction) - mean(participant load - prediction)

The regression is fitted across the controls of one weather station, on the day itself, and its terms are each
customer's loads on other days. No participant's load on an event day enters the reference, so pre-cooling and saving
ahead of an event are measured rather than mistaken for weather. The idea is from Abadie and Imbens, "Bias-Corrected
Matching Estimators for Average Treatment Effects" (2011).
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from negawatt.arrays import HOURS, Array, Integers, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.day_prediction import DayPredictor, Predictors, fitted_together, mean_temperature_f
from negawatt.methods.ex_post.design import SAME_DAY_HOURS, Design
from negawatt.methods.ex_post.errors import correlation_of
from negawatt.methods.ex_post.estimator import Estimate, Estimator, EventData
from negawatt.methods.ex_post.roles import CASE, CONTROL
from negawatt.methods.ex_post.series import average_kw
from negawatt.methods.groups import Sums, add_sums, add_up, indicator

_COUNT, _KW, _SQUARES = range(3)
_SMALLEST_SCATTER_KW = 1e-9
# Events are predicted from the same days, and a fit on the controls hides a little of the error that they so share.
_HIDDEN_CORRELATION = 0.03
# Simulated heat waves, with a pool in which some homes have no air conditioning, miss about this share of that load.
_DOUBT_OF_UNSEEN_LOAD = 0.06


@dataclass(frozen=True)
class MatchedRegression:
    same_day: bool = False
    """Whether part of the participants' error in two hours before the event is taken to last through the day."""
    fits_across_customers = True

    def sums(self, data: EventData) -> Sums:
        stations = data.station[: len(data.cohorts.weight)]
        return reduce(add_sums, (self._sums(data, rows) for rows in fitted_together(stations, len(data.design.dates))))

    def _sums(self, data: EventData, participants: Integers) -> Sums:
        """`residuals` and `held_out_residuals`: `cell x event day x slot x role x hour x (count, sum, squares)`."""
        design, fit = data.design, _Fit(data, participants, self.same_day)
        held_out, _ = fit.by_slot(design.holding_out(), np.flatnonzero(design.is_extreme))
        sums = {"held_out_residuals": held_out}
        if not design.holds_out:
            sums["residuals"], event_kw = fit.by_slot(design, np.unique(design.slots[design.slots >= 0]))
            sums["residual_products"] = fit.event_products(event_kw)
        if self.same_day:
            sums["hour_products"] = fit.hour_products()
        return sums

    def solve(self, sums: Sums, design: Design) -> Estimate:
        residuals = sums["held_out_residuals" if design.holds_out else "residuals"]
        mean_kw = ratio(residuals[..., _KW], residuals[..., _COUNT])
        impact_kw = mean_kw[..., CONTROL, :] - mean_kw[..., CASE, :]
        if self.same_day:
            impact_kw = impact_kw - _carried_kw(impact_kw, sums["hour_products"], design)
        observed_kw = average_kw(sums)[:, CASE, ..., :HOURS]
        if design.holds_out:
            return Estimate(impact_kw, observed_kw)
        size_kw = np.sqrt(ratio(residuals[..., CONTROL, :, _SQUARES], residuals[..., CONTROL, :, _COUNT]))
        correlation = correlation_of(sums["residual_products"])
        return Estimate(
            impact_kw,
            observed_kw,
            error_scale=np.maximum(size_kw, _SMALLEST_SCATTER_KW),
            shared_kw=_unseen_weather_kw(observed_kw + impact_kw, design),
            event_correlation=correlation + _HIDDEN_CORRELATION * (1 - correlation),
        )


class _Fit:
    """The participants of one regression, and their controls."""

    def __init__(self, data: EventData, participants: Integers, same_day: bool) -> None:
        self._design, self._cohorts, self._same_day = data.design, data.cohorts, same_day
        cohorts, matched = data.cohorts, data.controls[participants]
        controls = np.unique(matched.indices)
        weight = cohorts.weight[participants] * (np.diff(matched.indptr) > 0)
        cases = indicator(cohorts.of_participant[participants], len(cohorts.cell), weight)
        by_role = {CASE: cases, CONTROL: cases @ matched[:, controls]}
        members = {CASE: participants, CONTROL: controls}
        meters = np.concatenate([members[role] for role in sorted(members)])
        self._roles = sparse.block_diag([by_role[role] for role in sorted(by_role)], "csr")
        self._customers = cases.sum(axis=1)
        self._uses = self._roles.sum(axis=0) * np.isin(meters, controls)
        self._mean_f = mean_temperature_f(data.weather, data.station[participants])
        self._predictor = DayPredictor(data.kw[meters], self._uses, data.design.is_fitted) if len(controls) else None
        self._hour_products = np.zeros((HOURS, HOURS))

    def by_slot(self, design: Design, dates: Integers) -> tuple[Array, dict[int, Array]]:
        """The sums for some dates in every slot that they fill, and the meters' residuals on the event days."""
        cohorts, slots = self._cohorts, design.slots
        sums, event_kw = np.zeros((cohorts.cell_count, *slots.shape, 2, HOURS, 3)), {}
        in_cell = cohorts.cell == np.arange(cohorts.cell_count)[:, None]
        for date in dates if self._predictor else ():
            assert self._predictor
            residual_kw = self._predictor.residual_kw(Predictors.of(design, date, self._mean_f))
            is_known, residual_kw = ~np.isnan(residual_kw), gaps_as_zero(residual_kw)
            moments = [add_up(self._roles, values) for values in (is_known * 1.0, residual_kw, residual_kw**2)]
            by_cohort = np.stack(moments, axis=-1).reshape(2, len(cohorts.cell), HOURS, 3).swapaxes(0, 1)
            day, slot = np.nonzero(slots == date)
            sums[:, day, slot] = np.tensordot(in_cell[:, None] * cohorts.counts_in[:, day].T * 1.0, by_cohort, 1)
            if (slot == 0).any():
                event_kw[int(date)] = residual_kw
            elif self._same_day:
                self._hour_products += (residual_kw.T * self._uses) @ residual_kw
        return sums, event_kw

    def event_products(self, event_kw: dict[int, Array]) -> Array:
        """`cell x typical event x typical event x 25`: how controls' residuals go together between two events.

        After the hours comes the mean over the event's hours.
        """
        design, cohorts, typical = self._design, self._cohorts, self._design.typical_events
        residual_kw = np.zeros((HOURS + 1, len(self._uses), len(typical)))
        for column, event in enumerate(typical if event_kw else ()):
            parts_kw = np.stack([event_kw[design.slots[day, 0]] for day in design.days_of(event)], axis=1)
            residual_kw[:, :, column] = design.hours_and_mean(event, parts_kw).T
        products = (residual_kw * self._uses[:, None]).swapaxes(1, 2) @ residual_kw / max(self._uses.sum(), 1e-12)
        called = (cohorts.hours[:, typical] > 0) * np.sqrt(self._customers)[:, None]
        return np.asarray(
            cohorts.by_cell(called[:, :, None] * called[:, None])[..., None] * np.moveaxis(products, 0, -1)
        )

    def hour_products(self) -> Array:
        """`cell x 24 x 24`: how controls' residuals go together between two hours, on the days without events."""
        customers = self._cohorts.by_cell(self._customers)
        return np.asarray(gaps_as_zero(ratio(customers, customers.sum()))[:, None, None] * self._hour_products)


def _unseen_weather_kw(reference_kw: Array, design: Design) -> Array:
    """An allowance, in every slot, for the load added by weather in which the two groups were never compared."""
    rise_kw = reference_kw[:, :, 0] - mean_of_known(reference_kw[:, :, 1:], 2)
    unseen_kw = gaps_as_zero(rise_kw) * np.array([day.unseen_share for day in design.days])[:, None]
    return np.broadcast_to(_DOUBT_OF_UNSEEN_LOAD * unseen_kw[:, :, None], reference_kw.shape)


def _carried_kw(impact_kw: Array, hour_products: Array, design: Design) -> Array:
    """The part of the apparent impact in the same-day hours that lasts into each later hour."""
    carried_kw = np.zeros_like(impact_kw)
    for day in range(len(design.days)):
        if (first := design.same_day_hour_before_notice(day)) is not None and first >= 0:
            read, later = slice(first, first + SAME_DAY_HOURS), slice(first + SAME_DAY_HOURS, None)
            slope = ratio(
                hour_products[:, read, later].mean(axis=1), hour_products[:, read, read].mean(axis=(1, 2))[:, None]
            )
            earlier_kw = impact_kw[:, day, :, read].mean(axis=-1, keepdims=True)
            carried_kw[:, day, :, later] = gaps_as_zero(slope.clip(0, 1)[:, None] * earlier_kw)
    return carried_kw


METHOD = "matched_regression"
VARIANTS: dict[str, Estimator] = {
    "matched_regression": MatchedRegression(),
    "matched_regression_same_day": MatchedRegression(same_day=True),
}
