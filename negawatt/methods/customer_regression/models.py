"""Which days each of the summer, winter, weekday and weekend models is fitted on."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from negawatt.arrays import Dates, Integers, Mask
from negawatt.clock import as_dates
from negawatt.methods.ex_post.design import Design

_FEWEST_DAYS_A_MONTH = 4


@dataclass(frozen=True)
class Model:
    """The days of one season and day type."""

    is_summer: bool
    is_weekend: bool
    days: Integers
    """Positions in `Calendar.dates`, event days included."""
    dates: Dates
    month: Integers
    """Each day's month. One with too few days to have a level of its own takes the nearest month that has enough."""
    events: Integers
    """Positions in `Calendar.event_days`."""

    @property
    def name(self) -> str:
        return f"{'summer' if self.is_summer else 'winter'} {'weekend' if self.is_weekend else 'weekday'}"

    @property
    def follows(self) -> Mask:
        """Whether each day is the one after the day before it."""
        return np.asarray(np.diff(self.dates, prepend=self.dates[:1]).astype(int) == 1)


@dataclass(frozen=True)
class Calendar:
    """The dates that a year's regressions read, and a model for each season and day type that had an event."""

    dates: Dates
    is_ordinary: Mask
    """Days that may be fitted, for a customer who had no event on them."""
    event_days: Integers
    """Positions in `dates`."""
    compared: Integers
    """`event day x slot` positions in `dates` of the comparison days, padded with -1."""
    models: tuple[Model, ...]

    def event_of(self, design: Design) -> Integers:
        """For each of a design's days, several of which can share a date, its position in `event_days`."""
        return np.searchsorted(self.dates[self.event_days], as_dates(day.date for day in design.days))


def month_of(dates: Dates) -> Integers:
    """The month of the year, 1 to 12."""
    return np.asarray(dates.astype("datetime64[M]").astype(int) % 12 + 1)


def build_calendar(
    dates: Dates,
    is_ordinary: Mask,
    is_weekend: Mask,
    compared: dict[np.datetime64, Dates],
    summer_months: Sequence[int],
    min_days: int,
    also_read: Mask | None = None,
) -> Calendar:
    """`compared` has each event date's comparison days, and `dates`, which are in order, must hold them all.

    A model takes in its events' comparison days even across the change of season, so that each can be a placebo.
    A season with fewer than `min_days` takes in the other. Dates that are `also_read` stay though no model has them.
    """
    event_dates = as_dates(np.array(sorted(compared)))
    is_event, is_summer = np.isin(dates, event_dates), np.isin(month_of(dates), summer_months)
    is_clear = is_ordinary & ~is_event
    members = {}
    for summer, weekend in product((True, False), (False, True)):
        same_type = is_weekend == weekend
        events = is_event & same_type & (is_summer == summer)
        if events.any():
            season = (is_summer == summer) | np.isin(dates, np.concatenate([compared[day] for day in dates[events]]))
            season |= (season & same_type & is_clear).sum() < min_days
            members[summer, weekend] = (events | (season & same_type & is_ordinary), events)

    read = np.any([days for days, _ in members.values()], axis=0)
    read |= False if also_read is None else also_read
    models = tuple(
        Model(
            *kind,
            days=np.flatnonzero(days[read]),
            dates=dates[days],
            month=_merged_months(dates[days], is_clear[days]),
            events=np.searchsorted(event_dates, dates[events]),
        )
        for kind, (days, events) in members.items()
    )
    slots = np.full((len(event_dates), max(map(len, compared.values()))), -1)
    for row, day in zip(slots, event_dates, strict=True):
        row[: len(compared[day])] = np.where(
            np.isin(compared[day], dates[read]), np.searchsorted(dates[read], compared[day]), -1
        )
    return Calendar(dates[read], is_ordinary[read], np.flatnonzero(is_event[read]), slots, models)


def _merged_months(dates: Dates, is_clear: Mask) -> Integers:
    month = dates.astype("datetime64[M]").astype(int)
    months, counts = np.unique(month[is_clear], return_counts=True)
    anchors = np.isin(month, months[counts >= _FEWEST_DAYS_A_MONTH])
    if not anchors.any():
        return np.zeros_like(month)
    return np.asarray(month[anchors][np.abs(dates[:, None] - dates[anchors]).argmin(axis=1)])
