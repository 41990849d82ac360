"""Estimates a simulated season in memory, with the functions that the stages call, and compares it with the truth."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy import sparse

from negawatt.arrays import HOURS, Array, Mask, ratio
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.methods.comparison_days import Calendar
from negawatt.methods.ex_post.cohorts import Cohorts, hours_dispatched
from negawatt.methods.ex_post.design import Design, group_dispatches
from negawatt.methods.ex_post.estimator import Solver
from negawatt.methods.ex_post.estimators.synthetic_control import trailing_mean_f
from negawatt.methods.ex_post.false_events import default_design
from negawatt.methods.ex_post.lots import in_trial
from negawatt.methods.ex_post.randomized import Randomized
from negawatt.methods.ex_post.registry import ESTIMATORS, Choice
from negawatt.methods.ex_post.sample import Sample, event_sums
from negawatt.methods.ex_post.tables import ExPost
from negawatt.methods.ex_post.tournament import Entries, run_tournament
from negawatt.methods.groups import Sums, combine_sums
from negawatt.methods.weather import Weather
from negawatt.settings.ex_post import MatchingSettings
from negawatt.simulation.season import Season


@dataclass(frozen=True)
class Trial:
    """A season under the default settings."""

    design: Design
    samples: dict[str, Sample]
    """By LCA."""
    truth: pl.DataFrame
    """`true_kw` for each `lca` (and `All`), `event` (and `Average`) and `hour_ending` under an event."""

    @classmethod
    def of(cls, season: Season) -> "Trial":
        customers, design, on_dates, called = _prepared(season)
        weather = season.weather
        station, days = weather.positions(customers["station_id"]), np.searchsorted(weather.dates, design.dates)
        trailing_f = trailing_mean_f(weather.temp_f[:, days - 1], weather.temp_f[:, days])
        samples, truths = {}, [_truth(season, ALL, called)]
        for lca in customers["lca"].unique().sort():
            here = (customers["lca"] == lca).to_numpy()
            cases = np.flatnonzero(here & called.any(axis=1))
            rows = np.concatenate([cases, np.flatnonzero(here & customers["enrolled_on"].is_null().to_numpy())])
            kw, own = season.kw[np.ix_(rows, days)], station[rows]
            cohorts = Cohorts.together(customers[cases], design)
            samples[lca] = Sample(cohorts, kw, own, own, on_dates, trailing_f, MatchingSettings().controls)
            truths.append(_truth(season, lca, called & here[:, None]))
        return cls(design, samples, pl.concat(truths))

    def choose(self) -> Choice:
        """What `auto` picks."""
        scores = run_tournament(list(self.samples.values()), self.design, Entries(list(ESTIMATORS)))
        return next(each.choice for each in scores if each.chosen)

    def estimate(self, choice: Choice, error_rules: tuple[str, ...] = ("scaled",)) -> list[pl.DataFrame]:
        """Under each rule: event hours, and whole events with a null `hour_ending`, beside their `true_kw`."""
        results = self.solve(choice)
        return [beside_truth(replace(results, error_rule=rule), self.truth) for rule in error_rules]

    def solve(self, choice: Choice) -> ExPost:
        """For `All`, and then each LCA."""
        assert choice.distance and choice.features
        design, estimator = self.design, ESTIMATORS[choice.estimator]
        by_lca = [
            event_sums(sample.matched(design, sample.features(design, choice.features), choice.distance), estimator)
            for sample in self.samples.values()
        ]
        return _pooled(dict(zip(self.samples, by_lca, strict=True)), design, estimator, "scaled")


def estimate_by_lots(season: Season, column: str = "lot") -> pl.DataFrame:
    """The same rows as `Trial.estimate` gives, for a season whose groups were drawn by lot."""
    customers, design, weather, called = _prepared(season)
    days, by_lca, truths = np.searchsorted(season.weather.dates, design.dates), {}, [_truth(season, ALL, called)]
    for (lca,), listed in sorted(customers.with_row_index("row").partition_by("lca", as_dict=True).items()):
        own = in_trial(listed, column, design)
        kw, station = season.kw[np.ix_(own["row"].to_numpy(), days)], weather.positions(own["station_id"])
        by_lca[lca] = Randomized().sums_together(design, own, column, kw, station, weather)
        truths.append(_truth(season, lca, called & (customers["lca"] == lca).to_numpy()[:, None]))
    return beside_truth(_pooled(by_lca, design, Randomized(), "summed"), pl.concat(truths))


def _pooled(by_lca: dict[str, Sums], design: Design, solver: Solver, error_rule: str) -> ExPost:
    cells = {name: np.concatenate([sums[name] for sums in by_lca.values()]) for name in next(iter(by_lca.values()))}
    membership = sparse.csr_array(np.vstack([np.ones(len(by_lca)), np.eye(len(by_lca))]))
    groups = pl.DataFrame({"lca": [ALL, *by_lca]})
    return ExPost.solve(groups, design, combine_sums(membership, cells), solver, error_rule)


def beside_truth(results: ExPost, truth: pl.DataFrame) -> pl.DataFrame:
    """Event hours, and whole events with a null `hour_ending`, beside their `true_kw`."""
    whole_events = truth.group_by("lca", "event").agg(pl.col("true_kw").mean())
    rows = [
        results.hourly().join(truth, ["lca", "event", "hour_ending"], maintain_order="left"),
        results.events().join(whole_events, ["lca", "event"], maintain_order="left"),
    ]
    columns = ["lca", "event", "hour_ending", "reference_kw", "impact_kw", "se_kw", "p05", "p95", "true_kw"]
    return pl.concat(rows, how="diagonal").select(columns)


def _prepared(season: Season) -> tuple[pl.DataFrame, Design, Weather, Mask]:
    """The customers, the design, the weather on its dates, and who was called in each event."""
    customers, weather = season.customers.with_columns(weight=pl.lit(1.0)), season.weather
    called = hours_dispatched(customers, group_dispatches(season.events)) > 0
    station = weather.positions(customers["station_id"])
    design = _design(season, np.bincount(station[called.any(axis=1)], minlength=len(weather.stations)) * 1.0)
    return customers, design, weather.on(design.dates), called


def _design(season: Season, enrollment: Array) -> Design:
    weather, dates = season.weather, season.weather.dates
    is_event = np.isin(np.arange(len(dates)), season.event_days)
    has_data = np.asarray(~np.isnan(season.kw[..., 0]).all(axis=0))
    calendar = Calendar(dates, is_event, has_data & ~is_event, season.is_weekend)
    return default_design(season.events, calendar, weather, enrollment, has_data, season.peak_mw)


def _truth(season: Season, lca: str, called: Mask) -> pl.DataFrame:
    total_kw, customers = (
        np.einsum("ce,ceh->eh", called * 1.0, season.impact_kw[..., season.window]),
        called.sum(axis=0),
    )
    true_kw = np.vstack([ratio(total_kw, customers[:, None]), total_kw.sum(axis=0) / customers.sum()])
    events = [*season.weather.dates[season.event_days].astype(str), AVERAGE]
    hours = np.arange(1, HOURS + 1, dtype=np.int32)[season.window]
    return pl.DataFrame(
        {
            "lca": lca,
            "event": np.repeat(events, len(hours)),
            "hour_ending": np.tile(hours, len(events)),
            "true_kw": true_kw.ravel(),
        }
    )


def accuracy(estimates: pl.DataFrame) -> dict[str, float]:
    """Bias and RMSE for `All`, and the share of 90% intervals that hold the truth, from many trials' estimates."""
    error_kw = pl.col("impact_kw") - pl.col("true_kw")
    covered = pl.col("true_kw").is_between(pl.col("p05"), pl.col("p95"))
    total, is_average, is_hour = pl.col("lca") == ALL, pl.col("event") == AVERAGE, pl.col("hour_ending").is_not_null()
    hours, average = is_hour & ~is_average, ~is_hour & is_average
    return estimates.select(
        true_kw=pl.col("true_kw").filter(total & average).mean(),
        bias_kw=error_kw.filter(total & average).mean(),
        bias_se_kw=error_kw.filter(total & average).std() / (total & average).sum().sqrt(),
        average_rmse_kw=(error_kw**2).filter(total & average).mean().sqrt(),
        hour_rmse_kw=(error_kw**2).filter(total & hours).mean().sqrt(),
        hours_all=covered.filter(total & hours).mean(),
        hours_lca=covered.filter(~total & hours).mean(),
        average_all=covered.filter(total & average).mean(),
        average_lca=covered.filter(~total & average).mean(),
    ).row(0, named=True)
