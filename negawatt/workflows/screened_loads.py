"""Reads loads for measuring events, with gaps where a meter had failed."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Mask
from negawatt.clock import program_years, year_dates
from negawatt.intake.quality.issues import Issue
from negawatt.methods.dead_meters import dead_hours, has_flat_hours
from negawatt.workflows.context import Context
from negawatt.workflows.loads import Loads, open_loads

_METERS_A_READ = 500


@dataclass(frozen=True)
class ScreenedLoads(Loads):
    """Loads whose hours are gaps while a meter reads zero, or is stuck, well outside any event."""

    events: pl.DataFrame
    """The `starts_at` and `ends_at` of every program's events."""
    year: Dates
    """The consecutive dates on which a meter's habits are judged, so that every reader finds the same gaps."""

    def hourly_kw(self, meter_ids: pl.Series, channel: str | None = None) -> Array:
        return self.screened_kw(meter_ids)[0] if channel is None else super().hourly_kw(meter_ids, channel)

    def screened_kw(self, meter_ids: pl.Series) -> tuple[Array, Mask]:
        """`meter x date x 24` loads, and which of their gaps are failures."""
        kw = super().hourly_kw(meter_ids, self.load)
        dead, suspects = np.zeros(kw.shape, bool), np.flatnonzero(has_flat_hours(kw))
        span = np.arange(min(self.year[0], self.dates[0]), max(self.year[-1], self.dates[-1]) + 1)
        for first in range(0, len(suspects), _METERS_A_READ):
            rows = suspects[first : first + _METERS_A_READ]
            year_kw = replace(self, dates=span).hourly_kw(meter_ids.gather(rows), self.load)
            dead[rows] = dead_hours(year_kw, span, self.events)[:, np.searchsorted(span, self.dates)]
            kw[rows] = np.where(dead[rows], np.nan, kw[rows])
        return kw, dead

    def issues(self, meter_ids: pl.Series, dead: Mask) -> list[Issue]:
        """Rows of `data_issues` for the failures that `screened_kw` found."""
        meter, day = np.divmod(np.unique(np.flatnonzero(dead) // HOURS), len(self.dates))
        action = "treated as a gap in ex post: zero, or one value, for hours outside any event"
        return [
            Issue("data/meters", "dead_meter", int(dead[at].sum()), action, f"{meter_ids[at]} {self.dates[day[row]]}")
            for at, row in zip(*(each.tolist() for each in np.unique(meter, return_index=True)), strict=True)
        ]


def open_screened_loads(context: Context, dates: Dates, lca: str | None = None) -> ScreenedLoads:
    """As `open_loads`."""
    loads, first_month = open_loads(context, dates, lca), context.settings.program.first_month
    years = np.union1d(program_years(dates, first_month), [context.year]).tolist()
    events = pl.concat(context.input("events", program_year=year) for year in years).select("starts_at", "ends_at")
    return ScreenedLoads(**vars(loads), events=events, year=year_dates(context.year, first_month))


def dead_meter_issues(context: Context, meter_ids: pl.Series, dates: Dates) -> list[Issue]:
    """Rows of `data_issues` for some of the partition's meters that had failed on some dates."""
    loads = open_screened_loads(context, dates)
    shards = (meter_ids[rows] for rows in context.workers.shards(len(meter_ids), 2 * loads.bytes_a_meter))
    return [issue for ids in shards for issue in loads.issues(ids, loads.screened_kw(ids)[1])]
