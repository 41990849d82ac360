"""Walks from one result to another, changing one thing at a time, so that the steps add up to the difference.

Source: "2019 Load Impact Evaluation for Pacific Gas & Electric Company's SmartRate Program",
Step-by-Step from Ex Post to Ex Ante.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from negawatt.arrays import Array
from negawatt.dictionary.schema import ALL
from negawatt.methods.ex_ante.enrollment import split_by_todays_mix
from negawatt.methods.ex_ante.model import Model
from negawatt.methods.ex_ante.windows import Window

SCHEMA = pl.Schema(
    {
        "lca": pl.String(),
        "step": pl.Int32(),
        "factor": pl.String(),
        "description": pl.String(),
        "customers": pl.Float64(),
        "impact_kw": pl.Float64(),
    }
)


@dataclass(frozen=True)
class Day:
    """A day's weather, and who is called on it."""

    month: int
    temp_f: Callable[[Model], Array]
    """Gives `unit x 24` temperatures for a model's units."""
    cells: pl.DataFrame
    """`lca`, some more of the strata's columns, and `customers`."""


@dataclass(frozen=True, eq=False)
class Result:
    """An ex post average event or a forecast, and the conditions that it holds under."""

    name: str
    weather: str
    year: int
    model: Model
    days: Sequence[Day]
    window: Window
    averaged: Window
    measured: Mapping[str, tuple[float, float]] | None = None
    """Customers and kW a customer, by LCA and for `All`. A forecast has none: it is what its model gives."""


def customers_by_lca(model: Model, cells: pl.DataFrame, lcas: Sequence[str]) -> Array:
    """`lca x stratum`: some cells' customers, spread over a model's strata by its own mix. `All` has everyone."""
    split = split_by_todays_mix(cells.drop("customers"), model.strata)
    customers, lca = cells["customers"].to_numpy()[split.key] * split.share, cells["lca"].to_numpy()[split.key]
    strata = model.strata.height
    return np.array([np.bincount(split.stratum, customers * ((lca == n) | (n == ALL)), strata) for n in lcas])


class Walks:
    """Reconciles pairs of results. Each prediction is made once, however many walks pass through it."""

    def __init__(self, lcas: Sequence[str]) -> None:
        self._lcas = [ALL, *lcas]
        self._customers = cache(self._customers_by_day)
        self._hourly_kw = cache(self._predict)

    def between(self, start: Result, end: Result) -> pl.DataFrame:
        """Rows of `reconciliation`, for `All` and each LCA that both results have."""
        before, after = self._reported(start), self._reported(end)

        def modelled(model: Result, mix: Result, weather: Result, window: Result, averaged: Result) -> Array:
            return self._impact_kw(model.model, mix, weather, window.window, averaged.averaged)

        fitted_kw = modelled(start, start, start, start, start)
        steps = [("start", start.name, before)]
        if start.measured is not None:
            steps.append(("model fit", f"The {start.year} model on the same events", (before[0], fitted_kw)))
        changes = [
            ("enrollment", "The number of customers", fitted_kw),
            ("customer mix", "Their shares by LCA and segment", modelled(start, end, start, start, start)),
            ("weather", _from_to("Weather", start.weather, end.weather), modelled(start, end, end, start, start)),
            ("window", _from_to("Event window", start.window, end.window), modelled(start, end, end, end, start)),
            (
                "hours averaged",
                _from_to("Hours averaged", start.averaged, end.averaged),
                modelled(start, end, end, end, end),
            ),
        ]
        if end.model is not start.model:
            description = f"From the {start.year} model and customers to those of {end.year}"
            if start.year == end.year:
                description = "Load shed below the firm service level is no longer credited to an emergency program"
            changes.append(("performance", description, modelled(end, end, end, end, end)))
        if end.measured is not None:
            changes.append(("unexplained", f"What the {end.year} model misses on its own events", after[1]))
        steps += [(factor, description, (after[0], kw)) for factor, description, kw in changes]
        steps.append(("end", end.name, after))
        rows = [
            (lca, step, factor, description, customers[at], impact_kw[at])
            for at, lca in enumerate(self._lcas)
            if before[0][at] > 0 and after[0][at] > 0
            for step, (factor, description, (customers, impact_kw)) in enumerate(steps)
        ]
        impact_mw = pl.col("customers") * pl.col("impact_kw") / 1000
        return pl.DataFrame(rows, SCHEMA, orient="row").with_columns(
            impact_mw=impact_mw, change_mw=pl.when(pl.col("factor") != "end").then(impact_mw.diff().over("lca"))
        )

    def _reported(self, result: Result) -> tuple[Array, Array]:
        if result.measured is None:
            customers = self._customers(result.model, result).sum(axis=(0, 2))
            return customers, self._impact_kw(result.model, result, result, result.window, result.averaged)
        customers, impact_kw = np.array([result.measured.get(lca, (0.0, 0.0)) for lca in self._lcas]).T
        return customers, impact_kw

    def _impact_kw(self, model: Model, mix: Result, weather: Result, window: Window, averaged: Window) -> Array:
        customers = self._customers(model, mix).sum(axis=0)
        by_stratum = self._hourly_kw(model, weather, window)[:, averaged.mask].mean(axis=1)
        impact_kw: Array = customers @ by_stratum / np.maximum(customers.sum(axis=1), 1e-300)
        return impact_kw

    def _customers_by_day(self, model: Model, result: Result) -> Array:
        return np.stack([customers_by_lca(model, day.cells, self._lcas) for day in result.days])

    def _predict(self, model: Model, weather: Result, window: Window) -> Array:
        """`stratum x 24`, over the days on which each was called, or over all if it never was."""
        called = self._customers(model, weather)[:, 0]
        called = np.where(called.any(axis=0), called, 1.0)
        by_day = np.stack([model.predict(day.temp_f(model), day.month, window).impact_kw for day in weather.days])
        mean_kw: Array = np.einsum("ds,dsh->sh", called / called.sum(axis=0), by_day)
        return mean_kw


def _from_to(what: str, first: object, second: object) -> str:
    return f"{what}: {first} in both" if first == second else f"{what}: from {first} to {second}"
