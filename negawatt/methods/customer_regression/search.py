"""Chooses a group's specification by how well it predicts event-like days that it was not fitted on.

Sources: "2012 Load Impact Evaluation of San Diego Gas & Electric's Peak Time Rebate Program", Appendix A.1, and "2023
Load Impact Evaluation of California Statewide Base Interruptible Programs", Appendix A.2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy import special

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.customer_regression.hourly_fit import HourlyFit, Terms
from negawatt.methods.customer_regression.impacts import FEWEST_SPARE_DAYS
from negawatt.methods.customer_regression.models import Model
from negawatt.methods.customer_regression.specifications import Specification, build_terms
from negawatt.methods.customer_regression.weather_variables import WeatherVariables

FEWEST_TEST_DAYS = 8
LIKENESS_VARIABLES = ("HI", "Mean17", "CDH65", "LagCDH65", "HDH65", "LagHDH65")
_CHANCE_OF_A_LUCKY_WINNER = 0.05
_LEAST_SHARE_KNOWN = 0.9
# Net load passes through zero, where a percentage means nothing.
_SMALLEST_SHARE_OF_MEAN = 0.1


def event_like_days(variables: WeatherVariables, model: Model, events: Integers, eligible: Mask, each: int) -> Integers:
    """The days, among a model's, whose weather is nearest that of its `events`: at least `each` for each.

    Nearness is the sum of absolute z-scores of the heat index (or temperature), degree hours and their lag.
    `variables` are for one station, or an average of them.
    """
    daily = {name: variables[name][0].mean(axis=0)[model.days] for name in LIKENESS_VARIABLES}
    has_humidity = np.isnan(daily["HI"]).sum() <= np.isnan(daily["Mean17"]).sum()
    degrees = "CDH65" if model.is_summer else "HDH65"
    measures = np.stack([daily[name] for name in ("HI" if has_humidity else "Mean17", degrees, f"Lag{degrees}")])
    spread = np.sqrt(mean_of_known((measures - mean_of_known(measures, 1)[:, None]) ** 2, 1))
    distance = mean_of_known(ratio(np.abs(measures[:, events, None] - measures[:, None]), spread[:, None, None]), 0)
    candidates = np.flatnonzero(eligible)
    ranked = candidates[np.argsort(distance[:, candidates].round(9), axis=1, kind="stable")]
    while each < len(candidates) and len(np.unique(ranked[:, :each])) < FEWEST_TEST_DAYS:
        each += 1
    return np.unique(ranked[:, :each])


def has_inputs(name: str, variables: WeatherVariables, stations: Mask, model: Model, events: Integers) -> bool:
    """Whether a variable is known about as often as the temperature at each of some stations, and on event days."""
    known, possible = (~np.isnan(variables[each][stations][..., model.days]) for each in (name, "CDH65"))
    often = known.sum(axis=(1, 2)) >= _LEAST_SHARE_KNOWN * possible.sum(axis=(1, 2))
    whole_days = possible[..., events].all(axis=1, keepdims=True)
    return bool(often.all() and (known[..., events] | ~whole_days).all())


def average_weather(variables: WeatherVariables, station_weights: Array) -> WeatherVariables:
    """Each variable averaged over stations, as if for a single station."""
    used = station_weights > 0
    weights = station_weights[used, None, None]
    return {name: mean_of_known(values[used], 0, weights)[None] for name, values in variables.items()}


@dataclass(frozen=True)
class Search:
    """One group's average customer, in one model."""

    model: Model
    kw: Array
    """`day x 24`, with gaps on the days that may not be fitted."""
    variables: WeatherVariables
    test_days: Integers
    event_share: Array
    """How much each hour of the day counts in the scores: the mean share of it that the model's events cover."""
    season_months: Sequence[int]

    def scores(self, candidates: Sequence[Specification]) -> pl.DataFrame:
        """A row a candidate. The one `chosen` has the least MAPE + |MPE| + margin, or is the first if none has scores.

        Among dozens of candidates and a few test days, the best is mostly the luckiest. So the first with weather, and
        the first without, are defaults, and another must beat its default by a margin that luck would give any of
        them one time in twenty.
        """
        rows, daily_pct = zip(*map(self._score, candidates), strict=True)
        has_weather = [bool(each.weather) for each in candidates]
        gaps_pct = np.array(daily_pct) - np.array(daily_pct)[[has_weather.index(each) for each in has_weather]]
        days = (~np.isnan(gaps_pct)).sum(axis=1)
        variance = ratio(mean_of_known((gaps_pct - mean_of_known(gaps_pct, 1)[:, None]) ** 2, 1), days - 1)
        t_value = special.stdtrit(np.maximum(days - 1, 1), 1 - _CHANCE_OF_A_LUCKY_WINNER / len(candidates))
        margin_pct = t_value * np.sqrt(gaps_as_zero(variance).clip(0))
        scores = pl.DataFrame(list(rows)).with_columns(margin_pct=margin_pct).fill_nan(None)
        comparable = pl.col("test_hours") >= _LEAST_SHARE_KNOWN * pl.col("test_hours").max()
        loss = (
            pl.when(comparable)
            .then(pl.col("mape_pct") + pl.col("mpe_pct").abs() + pl.col("margin_pct"))
            .round(6)
            .fill_null(np.inf)
        )
        return scores.with_columns(chosen=pl.int_range(pl.len()) == loss.arg_min())

    def shapes(self, specification: Specification) -> pl.DataFrame:
        """Observed load on each test day, beside that predicted with the day left out."""
        observed_kw = self.kw[self.test_days]
        return pl.DataFrame(
            {
                "date": np.repeat(self.model.dates[self.test_days], HOURS),
                "hour_ending": np.tile(np.arange(1, HOURS + 1, dtype=np.int32), len(self.test_days)),
                "observed_kw": observed_kw.ravel(),
                "predicted_kw": (observed_kw + self._error_kw(self._fit(self._terms(specification)))).ravel(),
            },
            nan_to_null=True,
        )

    def synthetic_event(self, specification: Specification, confidence: float) -> pl.DataFrame:
        """The 24 impacts of an event that never happened, on all the test days, with Newey-West errors."""
        terms = self._terms(specification)
        is_test = np.isin(np.arange(len(self.kw)), self.test_days)[None, None] * 1.0
        fit, at = self._fit(replace(terms, hourly=[*terms.hourly, is_test])), len(terms.hourly)
        variance_kw2 = fit.covariance[0, :, at, at]
        known = (variance_kw2 > 0) & (fit.spare_days[0] >= FEWEST_SPARE_DAYS)
        rows = {
            "hour_ending": np.arange(1, HOURS + 1, dtype=np.int32),
            "event_share": self.event_share,
            "impact_kw": np.where(known, -fit.coefficients[0, :, at], np.nan),
            "se_kw": np.sqrt(np.where(known, variance_kw2, np.nan)),
        }
        margin_kw = (pl.col("se_kw") * special.ndtri((1 + confidence) / 2)).clip(1e-9)
        return pl.DataFrame(rows, nan_to_null=True).with_columns(significant=pl.col("impact_kw").abs() > margin_kw)

    def _terms(self, specification: Specification) -> Terms:
        kw = self.kw.T[None]
        return build_terms(specification, self.model, kw, self.variables, np.zeros(1, int), self.season_months)

    def _fit(self, terms: Terms) -> HourlyFit:
        return HourlyFit(self.kw.T[None], np.ones((1, 1, 1), bool), terms, self.model.follows)

    def _error_kw(self, fit: HourlyFit) -> Array:
        enough = fit.spare_days[0] >= FEWEST_SPARE_DAYS
        return np.where(enough, fit.left_out_error_kw(self.test_days)[0].T, np.nan)

    def _score(self, specification: Specification) -> tuple[dict[str, object], Array]:
        """Its row of scores, and its mean absolute percentage error on each test day."""
        fit = self._fit(self._terms(specification))
        size_kw = np.abs(self.kw[self.test_days])
        size_kw = np.maximum(size_kw, _SMALLEST_SHARE_OF_MEAN * mean_of_known(size_kw, (0, 1)))
        error_pct = 100 * ratio(self._error_kw(fit), size_kw)
        fitted_kw = np.where(fit.rows[0].T, self.kw, np.nan)
        total_kw2 = ratio((gaps_as_zero(fitted_kw - mean_of_known(fitted_kw, (0, 1))) ** 2).sum(), fit.days.sum() - 1)
        return {
            "specification": specification.name,
            "test_hours": int((~np.isnan(error_pct) & (self.event_share > 0)).sum()),
            "mpe_pct": float(mean_of_known(error_pct, (0, 1), self.event_share)),
            "mape_pct": float(mean_of_known(np.abs(error_pct), (0, 1), self.event_share)),
            "adjusted_r2": float(1 - ratio(ratio((fit.residual_kw**2).sum(), fit.freedom[0]), total_kw2)),
        }, mean_of_known(np.abs(error_pct), 1, self.event_share)
