"""Runs baseline rules over a year's events and event-like days, for customers and for their summed load."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import combinations

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Mask
from negawatt.dictionary.schema import ALL
from negawatt.methods.ex_post.design import Event
from negawatt.methods.groups import Sums
from negawatt.methods.settlement.day_matching import Baseline, History, Window, day_matching_baseline
from negawatt.methods.settlement.records import event_rows, hour_rows
from negawatt.methods.settlement.summed_load import summed_history
from negawatt.settings.settlement import BaselineRule

_HOUR = timedelta(hours=1)
_ACCURACY_COLUMNS = ("rule", "meter_id", "starts_at", "baseline_kw", "observed_kw")


@dataclass(frozen=True)
class Plan:
    """What is settled in a program year. It is the same for every LCA, so that their sums line up."""

    rules: Mapping[str, BaselineRule]
    events: tuple[Event, ...]
    event_like: tuple[Event, ...]
    """Pretend events on days with none, which test a baseline against the meter."""
    dates: Dates
    is_weekend: Mask
    is_ordinary: Mask
    """Dates with no event of the program, and no exclusion for everyone."""

    @property
    def occasions(self) -> tuple[Event, ...]:
        return self.events + self.event_like

    @property
    def per_hour(self) -> int:
        """Quarter hours are used if any event starts or ends inside an hour."""
        moments = [
            moment for event in self.events for moment in (event.starts_at, *(end for end, _ in event.dispatches))
        ]
        return 4 if any(moment.minute for moment in moments) else 1

    def without_overlaps(self, hours: Array) -> Array:
        """`meter x occasion` hours dispatched, with no moment under two events, so that none is paid for twice.

        An event that starts while a customer is still in an earlier one extends that one instead.
        """
        hours, order = hours.copy(), sorted(range(len(self.events)), key=lambda at: self.events[at].starts_at)
        for first, later in combinations(order, 2):
            after_hours = (self.events[later].starts_at - self.events[first].starts_at) / _HOUR
            if after_hours < hours[:, first].max(initial=0):
                joined = (hours[:, first] > after_hours) & (hours[:, later] > 0)
                hours[joined, first] = np.maximum(hours[joined, first], after_hours + hours[joined, later])
                hours[joined, later] = 0
        return hours

    def longest_hours(self) -> Array:
        """For each occasion, the most hours that `without_overlaps` can give anyone."""
        listed = np.array([(each.ends_at - each.starts_at) / _HOUR for each in self.occasions])
        starting_at_each = np.array(
            [[each.starts_at >= first.starts_at for each in self.occasions] for first in self.occasions]
        )
        return self.without_overlaps(starting_at_each * listed).diagonal() if len(listed) else listed

    def window(self, event: Event, hours: float) -> Window:
        midnight = datetime.combine(event.starts_at.date(), time())
        start_hour = (event.starts_at - midnight) / _HOUR
        others = tuple(
            ((other.starts_at - midnight) / _HOUR, (other.ends_at - midnight) / _HOUR)
            for other in self.events
            if other != event and set(other.dates) & set(event.dates)
        )
        day = int(np.searchsorted(self.dates, np.datetime64(event.starts_at.date())))
        return Window(day, start_hour, round(start_hour + hours, 9), others)


def settle_customers(plan: Plan, history: History, meter_ids: pl.Series, hours: Array) -> dict[str, pl.DataFrame]:
    """Each customer's baselines. `hours` is `meter x occasion` hours dispatched, zero where not."""

    def tables() -> Iterator[dict[str, pl.DataFrame]]:
        for position, event in enumerate(plan.occasions):
            for length in np.unique(hours[hours[:, position] > 0, position]):
                meters, window = np.flatnonzero(hours[:, position] == length), plan.window(event, float(length))
                for name, rule in plan.rules.items():
                    baseline = day_matching_baseline(history, meters, window, rule)
                    yield _tables(plan, name, baseline, meter_ids.gather(meters), window, position)

    return _stack(tables())


def settle_summed_load(plan: Plan, sums: Sums, min_coverage: float) -> dict[str, pl.DataFrame]:
    """The baselines of the summed load, and `summed_meters`: how many meters were summed on each occasion."""

    def tables() -> Iterator[dict[str, pl.DataFrame]]:
        for position in np.flatnonzero(sums["max_hours"]).tolist():
            event = plan.occasions[position]
            history = summed_history(sums, position, plan.dates, plan.is_weekend, plan.is_ordinary, min_coverage)
            window = plan.window(event, float(sums["max_hours"][position]))
            for name, rule in plan.rules.items():
                baseline = day_matching_baseline(history, np.zeros(1, int), window, rule)
                yield _tables(plan, name, baseline, pl.Series([ALL]), window, position)

    meters = pl.DataFrame({"starts_at": [event.starts_at for event in plan.occasions], "meters": sums["meters"]})
    return _stack(tables()) | {"summed_meters": meters}


def _tables(
    plan: Plan, rule: str, baseline: Baseline, meter_ids: pl.Series, window: Window, occasion: int
) -> dict[str, pl.DataFrame]:
    facts = (baseline, meter_ids, window, plan.dates, plan.occasions[occasion].starts_at)
    rows = event_rows(*facts).with_columns(rule=pl.lit(rule))
    if occasion >= len(plan.events):
        return {"event_like": rows.select(_ACCURACY_COLUMNS)}
    hours = hour_rows(*facts).with_columns(rule=pl.lit(rule))
    return {"baselines": hours, "baseline_events": rows, "event_like": rows.select(_ACCURACY_COLUMNS).clear()}


def _stack(pieces: Iterator[dict[str, pl.DataFrame]]) -> dict[str, pl.DataFrame]:
    frames: dict[str, list[pl.DataFrame]] = {}
    for piece in pieces:
        for name, frame in piece.items():
            frames.setdefault(name, []).append(frame)
    return {name: pl.concat(each, rechunk=True) for name, each in frames.items()}
