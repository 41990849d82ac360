"""Bias-corrected matching: a regression predicts each customer's day, and the controls' errors correct it.

    impact = mean(control load - prediction) - mean(participant load - prediction)

The regression is fitted across the controls of one weather station, on the day itself, and its terms are each
customer's loads on other days. No participant's load on an event day enters the reference, so pre-cooling and saving
ahead of an event are measured rather than mistaken for weather. The idea is from Abadie and Imbens, "Bias-Corrected
Matching Estimators for Average Treatment Effects" (2011).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from negawatt.arrays import HOURS, Array, Integers, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.day_prediction import DayPredictor, Predictors
from negawatt.methods.ex_post.design import SAME_DAY_HOURS, Design
from negawatt.methods.ex_post.estimator import Estimate, Estimator, EventData, Scatter
from negawatt.methods.ex_post.roles import CASE, CONTROL
from negawatt.methods.ex_post.series import average_kw
from negawatt.methods.groups import Sums, add_sums, add_up, indicator

_FEWEST_FOR_OWN_FIT = 30
_MOST_PARTICIPANT_DAYS_A_FIT = 150_000
_COUNT, _KW, _SQUARES = range(3)
_SMALLEST_SCATTER_KW = 1e-9


def fitted_together(station: Integers, dates: int) -> Iterator[Integers]:
    """The positions of the participants in each regression: those of a station, or of all the small stations.

    A large station is cut into even parts, by a rule that is not the memory setting, so that results never depend on it.
    """
    group = np.where(np.bincount(station)[station] >= _FEWEST_FOR_OWN_FIT, station, -1)
    for each in np.unique(group):
        members = np.flatnonzero(group == each)
        yield from np.array_split(members, -(-len(members) * dates // _MOST_PARTICIPANT_DAYS_A_FIT))


@dataclass(frozen=True)
class MatchedRegression:
    same_day: bool = False
    """Whether part of the participants' error in two hours before the event is taken to last through the day."""
    fits_across_customers = True
    """So it must be given the design's other days, and whole sets of `fitted_together`."""

    def sums(self, data: EventData) -> Sums:
        stations = data.station[: len(data.cohorts.weight)]
        return reduce(add_sums, (self._sums(data, rows) for rows in fitted_together(stations, len(data.design.dates))))

    def _sums(self, data: EventData, participants: Integers) -> Sums:
        """`residuals` and `held_out_residuals`: `cell x event day x slot x role x hour x (count, sum, squares)`."""
        design, fit = data.design, _Fit(data, participants)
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
        scatter = Scatter(np.maximum(size_kw, _SMALLEST_SCATTER_KW), _correlation(sums["residual_products"]))
        return Estimate(impact_kw, observed_kw, scatter=scatter)


class _Fit:
    """The participants of one regression, and their controls."""

    def __init__(self, data: EventData, participants: Integers) -> None:
        self._design, self._cohorts = data.design, data.cohorts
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
        self._mean_f = mean_of_known(data.weather.temp_f, (0, 2), self._at_stations(data, participants)[:, None, None])
        self._predictor = DayPredictor(data.kw[meters], self._uses, data.design.is_fitted) if len(controls) else None
        self._hour_products = np.zeros((HOURS, HOURS))

    @staticmethod
    def _at_stations(data: EventData, participants: Integers) -> Integers:
        return np.bincount(data.station[participants], minlength=len(data.weather.stations))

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
            else:
                self._hour_products += (residual_kw.T * self._uses) @ residual_kw
        return sums, event_kw

    def event_products(self, event_kw: dict[int, Array]) -> Array:
        """`cell x typical event x typical event x 25`: how controls' residuals go together between two events.

        After the hours comes the mean over the event's hours.
        """
        design, cohorts, typical = self._design, self._cohorts, self._design.typical_events
        residual_kw = np.zeros((HOURS + 1, len(self._uses), len(typical)))
        share = design.event_share
        for column, event in enumerate(typical if event_kw else ()):
            days = [day for owner, day in design.parts if owner == event]
            parts_kw = np.stack([event_kw[design.slots[day, 0]] for day in days], axis=1)
            residual_kw[:HOURS, :, column] = parts_kw[:, share[days].argmax(axis=0), np.arange(HOURS)].T
            residual_kw[HOURS, :, column] = np.tensordot(parts_kw, share[days])
        products = (residual_kw * self._uses[:, None]).swapaxes(1, 2) @ residual_kw / max(self._uses.sum(), 1e-12)
        called = (cohorts.hours[:, typical] > 0) * np.sqrt(self._customers)[:, None]
        return cohorts.by_cell(called[:, :, None] * called[:, None])[..., None] * np.moveaxis(products, 0, -1)

    def hour_products(self) -> Array:
        """`cell x 24 x 24`: how controls' residuals go together between two hours, on the days without events."""
        customers = self._cohorts.by_cell(self._customers)
        return gaps_as_zero(ratio(customers, customers.sum()))[:, None, None] * self._hour_products


def _correlation(products: Array) -> Array:
    spread = np.sqrt(np.einsum("geeh->geh", products))
    correlation = gaps_as_zero(ratio(products, spread[:, :, None] * spread[:, None]))
    return np.where(np.eye(products.shape[1], dtype=bool)[..., None], 1.0, correlation)


def _carried_kw(impact_kw: Array, hour_products: Array, design: Design) -> Array:
    """The part of the apparent impact in the same-day hours that lasts into each later hour."""
    carried_kw = np.zeros_like(impact_kw)
    for day in range(len(design.days)):
        if (first := design.same_day_hour_before_notice(day)) is not None and first >= 0:
            read, later = slice(first, first + SAME_DAY_HOURS), slice(first + SAME_DAY_HOURS, None)
            slope = ratio(hour_products[:, read, later].mean(axis=1), hour_products[:, read, read].mean(axis=(1, 2))[:, None])
            earlier_kw = impact_kw[:, day, :, read].mean(axis=-1, keepdims=True)
            carried_kw[:, day, :, later] = gaps_as_zero(slope.clip(0, 1)[:, None] * earlier_kw)
    return carried_kw


METHOD = "matched_regression"
VARIANTS: dict[str, Estimator] = {
    "matched_regression": MatchedRegression(),
    "matched_regression_same_day": MatchedRegression(same_day=True),
}
