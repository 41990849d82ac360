"""What is estimated in a program year: which events, on which dates, against which days.

A design does not depend on the LCA, so the sums of different LCAs line up and can be added.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import cached_property

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask
from negawatt.clock import as_dates

FEWEST_COMPARISON_DAYS = 3
SAME_DAY_HOURS = 2
_HOUR = timedelta(hours=1)
_DAY = timedelta(days=1)

Days = tuple[date, ...]


@dataclass(frozen=True)
class Event:
    """The dispatches that start at one moment. Each has its own end and its own customers."""

    starts_at: datetime
    dispatches: tuple[tuple[datetime, str], ...]
    notified_at: datetime | None = None
    """When the first of its customers was told, if that is known for every dispatch."""

    @property
    def ends_at(self) -> datetime:
        return max(end for end, _ in self.dispatches)

    @property
    def dates(self) -> list[date]:
        first, last = self.starts_at.date(), (self.ends_at - timedelta(microseconds=1)).date()
        return [first + _DAY * offset for offset in range((last - first).days + 1)]

    @property
    def window(self) -> tuple[time, timedelta]:
        return self.starts_at.time(), self.ends_at - self.starts_at

    def hour_shares(self, day: date) -> Array:
        """The share of each of a date's 24 hours that is under its longest-running dispatch."""
        start, end = ((at - datetime.combine(day, time())) / _HOUR for at in (self.starts_at, self.ends_at))
        return np.asarray(np.clip(end - np.arange(HOURS), 0, 1) - np.clip(start - np.arange(HOURS), 0, 1))


@dataclass(frozen=True)
class EventDay:
    """One set of 24 hourly estimates: a date, and the customers dispatched in some events on it."""

    date: date
    events: tuple[int, ...]
    """Positions in `Design.events`. A customer in any of them is counted."""
    comparison_days: Days
    same_day_hour: int | None
    """The first of the two hours that the same-day term reads, from midnight; negative is the day before."""
    has_weather: bool
    is_whole_day: bool
    """Whether it counts everyone dispatched on the date. If not, it serves only one event's summary."""
    is_cold: bool = False
    beyond_f: float = 0.0
    """How far its high is above that of every ordinary day; or, if it is cold, its low below."""
    unseen_share: float = 0.0
    """That, as a share of how far it is from its comparison days."""


@dataclass(frozen=True)
class Design:
    events: tuple[Event, ...]
    days: tuple[EventDay, ...]
    parts: tuple[tuple[int, int], ...]
    """An event and one of its event days, as positions. An event that crosses midnight has several."""
    dates: Dates
    """Every date whose loads are read, in order."""
    extreme_days: frozenset[date] = frozenset()
    """The hottest third of the comparison days, or the coldest where events are cold: those held out in tests."""
    holds_out: bool = False
    """Whether models are fitted without the extreme days."""
    other_days: frozenset[date] = frozenset()
    """Ordinary days near the event and comparison days, and the season's harshest. Only some estimators read them."""

    def with_other_days(self) -> "Design":
        """The same slots, with the other days among the dates whose loads are read."""
        return replace(self, dates=np.union1d(self.dates, as_dates(self.other_days)))

    @cached_property
    def is_ordinary(self) -> Mask:
        """Whether each of `dates` is a comparison day or one of the other days."""
        return self.is_comparison | np.isin(self.dates, as_dates(self.other_days))

    def days_of(self, event: int) -> list[int]:
        """An event's event days: two or more if it crosses midnight."""
        return [day for owner, day in self.parts if owner == event]

    def hours_and_mean(self, event: int, values: Array) -> Array:
        """`... x 25` from `... x day of the event x 24`: its hours as the average event has them, then their mean."""
        share = np.array([self.events[event].hour_shares(self.days[day].date) for day in self.days_of(event)])
        mean = np.tensordot(values, share / share.sum())
        return np.concatenate([values[..., share.argmax(axis=0), np.arange(HOURS)], mean[..., None]], axis=-1)

    def notice_hour(self, day: int) -> float | None:
        """When an event day's customers were first told, in hours from its midnight; None if that is not known."""
        notices = [self.events[position].notified_at for position in self.days[day].events]
        midnight = datetime.combine(self.days[day].date, time())
        return None if None in notices else min((at - midnight) / _HOUR for at in notices if at)

    def same_day_hour_before_notice(self, day: int) -> int | None:
        """The first of the same-day hours, moved to before the notice if that came on the day and leaves room."""
        first, notice = self.days[day].same_day_hour, self.notice_hour(day)
        if first is None or notice is None or notice < SAME_DAY_HOURS:
            return first
        return min(first, int(notice) - SAME_DAY_HOURS)

    def holding_out(self) -> "Design":
        """The same slots, so the same sums serve. Each extreme day's placebo then tests an extrapolation."""
        return replace(self, holds_out=True)

    def same_day_cells(self, dates: Integers, first_hour: int) -> list[tuple[Integers, int]]:
        """For each hour that the same-day term reads on some dates, its position in `dates` and its clock hour."""
        return [
            (np.searchsorted(self.dates, self.dates[dates] + hour // HOURS), hour % HOURS)
            for hour in range(first_hour, first_hour + SAME_DAY_HOURS)
        ]

    @property
    def event_share(self) -> Array:
        """`event day x 24`: the share of each hour under the day's longest-running dispatches."""
        share = np.zeros((len(self.days), HOURS))
        for row, day in zip(share, self.days, strict=True):
            for position in day.events:
                row += self.events[position].hour_shares(day.date)
        return share.clip(0, 1)

    @cached_property
    def is_comparison(self) -> Mask:
        """Whether each of `dates` is a comparison day."""
        return np.isin(np.arange(len(self.dates)), self.slots[:, 1:])

    @cached_property
    def is_extreme(self) -> Mask:
        """Whether each of `dates` is an extreme day."""
        return np.isin(self.dates, as_dates(self.extreme_days)) & self.is_comparison

    @cached_property
    def is_fitted(self) -> Mask:
        """Whether each of `dates` is a comparison day that is not held out."""
        return self.is_comparison & ~(self.is_extreme & self.holds_out)

    @cached_property
    def extreme_slots(self) -> Mask:
        """`event day x slot`."""
        slots = self.slots
        return np.asarray(self.is_extreme[slots] & (slots >= 0))

    @cached_property
    def fitted_slots(self) -> Mask:
        """`event day x slot`: the days that a model learns from. A placebo leaves its own out as well."""
        slots = self.slots
        return np.asarray((slots >= 0) & (np.arange(slots.shape[1]) > 0) & ~(self.extreme_slots & self.holds_out))

    @cached_property
    def slots(self) -> Integers:
        """`event day x slot` positions in `dates`: the event day, then its comparison days, padded with -1."""
        slots = np.full((len(self.days), 1 + max((len(day.comparison_days) for day in self.days), default=0)), -1)
        for row, day in zip(slots, self.days, strict=True):
            dates = as_dates([day.date, *day.comparison_days])
            row[: len(dates)] = np.searchsorted(self.dates, dates)
        return slots

    @property
    def typical_events(self) -> list[int]:
        """Positions in `events`."""
        return in_commonest_window(self.events)


def in_commonest_window(events: Sequence[Event]) -> list[int]:
    """The positions of the events that share the most common window. Ties go to the longer window, then the earlier."""
    counts = Counter(event.window for event in events)
    typical = min(counts, key=lambda window: (-counts[window], -window[1], window[0]), default=None)
    return [position for position, event in enumerate(events) if event.window == typical]


def group_dispatches(events: pl.DataFrame) -> list[Event]:
    """Events, in order, from rows of `starts_at, ends_at, applies_to` and perhaps `notified_at`."""
    by_start = events.sort("starts_at", "ends_at", "applies_to").partition_by("starts_at")
    return [
        Event(rows["starts_at"][0], tuple(rows.select("ends_at", "applies_to").rows()), _first_notice(rows))
        for rows in by_start
    ]


def _first_notice(dispatches: pl.DataFrame) -> datetime | None:
    is_known = "notified_at" in dispatches and not dispatches["notified_at"].has_nulls()
    return min(dispatches["notified_at"]) if is_known else None


def build_design(events: pl.DataFrame, pairs: pl.DataFrame, dates: pl.DataFrame) -> Design:
    """The design for some events.

    `pairs` has each `event_date` with each of its comparison `date`s. `dates` says of each `date` whether it
    `has_weather` at every station, and whether it `is_ordinary`: it has meter data, and no event or exclusion.
    It may also say which dates are `is_cold` and `is_extreme`, and have the columns of `survey_days`.
    """
    listed = group_dispatches(events)
    ordinary = set(dates.filter("is_ordinary")["date"])
    with_weather = set(dates.filter("has_weather")["date"])
    cold, extreme, other = (
        frozenset(dates.filter(name)["date"] if name in dates else ()) for name in ("is_cold", "is_extreme", "is_other")
    )
    surveyed = dates.select("date", "beyond_f", "unseen_share").rows() if "beyond_f" in dates else ()
    beyond = {row[0]: row[1:] for row in surveyed}
    days: list[EventDay] = []
    parts = []
    for day in sorted({day for event in listed for day in event.dates}):
        today = tuple(position for position, event in enumerate(listed) if day in event.dates)
        compared = tuple(pairs.filter(pl.col("event_date") == day)["date"].sort())
        hour: int | None = _same_day_hour(day, listed[today[0]].starts_at, listed)
        if hour is not None and hour < 0:
            # The term reads the evening before, which must be ordinary for a comparison day to be of use.
            clean = tuple(each for each in compared if ordinary.issuperset(_days_before(each, hour)))
            has_data = set(dates["date"]).issuperset(_days_before(day, hour))
            enough = has_data and len(clean) >= max(FEWEST_COMPARISON_DAYS, len(compared) // 3)
            compared, hour = (clean, hour) if enough else (compared, None)
        whole = len(days)
        days.append(EventDay(day, today, compared, hour, day in with_weather, True, day in cold, *beyond.get(day, ())))
        for position in today:
            if _cohort(listed, (position,)) != _cohort(listed, today):
                days.append(replace(days[whole], events=(position,), is_whole_day=False))
                parts.append((position, len(days) - 1))
            else:
                parts.append((position, whole))
    needed = {
        each
        for day in days
        for read in (day.date, *day.comparison_days)
        for each in (read, *_days_before(read, day.same_day_hour or 0))
    }
    return Design(tuple(listed), tuple(days), tuple(sorted(parts)), as_dates(sorted(needed)), extreme, other_days=other)


def _cohort(events: list[Event], positions: tuple[int, ...]) -> set[tuple[date, str]]:
    """What decides who is in some events."""
    return {(events[at].starts_at.date(), limits) for at in positions for _, limits in events[at].dispatches}


def _days_before(day: date, hour: int) -> list[date]:
    return [day + _DAY * offset for offset in range(hour // HOURS, 0)]


def _same_day_hour(day: date, starts_at: datetime, events: list[Event]) -> int:
    """The two whole hours that end an hour before the start, moved before any earlier event that they touch."""
    first = starts_at.replace(minute=0, second=0, microsecond=0) - (SAME_DAY_HOURS + 1) * _HOUR
    for earlier in events:
        if earlier.starts_at < starts_at and earlier.ends_at > first:
            return _same_day_hour(day, earlier.starts_at, events)
    return (first - datetime.combine(day, time())) // _HOUR
