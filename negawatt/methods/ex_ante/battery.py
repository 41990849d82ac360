"""Holds a battery's forecast within its power and its energy."""

import numpy as np

from negawatt.arrays import Array
from negawatt.methods.ex_ante.observations import Observations
from negawatt.methods.ex_ante.windows import Window


def best_event_ratio(observed: Observations) -> float:
    """The most energy a customer that any event gave, over that of the average event of the longest length."""
    day, customers = observed.day, observed["customers"] * observed.during
    run = observed["event_run"].astype(np.intp)
    hours = np.bincount(run, observed.during)[run]
    called = np.bincount(day, customers / hours)
    kwh = np.bincount(day, customers * observed["impact_kw"]) / called
    longest = np.bincount(day, hours == hours.max()) > 0
    usual_kwh = np.average(kwh[longest], weights=called[longest])
    return float(kwh.max() / usual_kwh) if usual_kwh > 0 else 1.0


def within_limits(impact_kw: Array, window: Window, most_kw: float | None, most_kwh: Array) -> Array:
    """`unit x 24 x variant` impacts that stay under a power, and stop once `unit x variant` energy is spent."""
    hours = np.argsort(window.elapsed)[: window.hours]
    spent_kwh = np.minimum(impact_kw[:, hours].clip(max=most_kw or np.inf).cumsum(axis=1), most_kwh[:, None])
    limited_kw = impact_kw.copy()
    limited_kw[:, hours] = np.diff(spent_kwh, axis=1, prepend=0)
    return limited_kw
