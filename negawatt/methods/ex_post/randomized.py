"""Impacts from groups drawn by lot: holdouts, a fixed control group, or an offer that only some accept.

    impact = -cov(score, adjusted load) / cov(score, called)

The score says how often a customer's lot was called. Where a lot is called whole or not at all, this is the difference
of the lots' means. Where only some of a lot are, it is the effect of the offer over the difference in take-up, which is
the effect on those who joined. Loads are first adjusted for each customer's other days, which cuts noise and, since
lots know nothing of those days, adds no bias. Errors come from the scatter between customers.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import polars as pl
from scipy import sparse

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.cohorts import Cohorts, describe
from negawatt.methods.ex_post.day_prediction import DayPredictor, Predictors, fitted_together, mean_temperature_f
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.errors import correlation_of
from negawatt.methods.ex_post.estimator import Estimate, SummedErrors
from negawatt.methods.ex_post.lots import Contrasts
from negawatt.methods.groups import Sums, add_sums, add_up, indicator
from negawatt.methods.weather import Weather

_FOLDS = 5
_ONE, _CALLED, _KW = range(3)
# Lots that are this many standard errors apart in a group's size were not drawn by lot within that group.
_LOPSIDED_SE = 4.5
_LEAST_SHARE_COMPARED = 0.02


@dataclass(frozen=True)
class TrialData:
    """Customers of all lots who are fitted together, on a design's dates with its other days."""

    design: Design
    cohorts: Cohorts
    contrasts: Contrasts
    kw: Array
    """`customer x date x 24`."""
    station: Integers
    weather: Weather


@dataclass(frozen=True)
class Randomized:
    placebos: bool = True
    """Whether comparison days are estimated too. The errors of hours and events do not need them."""

    def sums(self, data: TrialData) -> Sums:
        """`lots` is `cell x event day x slot x hour x (1, score) x (1, called, adjusted load)` weighted products."""
        design, cohorts, slots = data.design, data.cohorts, data.design.slots
        by_cell = indicator(cohorts.cell[cohorts.of_participant], cohorts.cell_count, cohorts.weight)
        predictor = DayPredictor(data.kw, np.ones(len(data.kw)), design.is_fitted)
        mean_f, within = mean_temperature_f(data.weather, data.station), _Strata(data)
        score, called = within.centred(data.contrasts.score), data.contrasts.is_called * 1.0
        lots = np.zeros((cohorts.cell_count, *slots.shape, HOURS, 2, 3))
        observed = np.zeros((cohorts.cell_count, *slots.shape, HOURS, 2))
        influence_kw = np.zeros((len(score), len(design.days), HOURS))
        for date in np.unique(slots[slots >= 0] if self.placebos else slots[:, 0]):
            adjusted_kw = predictor.residual_kw(Predictors.of(design, date, mean_f), _FOLDS)
            metered = np.stack([~np.isnan(data.kw[:, date]), gaps_as_zero(data.kw[:, date])], axis=-1)
            for day, slot in zip(*np.nonzero(slots == date), strict=True):
                kw = within.centred(adjusted_kw + 0 * score[:, day, None])
                terms = gaps_as_zero(np.stack([1 + 0 * kw, within.centred(called[:, day, None] + 0 * kw), kw], axis=-1))
                own_score = gaps_as_zero(score[:, day])
                lots[:, day, slot, :, 0] = add_up(by_cell, terms)
                lots[:, day, slot, :, 1] = add_up(by_cell * own_score, terms)
                observed[:, day, slot] = add_up(by_cell * called[:, day], metered)
                if slot == 0:
                    influence_kw[:, day] = _influence_kw(terms, own_score * cohorts.weight)
        days = slots[:, 0]
        sums = describe(cohorts, design, data.kw[:, days], data.weather.temp_f[:, days][data.station])
        usual_kw = predictor.mean_kw(np.flatnonzero(design.is_fitted))
        sums |= _balance_sums(data, by_cell, score, within.centred(usual_kw))
        return sums | {"lots": lots, "called_kw": observed} | _error_sums(data, influence_kw)

    def sums_together(
        self, design: Design, customers: pl.DataFrame, column: str, kw: Array, station: Integers, weather: Weather
    ) -> Sums:
        """The sums, as one cell, of an LCA's customers whose loads are all in memory. `column` holds their lots."""
        contrasts = Contrasts.of(customers, column, design)
        fits = (
            TrialData(
                design, Cohorts.together(customers[rows], design), contrasts[rows], kw[rows], station[rows], weather
            )
            for rows in fitted_together(station, len(design.dates), mixed=True)
        )
        return reduce(add_sums, map(self.sums, fits))

    def solve(self, sums: Sums, design: Design) -> Estimate:
        plain, scored = sums["lots"][..., 0, :], sums["lots"][..., 1, :]
        covariance = scored - gaps_as_zero(ratio(scored[..., :1] * plain, plain[..., :1]))
        is_compared = covariance[..., _CALLED] > _LEAST_SHARE_COMPARED * sums["customers"][..., None, None]
        compared = np.where(is_compared & ~is_lopsided(sums)[..., None, None], covariance[..., _CALLED], np.nan)
        by_event = np.stack([compared[:, design.days_of(event)[0], 0] for event in range(len(design.events))], axis=1)
        squares, fourths = sums["event_kw2"], sums["event_kw4"]
        # A few large customers leave the scatter itself uncertain, as if there were fewer of them.
        freedom = gaps_as_zero(mean_of_known(ratio(3 * squares**2, fourths), 1)).round().clip(2)
        errors = SummedErrors(
            np.sqrt(sums["hour_kw2"]) / compared[:, :, 0], np.sqrt(squares) / mean_of_known(by_event, -1), freedom
        )
        return Estimate(
            -covariance[..., _KW] / compared,
            ratio(sums["called_kw"][..., 1], sums["called_kw"][..., 0]),
            errors,
            event_correlation=correlation_of(sums["event_products"]),
        )


class _Strata:
    def __init__(self, data: TrialData) -> None:
        values, self._stratum = np.unique(data.contrasts.stratum, return_inverse=True)
        self._members = indicator(self._stratum, len(values), data.cohorts.weight)

    def centred(self, values: Array) -> Array:
        """`customer x ...` values less the mean of those that are known in the customer's stratum."""
        mean = ratio(add_up(self._members, gaps_as_zero(values)), add_up(self._members, ~np.isnan(values) * 1.0))
        return np.asarray(values - mean[self._stratum])


def _influence_kw(terms: Array, score: Array) -> Array:
    """`customer x 24`: what each customer's own noise adds to the scored sum of loads."""
    scored = np.tensordot(score, terms, 1)
    noise_kw = terms[..., _KW] - terms[..., _CALLED] * gaps_as_zero(ratio(scored[:, _KW], scored[:, _CALLED]))
    count = terms[..., _ONE].sum(axis=0)
    # The two means that were fitted took some of the noise with them.
    return np.asarray(score[:, None] * noise_kw * np.sqrt(count / np.maximum(count - 2, 1)))


def _error_sums(data: TrialData, influence_kw: Array) -> Sums:
    design, cohorts = data.design, data.cohorts
    cell = cohorts.cell[cohorts.of_participant]
    by_cell = indicator(cell, cohorts.cell_count)
    events = range(len(design.events))
    event_kw = np.stack([design.hours_and_mean(each, influence_kw[:, design.days_of(each)]) for each in events], axis=1)
    in_cells = (event_kw[cell == each][:, design.typical_events].T for each in range(cohorts.cell_count))
    return {
        "hour_kw2": add_up(by_cell, influence_kw**2),
        "event_kw2": add_up(by_cell, event_kw[..., HOURS] ** 2),
        "event_kw4": add_up(by_cell, event_kw[..., HOURS] ** 4),
        "event_products": np.stack([(kw @ kw.swapaxes(1, 2)).T for kw in in_cells]),
    }


def _balance_sums(data: TrialData, by_cell: sparse.csr_array, score: Array, usual_kw: Array) -> Sums:
    """`cell x event day x ...` sums that show whether lots are alike, and how many of each were called."""
    share, weight = data.design.event_share, data.cohorts.weight[:, None]
    is_used, score = ~np.isnan(score), gaps_as_zero(score)
    scored_kw = score * (gaps_as_zero(usual_kw) @ (share / share.sum(axis=1, keepdims=True)).T)
    offered, called = data.contrasts.is_offered, data.contrasts.is_called
    sides = [is_used & side for side in (offered, offered & called, ~offered, ~offered & called)]
    return {
        "size_balance": add_up(by_cell, np.stack([score, weight * score**2], axis=-1)),
        "load_balance": add_up(by_cell, np.stack([scored_kw, weight * scored_kw**2], axis=-1)),
        "take_up": add_up(by_cell, np.stack(sides, axis=-1) * 1.0),
    }


def is_lopsided(sums: Sums) -> Mask:
    """`group x event day`: whether a group has far more of one lot than chance allows.

    That happens when a segment is known only for those who joined. Its lots are then not alike, and it has no estimate.
    """
    total, squares = np.moveaxis(sums["size_balance"], -1, 0)
    return np.asarray(total**2 > _LOPSIDED_SE**2 * squares)


def usual_load_gap_kw(sums: Sums) -> tuple[Array, Array]:
    """`group x event day`: how much more the called lots use in event hours on comparison days, and its error."""
    total, squares = np.moveaxis(sums["load_balance"], -1, 0)
    return ratio(total, sums["customers"]), ratio(np.sqrt(squares), sums["customers"])


def take_up(sums: Sums) -> tuple[Array, Array]:
    """`group x event day`: the customers in the offered lots, and how much larger a share of them was called."""
    offered, offered_called, others, others_called = np.moveaxis(sums["take_up"], -1, 0)
    return offered, ratio(offered_called, offered) - ratio(others_called, others)
