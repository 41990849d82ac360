"""Fits ex post impacts to degrees, by weighted least squares, before, during and after events.

Source: "2019 Load Impact Evaluation for Pacific Gas & Electric Company's SmartRate Program", Appendix B.
Its terms were picked by hand; here they follow from the
segments and LCAs, and the multi-level model that it recommends is fitted as a ridge on the LCAs' departures.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Integers, Mask, gaps_as_zero
from negawatt.methods.ex_ante.observations import Observations
from negawatt.methods.ex_ante.population import HOST
from negawatt.methods.ex_ante.replicates import FEWEST_TO_JACKKNIFE, standard_error, with_variants
from negawatt.methods.ex_ante.terms import DRIVERS, HOUR_SETS, Term, driver_values
from negawatt.methods.ex_ante.windows import AFTER_1, BEFORE, DURING
from negawatt.methods.groups import add_up, finest_cells, indicator
from negawatt.methods.least_squares import solve_normal_equations
from negawatt.settings.ex_ante import ExAnteSettings

PENALTIES = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 10_000.0)
_PENALTY_WITHOUT_VALIDATION = 30.0
_LEAST_SHARE_WITH_DEGREES = 0.2
_LEAST_VARIANCE_OF_MEDIAN = 0.25


@dataclass(frozen=True)
class Exposure:
    """The weather of each observed hour: a row for each station that its customers are at."""

    hour: Integers
    share: Array
    """Of the hour's customers."""
    host: pl.Series
    """The LCA that they are modelled with."""
    temp_f: Array


@dataclass(frozen=True)
class TemperatureFit:
    terms: list[Term]
    coefficients: Array
    """`term x variant`."""
    candidates: pl.DataFrame

    def table(self) -> pl.DataFrame:
        """Rows of `ex_ante_coefficients`."""
        periods = [next((p for p in ("before", "after") if term.hours.startswith(p)), "event") for term in self.terms]
        return pl.DataFrame(
            {
                "period": periods,
                "term": [term.name for term in self.terms],
                "estimate": self.coefficients[:, 0],
                "standard_error": standard_error(self.coefficients),
            }
        ).fill_nan(None)


@dataclass(frozen=True)
class _Regression:
    """Weighted least squares on some hours, with a ridge on some terms. Its sums are kept by event day."""

    terms: list[Term]
    x: Array
    rows: Mask
    weight: Array
    day: Integers
    xtx: Array
    ridge: Array
    """Each term's penalty for a unit of `penalty`; zero for a term that is not pulled."""

    def solve(self, day_weights: Array, impact_kw: Array, penalty: float = 0.0) -> Array:
        """`term x variant` coefficients, from `variant x event day` weights and `variant x hour` impacts."""
        xtx = np.tensordot(day_weights, self.xtx, 1) + np.diag(penalty * self.ridge)
        xty = (day_weights[:, self.day] * self.weight * impact_kw[:, self.rows]) @ self.x
        return solve_normal_equations(xtx, xty, np.ones(len(self.terms), bool)).T

    def left_out_rmse_kw(self, impact_kw: Array, penalty: float) -> float:
        days = len(self.xtx)
        coefficients = self.solve(1 - np.eye(days), impact_kw[None], penalty)
        error_kw = impact_kw[self.rows] - (self.x * coefficients.T[self.day]).sum(axis=1)
        return float(np.sqrt(np.average(error_kw**2, weights=self.weight)))

    def shrinkage_moves(self, coefficients: Array, penalty: float) -> Array:
        """`term x pulled term`: the error of pulling true departures, of the size that the fit suggests, to zero."""
        pulled = np.flatnonzero(penalty * self.ridge)
        ridge = np.diag(penalty * self.ridge)
        pull = solve_normal_equations(
            np.tile(self.xtx.sum(axis=0) + ridge, (len(pulled), 1, 1)), ridge[pulled], np.ones(len(ridge), bool)
        ).T
        fitted_freely = len(pulled) - np.trace(pull[pulled])
        variance = (self.ridge * coefficients**2).sum() / max(fitted_freely, 1.0)
        moves: Array = pull * np.sqrt(variance / self.ridge[pulled])
        return moves


def fit_temperature(observed: Observations, exposure: Exposure, settings: ExAnteSettings) -> TemperatureFit:
    """Coefficients for the two hours before, the event hours and the snapback."""
    design = _Design(observed, exposure, settings)
    impact_kw, every_day = observed["impact_kw"], np.ones((1, observed.days))
    during, penalty, candidates = _choose_pooling(design, settings.pooling)
    before = design.regression(design.before_terms(), BEFORE)
    after_terms = design.after_terms()
    after_places = range(AFTER_1, AFTER_1 + settings.snapback_hours)
    # Each run's last whole hour, as a row of the event hours' design.
    final = np.zeros(int(observed["event_run"].max()) + 1, np.intp)
    is_final = observed.hours["is_final"].to_numpy()[during.rows]
    run = observed.hours["event_run"].to_numpy()
    final[run[during.rows][is_final]] = np.flatnonzero(is_final)
    after = design.regression(after_terms, after_places)
    final_x = during.x[final[run[after.rows]]]

    def fit(day_weights: Array, impacts_kw: Array) -> Array:
        event = during.solve(day_weights, impacts_kw, penalty)
        x = after.x * (final_x @ event).T[..., None]
        weighted = (x * (day_weights[:, after.day] * after.weight)[..., None]).transpose(0, 2, 1)
        snapback = solve_normal_equations(
            weighted @ x, (weighted @ impacts_kw[:, after.rows, None])[..., 0], np.ones(len(after.terms), bool)
        )
        return np.vstack([event, before.solve(day_weights, impacts_kw), snapback.T])

    estimate = fit(every_day, impact_kw[None])[:, 0]
    shrinkage = during.shrinkage_moves(estimate[: len(during.terms)], penalty)
    shrinkage = np.pad(shrinkage, ((0, len(estimate) - len(shrinkage)), (0, 0)))
    terms = [*during.terms, *before.terms, *after.terms]
    return TemperatureFit(terms, with_variants(estimate, observed.moves(fit), shrinkage), candidates)


def _choose_pooling(design: "_Design", pooling: str) -> tuple[_Regression, float, pl.DataFrame]:
    """The candidate that best predicts each event day from the others."""
    observed = design.observed
    can_validate = observed.days >= FEWEST_TO_JACKKNIFE
    common, departures = design.common_terms(), design.departures()
    options: list[tuple[str, float, _Regression]] = []
    if pooling != "partial" or not departures:
        options.append(("fixed", 0.0, design.regression(common + design.fixed_lca_terms(), DURING)))
    if pooling != "fixed" and departures:
        partial = design.regression(common, DURING, departures)
        penalties = PENALTIES if can_validate else (_PENALTY_WITHOUT_VALIDATION,)
        options += [("partial", penalty, partial) for penalty in penalties]
    rmse_kw = [
        regression.left_out_rmse_kw(observed["impact_kw"], penalty) if can_validate else None
        for _, penalty, regression in options
    ]
    best = int(np.argmin(np.round(np.array(rmse_kw, float), 10))) if can_validate else len(options) - 1
    candidates = pl.DataFrame(
        {
            "pooling": [option[0] for option in options],
            "penalty": [option[1] for option in options],
            "form": "degrees",
            "rmse_kw": pl.Series(rmse_kw, dtype=pl.Float64),
            "weight": (np.arange(len(options)) == best) * 1.0,
            "chosen": np.arange(len(options)) == best,
        }
    )
    return options[best][2], options[best][1], candidates


def hour_weights(se_kw: Array, customers: Array, rule: str) -> Array:
    """Weights with a mean of one. A standard error that is blank, or tiny by luck, is replaced from the median."""
    variance = se_kw**2 * customers
    usable = variance[variance > 1e-18]
    typical = np.median(usable) if len(usable) else 1.0
    precision = customers / np.where(np.isnan(variance), typical, variance).clip(_LEAST_VARIANCE_OF_MEDIAN * typical)
    weight: Array = precision if rule == "inverse_variance" else np.sqrt(precision)
    return weight / weight.mean() if len(weight) else weight


class _Design:
    """The terms that some observations call for, and their values."""

    def __init__(self, observed: Observations, exposure: Exposure, settings: ExAnteSettings) -> None:
        self.observed = observed
        self._settings = settings
        self._hour = exposure.hour
        self._segments = observed.cells.columns[1:]
        exposed = observed.cells[observed.cell[exposure.hour]].with_columns(lca=exposure.host)
        self._kinds, self._kind = finest_cells(exposed, observed.cells.columns)
        weather = driver_values(exposure.temp_f, settings.cooling_base_f, settings.heating_base_f)
        self._drivers = np.column_stack([weather, np.ones(len(weather))]) * exposure.share[:, None]
        self._place = observed.hours["event_place"].to_numpy()
        self._customers = np.bincount(self._kind, observed["customers"][exposure.hour] * exposure.share)

        during = np.isin(self._place, DURING)[exposure.hour]
        weight = (observed["customers"][exposure.hour] * exposure.share)[during]
        seen = np.average(weather[during] > 0, axis=0, weights=weight) >= _LEAST_SHARE_WITH_DEGREES
        self._degrees = [
            name
            for name in ("cooling", "heating")
            if settings.degrees in (name, "both") or (settings.degrees == "auto" and seen[DRIVERS.index(name)])
        ]
        self._mean_square = np.average(weather[during] ** 2, axis=0, weights=weight)

    def _levels(self, column: str) -> list[dict[str, list[str]]]:
        """A column's values, from the most customers to the fewest. The first is what the others depart from."""
        values, position = finest_cells(self._kinds, [column])
        order = np.argsort(-np.bincount(position, self._customers).round(6), kind="stable")
        return [{column: [value]} for value in values[column].gather(order)]

    def _by_segment(self) -> list[dict[str, list[str]]]:
        return [{}, *(level for name in self._segments for level in self._levels(name)[1:])]

    def common_terms(self) -> list[Term]:
        drivers = ["constant", *self._degrees]
        return [Term(driver, "event", where) for where in self._by_segment() for driver in drivers] + [
            Term(driver, hours, where)
            for where in self._by_segment()
            for hours in ("first_hour", "last_hour", "first_two_hours")
            for driver in (self._degrees if where and self._degrees else drivers)
        ]

    def fixed_lca_terms(self) -> list[Term]:
        drivers = [*self._degrees, "constant"]
        return [Term(driver, "event", where) for where in self._levels("lca")[1:] for driver in drivers]

    def departures(self) -> list[Term]:
        """A level and slopes for each LCA, and slopes for each of its combinations of segments."""
        lcas = self._levels("lca")
        if len(lcas) == 1:
            return []
        cells = [{name: [value] for name, value in row.items()} for row in self._kinds.to_dicts() if self._segments]
        return [Term(driver, "event", where) for where in lcas for driver in ["constant", *self._degrees]] + [
            Term(driver, "event", where) for where in cells for driver in self._degrees or ["constant"]
        ]

    def before_terms(self) -> list[Term]:
        drivers = self._degrees or ["constant"]
        hours = ("before2", "before1")
        return [Term(driver, hour, where) for where in self._by_segment() for hour in hours for driver in drivers]

    def after_terms(self) -> list[Term]:
        hours = [f"after{hour + 1}" for hour in range(self._settings.snapback_hours)]
        return [Term("final_hour", hour, where) for where in self._by_segment() for hour in hours]

    def regression(self, free: list[Term], places: Sequence[int], pulled: Sequence[Term] = ()) -> _Regression:
        """The regression on the hours in some places. Terms that no hour has are left out."""
        rows, terms = np.isin(self._place, places), [*free, *pulled]
        exposed = rows[self._hour]
        to_rows = indicator((np.cumsum(rows) - 1)[self._hour[exposed]], int(rows.sum()))
        place, kind, drivers = self._place[self._hour[exposed]], self._kind[exposed], self._drivers[exposed]
        x = np.zeros((to_rows.shape[0], len(terms)))
        for column, term in zip(x.T, terms, strict=True):
            applies = term.applies_to(self._kinds)[kind] & np.isin(place, HOUR_SETS[term.hours])
            column[:] = add_up(to_rows, gaps_as_zero(drivers[:, DRIVERS.index(term.driver)]) * applies)
        ridge = np.array([0.0] * len(free) + [self._mean_square[DRIVERS.index(term.driver)] for term in pulled])
        used = np.abs(x).sum(axis=0) > 0
        x, day = x[:, used], self.observed.day[rows]
        weight = hour_weights(self.observed["se_kw"][rows], self.observed["customers"][rows], self._settings.weights)
        xtx = np.stack([(x[day == at].T * weight[day == at]) @ x[day == at] for at in range(self.observed.days)])
        kept = [term for term, is_used in zip(terms, used, strict=True) if is_used]
        return _Regression(kept, x, rows, weight, day, xtx, ridge[used])


def exposure_of(observed: Observations, stations: pl.DataFrame, weather: pl.DataFrame) -> Exposure:
    """From the `customers` of each cell, `date` and `station_id`, with their host LCA, and the stations' hours.

    A station with no temperature in an hour is left out, and the others stand for it.
    """
    hours = observed.cells[observed.cell].hstack(observed.hours.select("date", "hour_ending")).with_row_index("(hour)")
    rows = (
        hours.join(stations, [*observed.cells.columns, "date"])
        .join(weather.select("station_id", "date", "hour_ending", "temp_f"), ["station_id", "date", "hour_ending"])
        .sort("(hour)", "station_id")
    )
    hour, customers = rows["(hour)"].to_numpy().astype(np.intp), rows["customers"].to_numpy()
    return Exposure(hour, customers / np.bincount(hour, customers)[hour], rows[HOST], rows["temp_f"].to_numpy())
