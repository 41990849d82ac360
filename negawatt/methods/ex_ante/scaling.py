"""Scales predictions for the average customer by enrollment, into the forecast's tables."""

from collections.abc import Iterator
from dataclasses import dataclass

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
        return (
            self._finish(self.keys.with_columns(**means).drop("in_event", "in_ra_window"))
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

    def _finish(self, rows: pl.DataFrame) -> pl.DataFrame:
        levels = np.array(PERCENTILE_LEVELS) / 100
        scores = special.ndtri(levels) if np.isinf(self.freedom) else special.stdtrit(self.freedom, levels)
        percentiles = {
            f"p{level:02}": pl.col("impact_kw") + float(score) * pl.col("se_kw")
            for level, score in zip(PERCENTILE_LEVELS, scores.round(12), strict=True)
        }
        return rows.with_columns(_in_mw("reference"), _in_mw("impact"), **percentiles)


def _in_mw(name: str) -> pl.Expr:
    return (pl.col(f"{name}_kw") * pl.col("customers") / 1000).alias(f"{name}_mw")


def scale(model: Model, scenarios: Scenarios, enrollment: Enrollment, all_lcas: bool) -> Forecast:
    """Every group's forecast. Each is a sum over the same strata, so MW add up across LCAs and segments."""
    settings, split = model.settings, enrollment.split
    groups, membership = roll_up(split.parts.select("lca", *model.segments), all_lcas)
    to_strata = indicator(split.stratum, model.strata.height).T.toarray()
    labels, days = [], []
    for (month, scenario, day_type), temp_f in zip(scenarios.days.rows(), scenarios.temp_f, strict=True):
        in_month = (enrollment.periods["month"] == month).to_numpy()
        counts = membership.toarray()[:, None] * enrollment.customers[in_month]
        group, year = np.nonzero(counts.sum(axis=2))
        customers = counts[group, year].sum(axis=1)
        mix = counts[group, year] / customers[:, None]
        kept = np.stack([np.ones(len(split.key)), portfolio_shares(split.parts, settings, month)])
        everyone = np.repeat(mix @ to_strata, len(LEVELS), axis=0)
        credited = (mix[:, None] * kept).reshape(-1, len(split.key)) @ to_strata

        window, ra = event_window(settings, month, model.usual_window), ra_window(settings, month)
        day = model.predict(temp_f, month, window)
        hours = np.vstack([np.eye(HOURS), ra.mask / ra.hours, window.mask / window.hours, np.full(HOURS, 1 / HOURS)])
        flags = {name: everyone @ getattr(day, name) > _FLAGGED_SHARE - 1e-9 for name in _FLAGS}
        flags |= {"in_event": window.mask[None], "in_ra_window": ra.mask[None]}
        days.append(
            {
                "temp_f": everyone @ day.temp_f @ hours.T,
                "reference_kw": everyone @ day.reference_kw @ hours.T,
                "impact_kw": credited @ day.impact_kw @ hours.T,
                "se_kw": day.se_kw(credited, hours),
                **{name: np.broadcast_to(f @ hours.T > 0, (len(everyone), len(hours))) for name, f in flags.items()},
            }
        )
        labels.append(
            groups[np.repeat(group, len(LEVELS))].with_columns(
                forecast_year=enrollment.periods["year"].filter(in_month).gather(np.repeat(year, len(LEVELS))),
                month=pl.lit(month, pl.Int32),
                scenario=pl.lit(scenario),
                day_type=pl.lit(day_type),
                level=pl.Series(LEVELS * len(group), dtype=pl.String),
                customers=np.repeat(customers, len(LEVELS)),
                month_without_events=month not in model.event_months,
            )
        )
    keys = pl.concat(labels)
    order = keys.select(pl.arg_sort_by(*groups.columns, "forecast_year", *scenarios.days.columns, "level")).to_series()
    measures = {name: np.concatenate([day[name] for day in days])[order.to_numpy()] for name in days[0]}
    return Forecast(keys[order], measures, model.freedom)
