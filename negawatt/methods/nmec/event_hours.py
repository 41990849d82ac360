"""Hours that demand response or an outage has disturbed."""

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Dates, Mask
from negawatt.methods.customers import applies_to

_MARGIN_HOURS = 1


def event_hours(customers: pl.DataFrame, dates: Dates, events: pl.DataFrame) -> Mask:
    """`customer x date x 24`: every hour that an event touches, and one either side, for pre-cooling and snapback.

    An event with a `program` reaches only the customers who list it.
    """
    touched = np.zeros((customers.height, len(dates), HOURS), bool)
    hours = dates.astype("datetime64[h]")[:, None] + np.arange(HOURS)
    for (program, limits), each in events.group_by("program", "applies_to"):
        reached = applies_to(customers, limits)
        if program is not None:
            listed = customers["programs"].str.to_lowercase().str.split(";").list.eval(pl.element().str.strip_chars())
            reached &= listed.list.contains(program.lower()).fill_null(False).to_numpy()
        first = np.sort(each["starts_at"].to_numpy().astype("datetime64[h]")) - _MARGIN_HOURS
        last = np.sort((each["ends_at"].to_numpy() - np.timedelta64(1, "us")).astype("datetime64[h]")) + _MARGIN_HOURS
        touched[reached] |= np.searchsorted(first, hours, "right") > np.searchsorted(last, hours, "left")
    return touched


def excluded_hours(customers: pl.DataFrame, dates: Dates, events: pl.DataFrame, excluded_days: pl.DataFrame) -> Mask:
    """`customer x date x 24`: event hours, and the whole of excluded days."""
    excluded = event_hours(customers, dates, events)
    for (limits,), days in excluded_days.group_by("applies_to"):
        excluded[np.ix_(applies_to(customers, limits), np.isin(dates, days["date"].to_numpy()))] = True
    return excluded
