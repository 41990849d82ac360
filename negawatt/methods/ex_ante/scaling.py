"""Scales predictions for the average customer by enrollment, into the forecast's tables."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import polars as pl
from scipy import special

from negawatt.arrays import HOURS, Array
from negawatt.dictionary.ex_ante import LEVELS, MONTH_NAMES, MONTHLY_PEAK
from negawatt.dictionary.schema import ALL, PERCENTILE_LEVELS
from negawatt.methods.ex_ante.enrollment import Enrollment, portfolio_shares
from negawatt.methods.ex_ante.model import Model
from negawatt.methods.ex_ante.scenarios import Scenarios
from negawatt.methods.ex_ante.windows import event_window, ra_window
from negawatt.methods.groups import finest_cells, indicator, roll_up

_FLAGS = ("month_outside_data", "temp_outside_data")
_BEYOND = ("hour_without_events", "longer_than_events")
_MOST_KW = pl.when("may_export").then(np.inf).otherwise(pl.max_horizontal("reference_kw", "impact_kw"))
_FLAGGED_SHARE = 0.1
_SMALLEST_REFERENCE_KW = 0.01
_RA, _EVENT, _DAY = range(HOURS, HOURS + 3)
"""Measures have the 24 hours on their last axis, and then the means over the RA window, the event and the day."""
_ROWS_A_BATCH = 500_000


@dataclass(frozen=True)
class Forecast:
    """A row of `keys` is a group's day at one level. Each measure is `row x 27`."""

    keys: pl.DataFrame
    measures: dict[str, Array]
    freedom: float
    facts: pl.DataFrame | None = None
    """More of each row's columns, which only the summary has."""
    event_spread: float | None = None

    def hourly(self) -> Iterator[pl.DataFrame]:
        """Rows of `ex_ante_hourly`, some at a time."""
        step = _ROWS_A_BATCH // HOURS
        # Repeating codes costs far less than repeating text.
        keys = self.keys.with_columns(
            column.cast(pl.Enum(column.unique().sort())) for column in self.keys if column.dtype == pl.String
        )
        for first in range(0, keys.height, step):
            rows = np.arange(first, min(first + step, keys.height))
            measures = {name: values[rows, :HOURS].ravel() for name, values in self.measures.items()}
            hour_ending = np.tile(np.arange(1, HOURS + 1, dtype=np.int32), len(rows))
            yield self._finish(keys[np.repeat(rows, HOURS)].with_columns(hour_ending=hour_ending, **measures))

    def summary(self) -> pl.DataFrame:
        """Rows of `ex_ante_summary`."""
        means = {name: values[:, _RA] for name, values in self.measures.items()}
        impact_kw, in_event, in_ra = (self.measures[n][:, :HOURS] for n in ("impact_kw", "in_event", "in_ra_window"))
        reference_kw = pl.col("reference_kw")
        means |= {name: self.measures[name][:, _EVENT] for name in _BEYOND}
        spread = pl.lit(self.event_spread, pl.Float64) * pl.col("impact_kw")
        margin_kw = float(self.scores[-1]) * (pl.col("se_kw") ** 2 + spread**2).sqrt()
        rows = self.keys.with_columns(**means).drop("in_event", "in_ra_window")
        rows = rows.with_columns(
            single_event_p05=pl.col("impact_kw") - margin_kw,
            single_event_p95=(pl.col("impact_kw") + margin_kw).clip(upper_bound=_MOST_KW),
        )
        return (
            self._finish(rows if self.facts is None else rows.hstack(self.facts))
            .with_columns(
                impact_pct=pl.when(reference_kw > _SMALLEST_REFERENCE_KW).then(
                    100 * pl.col("impact_kw") / reference_kw
                ),
                max_impact_kw=np.max(impact_kw, axis=1, where=in_ra > 0, initial=-np.inf),
                event_impact_kw=np.mean(impact_kw, axis=1, where=in_event > 0),
                event_se_kw=self.measures["se_kw"][:, _EVENT],
                day_se_kw=self.measures["se_kw"][:, _DAY],
            )
            .with_columns(_in_mw("max_impact"), _in_mw("event_impact"))
        )

    def slice_of_day(self, segments: list[str]) -> pl.DataFrame:
        """Rows of `ex_ante_slice_of_day`."""
        wanted = pl.all_horizontal(pl.col("day_type") == MONTHLY_PEAK, *(pl.col(name) == ALL for name in segments))
        rows = self.keys.select(wanted).to_series().to_numpy()
        keys = self.keys.filter(rows)
        tables, table = finest_cells(keys, ["lca", "forecast_year", "scenario", "level"])
        mw = np.full((tables.height, HOURS, len(MONTH_NAMES)), np.nan)
        thousands = keys["customers"].to_numpy()[:, None] / 1000
        mw[table, :, keys["month"].to_numpy() - 1] = self.measures["impact_kw"][rows, :HOURS] * thousands
        hours = pl.DataFrame({"hour_ending": np.arange(1, HOURS + 1, dtype=np.int32)})
        by_month = pl.DataFrame({f"{name}_mw": mw[..., at].ravel() for at, name in enumerate(MONTH_NAMES)})
        return tables.join(hours, how="cross", maintain_order="left_right").hstack(by_month.fill_nan(None))

    @property
    def scores(self) -> Array:
        """Standard errors from the impact to each percentile."""
        levels = np.array(PERCENTILE_LEVELS) / 100
        scores: Array = special.ndtri(levels) if np.isinf(self.freedom) else special.stdtrit(self.freedom, levels)
        return scores.round(12)

    def _finish(self, rows: pl.DataFrame) -> pl.DataFrame:
        percentiles = {
            f"p{level:02}": (pl.col("impact_kw") + float(score) * pl.col("se_kw")).clip(upper_bound=_MOST_KW)
            for level, score in zip(PERCENTILE_LEVELS, self.scores, strict=True)
        }
        return rows.with_columns(_in_mw("reference"), _in_mw("impact"), **percentiles).drop("may_export")


def _in_mw(name: str) -> pl.Expr:
    return (pl.col(f"{name}_kw") * pl.col("customers") / 1000).alias(f"{name}_mw")


def scale(model: Model, scenarios: Scenarios, enrollment: Enrollment, all_lcas: bool) -> Forecast:
    """Every group's forecast. Each is a sum over the same strata, so MW add up across LCAs and segments."""
    groups, membership = roll_up(enrollment.split.parts.select("lca", *model.segments), all_lcas)
    pieces = []
    for (month, scenario, day_type), temp_f in zip(scenarios.days.rows(), scenarios.temp_f, strict=True):
        for periods in _periods_alike(model, enrollment, month):
            piece = _scale_day(model, enrollment, groups, membership.toarray(), periods, temp_f)
            keys = piece.keys.with_columns(scenario=pl.lit(scenario), day_type=pl.lit(day_type))
            pieces.append(replace(piece, keys=keys))
    keys, facts = pl.concat(each.keys for each in pieces), pl.concat(e.facts for e in pieces if e.facts is not None)
    order = keys.select(pl.arg_sort_by(*groups.columns, "forecast_year", *scenarios.days.columns, "level")).to_series()
    rows = order.to_numpy()
    measures = {name: np.concatenate([each.measures[name] for each in pieces])[rows] for name in pieces[0].measures}
    return Forecast(keys[order], measures, model.freedom, facts[order], model.event_spread)


def _periods_alike(model: Model, enrollment: Enrollment, month: int) -> Iterable[list[int]]:
    """A month's periods, in sets of the years that have the same rules and so share a prediction."""
    settings, alike = model.settings, defaultdict(list)
    for period, (year, own_month) in enumerate(enrollment.periods.rows()):
        if own_month == month:
            alike[ra_window(settings, month, year), model.rates_in(year)].append(period)
    return alike.values()


def _scale_day(
    model: Model, enrollment: Enrollment, groups: pl.DataFrame, membership: Array, periods: list[int], temp_f: Array
) -> Forecast:
    """One scenario day in some years, for each group that has customers then, at each level."""
    settings, split, (first_year, month) = model.settings, enrollment.split, enrollment.periods.row(periods[0])
    to_strata = indicator(split.stratum, model.strata.height).T.toarray()
    counts = membership[:, None] * enrollment.customers[periods]
    group, year = np.nonzero(counts.sum(axis=2))
    customers = counts[group, year].sum(axis=1)
    mix = counts[group, year] / customers[:, None]
    everyone = mix @ to_strata

    window, ra = event_window(settings, month, model.usual_window, first_year), ra_window(settings, month, first_year)
    hours = np.vstack([np.eye(HOURS), ra.mask / ra.hours, window.mask / window.hours, np.full(HOURS, 1 / HOURS)])
    predict = cache(lambda own: own.predict(temp_f, month, window))
    day = predict(model.as_of(first_year))
    assert day.beyond is not None and day.may_export is not None
    flags = {name: everyone @ getattr(day, name) > _FLAGGED_SHARE - 1e-9 for name in _FLAGS}
    flags |= {"in_event": window.mask, "in_ra_window": ra.mask, "hour_without_events": day.beyond.other_hour}
    flags |= {"longer_than_events": day.beyond.hours_longer > 0}
    shape = len(group), len(hours)
    common = {
        "temp_f": everyone @ day.temp_f @ hours.T,
        "reference_kw": everyone @ day.reference_kw @ hours.T,
        "may_export": np.broadcast_to((everyone @ day.may_export > 0)[:, None], shape),
        **{name: np.broadcast_to(flag @ hours.T > 0, shape) for name, flag in flags.items()},
    }
    labels = groups[group].with_columns(
        forecast_year=enrollment.periods["year"].gather(periods).gather(year),
        month=pl.lit(month, pl.Int32),
        customers=customers,
        month_without_events=month not in model.event_months,
    )
    about_the_day = pl.DataFrame({"degrees_beyond_events": everyone @ day.beyond.degrees @ hours[_EVENT]}).with_columns(
        event_window=pl.lit(str(window)), ra_window=pl.lit(str(ra)), ra_hours_missed=int((ra.mask & ~window.mask).sum())
    )
    measures, facts = [], []
    kept_shares = np.ones(len(split.key)), portfolio_shares(split.parts, settings, month)
    for level, kept in zip(LEVELS, kept_shares, strict=True):
        day, credited = predict(model.as_of(first_year, level)), mix * kept @ to_strata
        measures.append(common | {"impact_kw": credited @ day.impact_kw @ hours.T, "se_kw": day.se_kw(credited, hours)})
        cases = {}
        for case, by_part in enrollment.cases.items():
            enrolled = membership[group] * by_part[periods][year]
            cases[f"{case}_enrollment_customers"] = enrolled.sum(axis=1)
            cases[f"{case}_enrollment_mw"] = enrolled * kept @ to_strata @ day.impact_kw @ hours[_RA] / 1000
        facts.append(about_the_day.with_columns(**cases))
    keys = pl.concat(labels.with_columns(level=pl.lit(level)) for level in LEVELS)
    stacked = {name: np.concatenate([each[name] for each in measures]) for name in measures[0]}
    return Forecast(keys, stacked, model.freedom, pl.concat(facts))
