"""When each customer was under an event, of this program or of another."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Mask
from negawatt.methods.customers import applies_to, enrolled_on, event_dates
from negawatt.methods.ex_post.cohorts import hours_dispatched
from negawatt.methods.ex_post.design import Design


def in_program(customers: pl.DataFrame, program: str) -> Mask:
    """Whether each customer lists a program in `programs`, in any case."""
    names = customers["programs"].str.to_lowercase().str.split(";").list.eval(pl.element().str.strip_chars())
    return names.list.contains(program.strip().lower()).fill_null(False).to_numpy()


def called_on(customers: pl.DataFrame, events: pl.DataFrame, dates: Dates) -> Mask:
    """`customer x date`: whether any of some events reached the customer. A null `program` is the study's own."""
    called = np.zeros((customers.height, len(dates)), bool)
    for (program, limits), rows in events.group_by("program", "applies_to"):
        reached = applies_to(customers, limits)
        if program is not None:
            called[np.ix_(reached & in_program(customers, program), np.isin(dates, event_dates(rows)))] = True
            continue
        for (start,), same_start in rows.group_by(pl.col("starts_at").dt.date()):
            called[np.ix_(reached & enrolled_on(customers, start), np.isin(dates, event_dates(same_start)))] = True
    return called


def of_programs(events: pl.DataFrame, programs: Sequence[str]) -> pl.DataFrame:
    """The events of some other programs, whatever the case of their names."""
    return events.filter(pl.col("program").str.to_lowercase().is_in([name.lower() for name in programs]))


def event_shares(participants: pl.DataFrame, design: Design, per_hour: int = 1) -> Array:
    """`participant x part x interval`: the share of each interval of a date that an event covers, 0 to 1."""
    events = [event for event, _ in design.parts]
    midnights = [datetime.combine(design.days[day].date, time()) for _, day in design.parts]
    starts = [design.events[event].starts_at - midnight for event, midnight in zip(events, midnights, strict=True)]
    start = per_hour * np.array([each / timedelta(hours=1) for each in starts])[:, None] - np.arange(HOURS * per_hour)
    end = start + per_hour * hours_dispatched(participants, design.events)[:, events, None]
    return np.asarray((end.clip(0, 1) - start.clip(0, 1)).round(12))


def widest_shares(design: Design) -> Array:
    """`event date x 24`: the largest share of each hour that an event covers for anyone."""
    days = [day for day in design.days if day.is_whole_day]
    share = np.zeros((len(days), HOURS))
    for row, day in zip(share, days, strict=True):
        for event in (design.events[at] for at in day.events):
            midnight = datetime.combine(day.date, time())
            start, end = ((each - midnight) / timedelta(hours=1) for each in (event.starts_at, event.ends_at))
            np.maximum(row, (end - np.arange(HOURS)).clip(0, 1) - (start - np.arange(HOURS)).clip(0, 1), out=row)
    return share
