"""Who counts in each estimate, and the sums that describe them whatever the estimator."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero
from negawatt.methods.customers import applies_to, enrolled_on
from negawatt.methods.ex_post.design import Design, Event
from negawatt.methods.groups import Sums, add_up, indicator

_HOUR = timedelta(hours=1)


def hours_dispatched(participants: pl.DataFrame, events: tuple[Event, ...] | list[Event]) -> Array:
    """`participant x event` hours from the start to that customer's end; zero if not enrolled or not called."""
    hours = np.zeros((participants.height, len(events)))
    for column, event in zip(hours.T, events, strict=True):
        enrolled = enrolled_on(participants, event.starts_at.date())
        for ends_at, limits in event.dispatches:
            called = enrolled & applies_to(participants, limits)
            column[called] = np.maximum(column[called], (ends_at - event.starts_at) / _HOUR)
    return hours


@dataclass(frozen=True)
class Cohorts:
    """Participants who share a cell and were dispatched alike form a cohort, so that each is summed only once."""

    of_participant: Integers
    weight: Array
    """Each participant's sample weight."""
    cell: Integers
    """Each cohort's cell."""
    cell_count: int
    hours: Array
    """`cohort x event` hours dispatched."""
    counts_in: Mask
    """`cohort x event day`."""

    @classmethod
    def of(cls, participants: pl.DataFrame, cell: Integers, cell_count: int, design: Design) -> "Cohorts":
        patterns = np.column_stack([cell, hours_dispatched(participants, design.events)])
        cohort = (
            pl.from_numpy(patterns, orient="row").select(pl.struct(pl.all()).rank("dense") - 1).to_series().to_numpy()
        )
        distinct = patterns[np.unique(cohort, return_index=True)[1]]
        hours = distinct[:, 1:]
        counts_in = np.column_stack([(hours[:, list(day.events)] > 0).any(axis=1) for day in design.days])
        weight = participants["weight"].to_numpy()
        return cls(cohort.astype(np.intp), weight, distinct[:, 0].astype(np.intp), cell_count, hours, counts_in)

    @classmethod
    def together(cls, participants: pl.DataFrame, design: Design) -> "Cohorts":
        """With everyone in one cell."""
        return cls.of(participants, np.zeros(participants.height, np.intp), 1, design)

    def total(self, values: Array, *, weighted: bool = True) -> Array:
        """Sums `participant x ...` values for each cohort."""
        return add_up(indicator(self.of_participant, len(self.cell), self.weight if weighted else None), values)

    def by_cell(self, values: Array) -> Array:
        """Sums `cohort x ...` values for each cell."""
        return add_up(indicator(self.cell, self.cell_count), values)

    def customers_by_day(self) -> Array:
        """`cell x event day` customers who count."""
        return self.by_cell(self.total(np.ones(len(self.weight)))[:, None] * self.counts_in)

    def sum_counted(self, values: Array, *, weighted: bool = True) -> Array:
        """Sums `participant x event day x ...` values for each cell, over those who count on each event day."""
        counted = self.counts_in.reshape(self.counts_in.shape + (1,) * (values.ndim - 2))
        return self.by_cell(self.total(values, weighted=weighted) * counted)


def describe(cohorts: Cohorts, design: Design, kw: Array, temp_f: Array) -> Sums:
    """Counts, observed loads, temperatures and event shares, from `participant x event day x 24` values."""
    customers = cohorts.total(np.ones(len(kw)))
    part_share = np.stack([_share(cohorts, design, event, day) for event, day in design.parts], axis=1)
    day_kwh = np.abs(gaps_as_zero(kw)).sum(axis=2)
    largest_kwh = np.zeros((cohorts.cell_count, len(design.days)))
    np.maximum.at(
        largest_kwh, cohorts.cell[cohorts.of_participant], day_kwh * cohorts.counts_in[cohorts.of_participant]
    )
    longest = np.zeros((cohorts.cell_count, len(design.events)))
    np.maximum.at(longest, cohorts.cell, cohorts.hours)
    return {
        "customers": cohorts.customers_by_day(),
        "day_share": day_shares(cohorts, design),
        "part_share": cohorts.by_cell(customers[:, None, None] * part_share),
        "observed_kw": cohorts.sum_counted(gaps_as_zero(kw)),
        "observed_count": cohorts.sum_counted(~np.isnan(kw) * 1.0),
        "temp_f": cohorts.sum_counted(gaps_as_zero(temp_f)),
        "temp_count": cohorts.sum_counted(~np.isnan(temp_f) * 1.0),
        "meters": cohorts.sum_counted(np.where(np.isnan(kw).all(axis=2), 0.0, 1.0), weighted=False),
        "day_kwh": cohorts.sum_counted(day_kwh, weighted=False),
        "max_day_kwh": largest_kwh,
        "max_hours": longest,
    }


def day_shares(cohorts: Cohorts, design: Design) -> Array:
    """`cell x event day x 24`: customers, each counted for the share of the hour that it is under an event."""
    share = np.stack([_union(cohorts, design, day) for day in range(len(design.days))], axis=1)
    return cohorts.by_cell(cohorts.total(np.ones(len(cohorts.weight)))[:, None, None] * share)


def _span(cohorts: Cohorts, design: Design, event: int, day: int) -> tuple[Array, Array]:
    """The part of each hour of an event day, from 0 to 1, at which an event starts and ends for each cohort."""
    start = (design.events[event].starts_at - datetime.combine(design.days[day].date, time())) / _HOUR
    hour = np.arange(HOURS)
    return np.clip(start - hour, 0, 1), np.clip(start + cohorts.hours[:, event, None] - hour, 0, 1)


def _share(cohorts: Cohorts, design: Design, event: int, day: int) -> Array:
    start, end = _span(cohorts, design, event, day)
    return end - start


def _union(cohorts: Cohorts, design: Design, day: int) -> Array:
    """The share of each hour under any of a day's events, which are in order of their starts and may overlap."""
    share, covered_to = np.zeros((2, len(cohorts.cell), HOURS))
    for event in design.days[day].events:
        start, end = _span(cohorts, design, event, day)
        share += np.maximum(end - np.maximum(start, covered_to), 0)
        covered_to = np.where(end > start, np.maximum(covered_to, end), covered_to)
    return np.asarray(share)
