"""Fits the kW that each group sheds for a unit of some driver, by the hour of the event.

    impact = driver x (common + hour + LCA + segments + year + event) + error

Every term but the first is pulled toward zero. Errors are sized by the ex post standard errors, run on from hour to
hour, and have a part that a group keeps in every event, since its events share their comparison days.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import sparse

from negawatt.arrays import Array, Integers, Mask, mean_of_known
from negawatt.methods.ex_ante.multilevel import Batch, Fit, fit_multilevel
from negawatt.methods.ex_ante.observations import Observations
from negawatt.methods.ex_ante.replicates import FEWEST_TO_JACKKNIFE, with_variants
from negawatt.methods.groups import finest_cells, indicator

_USUAL_CORRELATION, _HIGHEST_CORRELATION = 0.6, 0.85
_LEAST_VARIANCE_OF_MEDIAN = 0.25
_MISFIT = 0.02
"""No form is exact, so even an hour measured without error is taken to be off by this share of the mean impact."""
_MATCHING_ERROR = 0.05
"""The share of an event's error variance that a group keeps however many comparison days there are."""


class Terms(NamedTuple):
    """A batch of terms: one for each combination of some columns, times a shape over the steps."""

    by: Sequence[str]
    spread: float
    """How large they are expected to be, as a share of the mean impact."""
    shape: Array | None = None
    """`step x term`. Default: the same in every step."""
    labels: Sequence[str] = ("",)
    freedom: float = 2.0


@dataclass(frozen=True)
class RateFit:
    fit: Fit
    rates: Array
    """`wanted group x step`, in kW for a driver of one."""
    fitted_kw: Array
    """For each hour fitted."""
    event_spread: float
    """The standard deviation of a single event around the model, as a share of the mean impact."""


class RateModel:
    """The regression for some observed hours. `step` numbers each hour, from the start of the event for example.

    `wanted` has the groups to give rates for, whether they were observed or not.
    """

    def __init__(
        self, observed: Observations, rows: Mask, step: Integers, terms: Sequence[Terms], wanted: pl.DataFrame
    ) -> None:
        self._observed, self._rows = observed, rows
        self._impact_kw, self._customers = observed["impact_kw"][rows], observed["customers"][rows]
        self._steps, step, cell = int(step.max()) + 1, step[rows], observed.cell[rows]
        self._day = np.unique(observed.day[rows], return_inverse=True)[1]
        variance = _cell_variance(observed["se_kw"][rows], self._customers, cell) / self._customers
        self._size_kw = _size_kw(observed)
        self._sd_kw = np.sqrt(variance + (_MISFIT * self._size_kw) ** 2)
        self._whiten = self._whitening(cell * self._steps + step)

        groups = pl.concat([observed.cells, wanted.select(observed.cells.columns)])
        self.names: list[str] = []
        self._batches: list[Batch] = []
        self._design = sparse.hstack([self._columns(groups, each) for each in terms], "csr")
        self._wanted = self._design[observed.cells.height * self._steps :]
        years, year = np.unique(-observed["program_year"][rows], return_inverse=True)
        by_year, by_day = indicator(year, len(years))[1:].T, indicator(self._day, self._day.max() + 1).T
        self._scaled = sparse.hstack([self._design[cell * self._steps + step], by_year, by_day], "csr")
        self._batches += [Batch(len(years) - 1, 0.1 * self._size_kw, 1), Batch(by_day.shape[1], 0.1 * self._size_kw)]

        kept = np.sqrt(variance * (1 / max(observed.comparison_days, 1) + _MATCHING_ERROR))
        self._kept_errors = indicator(cell, observed.cells.height, kept).T
        self._batches.append(Batch(observed.cells.height, 1.0, np.inf))

    def fit(self, driver: Array) -> RateFit:
        """From the driver's value in each of the observed hours."""
        driver, terms, days = driver[self._rows], len(self.names), self._day.max() + 1
        fit = fit_multilevel(self._x(driver), self._whiten @ self._impact_kw, self._batches)
        fitted_kw = driver * (self._scaled[:, :-days] @ fit.coefficients[: self._scaled.shape[1] - days])
        # The fit leans on the groups that are measured best. This makes it give back the measured total.
        shortfall = self._customers @ (self._impact_kw - fitted_kw) / max(self._customers @ driver, 1e-300)
        rates = (self._wanted @ fit.coefficients[:terms]).reshape(-1, self._steps) + shortfall
        return RateFit(fit, rates, fitted_kw + shortfall * driver, float(fit.spreads[-2] / self._size_kw))

    def variants(self, result: RateFit) -> tuple[Array, Array]:
        """The rates as `wanted group x step x variant`, and the terms as `term x variant`."""
        moves = result.fit.moves(len(self.names))
        rate_moves = (self._wanted @ moves).reshape(*result.rates.shape, -1)
        return with_variants(result.rates, rate_moves), with_variants(result.fit.coefficients[: len(moves)], moves)

    def left_out_rmse_kw(self, driver: Array, result: RateFit) -> float | None:
        """The weighted error of predicting each event day from the others; None with too few days."""
        if self._day.max() + 1 < FEWEST_TO_JACKKNIFE:
            return None
        driver = driver[self._rows]
        fits = result.fit.left_out(self._x(driver), self._whiten @ self._impact_kw, self._day)
        predicted_kw = driver * (self._scaled @ fits[:, : self._scaled.shape[1]].T)[np.arange(len(driver)), self._day]
        return float(np.sqrt(np.average((self._impact_kw - predicted_kw) ** 2, weights=self._sd_kw**-2)))

    def _x(self, driver: Array) -> sparse.csr_array:
        return self._whiten @ sparse.hstack([sparse.diags_array(driver) @ self._scaled, self._kept_errors], "csr")

    def _columns(self, groups: pl.DataFrame, terms: Terms) -> sparse.csr_array:
        """`(group, step) x term`."""
        names = [""]
        position: Integers = np.zeros(groups.height, np.intp)
        if terms.by:
            levels, position = finest_cells(groups, terms.by)
            names = [":".join(f"{name}={value}" for name, value in row.items()) for row in levels.to_dicts()]
        shape = np.ones((self._steps, 1)) if terms.shape is None else terms.shape
        self.names += [":".join(filter(None, (label, name))) or "common" for name in names for label in terms.labels]
        self._batches.append(Batch(len(names) * shape.shape[1], terms.spread * self._size_kw, terms.freedom))
        return sparse.csr_array(sparse.kron(indicator(position, len(names)).T, shape))

    def _whitening(self, series: Integers) -> sparse.csr_array:
        """The matrix that makes the errors independent, with a variance of one."""
        run, hour = self._observed["event_run"][self._rows], self._observed["hour_ending"][self._rows]
        follows = np.append(False, (np.diff(run) == 0) & (np.diff(hour) % 24 == 1))
        correlation = _USUAL_CORRELATION
        if self._day.max() + 1 >= FEWEST_TO_JACKKNIFE and follows.any():
            usual_kw = np.bincount(series, self._impact_kw) / np.bincount(series).clip(1)
            error = (self._impact_kw - usual_kw[series]) / self._sd_kw
            lagged = (error * np.roll(error, 1))[follows].mean() / max((error**2).mean(), 1e-12)
            correlation = float(np.clip(lagged, 0, _HIGHEST_CORRELATION))
        own = np.where(follows, 1 / np.sqrt(1 - correlation**2), 1.0)
        steps = sparse.diags_array([own, (-correlation * own * follows)[1:]], offsets=[0, -1], shape=(len(own),) * 2)
        return sparse.csr_array(steps @ sparse.diags_array(1 / self._sd_kw))


def _cell_variance(se_kw: Array, customers: Array, cell: Integers) -> Array:
    """For each hour, its group's mean variance for one customer. One hour's own is too rough to weight by."""
    variance = se_kw**2 * customers
    known = np.isfinite(variance)
    by_cell = np.bincount(cell, np.where(known, variance, 0)) / np.bincount(cell, known).clip(1)
    typical = np.median(by_cell[by_cell > 0]) if by_cell.any() else 0.0
    return np.asarray(np.where(by_cell > 0, by_cell, typical).clip(_LEAST_VARIANCE_OF_MEDIAN * typical)[cell])


def _size_kw(observed: Observations) -> float:
    """The size of the mean impact in event hours; for a program with none, the size of its error."""
    during = observed.during
    customers = observed["customers"][during]
    mean_kw = np.average(observed["impact_kw"][during], weights=customers)
    variance = np.nan_to_num(mean_of_known(observed["se_kw"][during] ** 2, 0, customers)) / observed.cells.height
    return max(float(np.sqrt(mean_kw**2 + variance / observed.days)), 1e-6)
