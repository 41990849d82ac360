"""Event windows, and each hour's place in or around one. Impacts move between windows by that place."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np

from negawatt.arrays import HOURS, Integers, Mask
from negawatt.settings.ex_ante import ExAnteSettings

NO_PLACE, BEFORE_2, BEFORE_1, FIRST, SECOND, MIDDLE, LAST, AFTER_1 = range(8)
UNSTATED_YEAR = 2025
"""The year whose rules apply where a caller names none."""
LONGEST_SNAPBACK_HOURS = 12
PLACES = AFTER_1 + LONGEST_SNAPBACK_HOURS
BEFORE = (BEFORE_2, BEFORE_1)
DURING = (FIRST, SECOND, MIDDLE, LAST)


def places_around(hours: int, snapback_hours: int) -> Integers:
    """The places from two hours before an event of some length to the end of its snapback."""
    during = [FIRST, SECOND, *[MIDDLE] * hours][:hours]
    if hours > 1:
        during[-1] = LAST
    return np.array([*BEFORE, *during, *range(AFTER_1, AFTER_1 + snapback_hours)])


@dataclass(frozen=True)
class Window:
    """Whole clock hours. Those past midnight wrap round to the start of the day, as in the average event."""

    start: int
    hours: int

    @classmethod
    def between(cls, start: int, end: int) -> "Window":
        return cls(start, (end - start - 1) % HOURS + 1)

    @classmethod
    def nearest(cls, starts_at: datetime, ends_at: datetime) -> "Window":
        """The hours that an event covers at least half of; at least one, and at most a day."""
        midnight = datetime.combine(starts_at.date(), time())
        start, end = ((moment - midnight) / timedelta(hours=1) for moment in (starts_at, ends_at))
        first = int(np.ceil(start - 0.5))
        return cls(first % HOURS, int(np.clip(np.floor(end + 0.5) - first, 1, HOURS)))

    @property
    def last_hour(self) -> int:
        return (self.start + self.hours - 1) % HOURS

    @property
    def mask(self) -> Mask:
        return self.elapsed < self.hours

    @property
    def elapsed(self) -> Integers:
        """For each of the day's 24 hours, the hours since the start."""
        return (np.arange(HOURS) - self.start) % HOURS

    def places(self, snapback_hours: int) -> Integers:
        """The place of each of the day's 24 hours. Snapback that falls on the next day is left out."""
        around = places_around(self.hours, snapback_hours)
        hour = self.start - len(BEFORE) + np.arange(len(around))
        kept = (hour >= 0) & (hour < (self.start + HOURS if self.start + self.hours > HOURS else HOURS))
        places = np.full(HOURS, NO_PLACE)
        for at, place in zip(hour[kept], around[kept], strict=True):
            places[at % HOURS] = place
        return places

    def __str__(self) -> str:
        return f"{self.start}:00-{self.last_hour + 1}:00"


def ra_window(settings: ExAnteSettings, month: int, year: int = UNSTATED_YEAR) -> Window:
    """The hours that count for resource adequacy in a month of a forecast year."""
    entries = (each for each in reversed(settings.ra_windows) if month in each.months and year >= (each.from_year or 0))
    return Window.between(*next(entries).hours)


def event_window(settings: ExAnteSettings, month: int, usual: Window, year: int = UNSTATED_YEAR) -> Window:
    """The window of future events in a month of a forecast year. `usual` is the most common past one."""
    window = settings.future_window
    if isinstance(window, list):
        return Window.between(*window)
    return ra_window(settings, month, year) if window == "ra" else usual
