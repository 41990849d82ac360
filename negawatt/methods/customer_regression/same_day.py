"""What the hours before an event can tell of the rest of its day, without letting the event itself leak in.

A model that is too low at noon is usually too low at five as well. But customers who know of an event may pre-cool, or
save all day, and that would be read as the model's error. So hours from any step in the load onwards are not read,
and what all event days have in common is set aside unless the hours came before customers were told.
"""

from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.customer_regression.models import Calendar
from negawatt.methods.ex_post.design import Design

_SPANS = ((1, 0), (3, 1), (7, 3))
"""The hours read, counted back from the first that is not: the last, the two before, and the four before those."""
_RECOVERY = timedelta(hours=6)
_HOUR = timedelta(hours=1)
_OTHER_DAYS_WEIGHT, _OTHER_DAY_TYPE_WEIGHT = 0.3, 0.1
_RIDGE, _RIDGE_DAYS = 0.02, 0.5
_FEWEST_DAYS = 10
_STEP_HOURS, _STEP_T, _RAMP_T = 2, 3.0, 1.5
# Pre-cooling starts within a few hours. Earlier hours are many, and a false step there costs the whole morning.
_PRE_COOLING_HOURS, _EARLY_STEP_T = 5, 4.5
# A model errs a little differently from one hour to the next, on every event day alike.
_MODEL_STEP_SHARE = 0.007
_USUAL_SDS = 1.5


@dataclass(frozen=True)
class Mornings:
    """For each event date, in hours from its midnight."""

    first: Integers
    """The first hour that is clear of an earlier date's event."""
    start: Integers
    """The hour in which its first event starts."""
    told: Integers
    """The hour in which customers were told; zero if that was on an earlier date, or is not known."""
    day_weights: Array
    """`event date x date`: how much each other day counts in learning what a morning tells."""

    @classmethod
    def of(cls, design: Design, calendar: Calendar, is_weekend: Mask) -> "Mornings":
        hours = []
        for day in (day for day in design.days if day.is_whole_day):
            midnight, today = datetime.combine(day.date, time()), [design.events[at] for at in day.events]
            recovered = [each.ends_at + _RECOVERY for each in design.events if each.starts_at < midnight]
            told = min(each.notified_at or midnight for each in today)
            moments = (max([midnight, *recovered]), today[0].starts_at, told)
            hours.append([(moment - midnight) // _HOUR for moment in moments])
        same_type = is_weekend[calendar.event_days, None] == is_weekend
        weights = np.where(same_type, _OTHER_DAYS_WEIGHT, _OTHER_DAY_TYPE_WEIGHT)
        event, slot = np.nonzero(calendar.compared >= 0)
        weights[event, calendar.compared[event, slot]] = 1
        weights[:, calendar.event_days] = 0
        first, start, told_hour = np.clip(hours, 0, HOURS).T
        return cls(first, start, told_hour, weights)


def signals_kw(error_kw: Array, first: int, stop: int) -> Array:
    """`... x span` mean errors just before hour `stop`, from `... x 24` errors. Zero where nothing is known."""
    spans = [slice(max(stop - back, first), max(stop - to, first)) for back, to in _SPANS]
    return gaps_as_zero(np.stack([mean_of_known(error_kw[..., span], -1) for span in spans], axis=-1))


def foreseen_kw(signal_kw: Array, error_kw: Array, day_weights: Array) -> tuple[Array, Array]:
    """A ridge regression, for each series, of its `series x date x hour` errors on its `series x date x span` signals.

    Gives the `series x span x hour` slopes, and the errors that they foresee with each date left out in turn.
    """
    weights = day_weights * ~np.isnan(error_kw).all(axis=2)
    weights *= (weights > 0).sum(axis=1, keepdims=True) >= _FEWEST_DAYS
    weighted, y = signal_kw * weights[..., None], gaps_as_zero(error_kw)
    squares = weighted.mT @ signal_kw
    ridge = _RIDGE + _RIDGE_DAYS / weights.sum(axis=1).clip(1)
    inverse = np.linalg.inv(squares + np.eye(len(_SPANS)) * (squares * ridge[:, None, None] + 1e-12))
    slopes = inverse @ (weighted.mT @ y)
    leverage = (signal_kw @ inverse * weighted).sum(axis=2, keepdims=True)
    return slopes, (signal_kw @ slopes - leverage * y) / (1 - leverage)


def moved_hours(error_kw: Array, mornings: Mornings, event_days: Integers, load_kw: float) -> int:
    """How many hours before events the group's load is already moved, from its `date x 24` errors.

    Weather that a model misses comes on gradually and differs between events. A reaction starts at the same point
    before each event, so it shows as a step from what the hours before led one to expect. `load_kw` is the size of
    the load on event days.
    """
    moved, direction = 0, 0.0
    while leads := list(range(moved + 1, int(mornings.start.max()))):
        t_values = np.array([_step_t(error_kw, mornings, event_days, lead, moved, load_kw) for lead in leads])
        is_step = np.abs(t_values) > np.where(np.array(leads) > _PRE_COOLING_HOURS, _EARLY_STEP_T, _STEP_T)
        clearest = int(np.abs(t_values * is_step).argmax())
        if is_step.any():
            moved, direction = leads[clearest], np.sign(t_values[clearest])
        elif direction * t_values[0] > _RAMP_T:
            moved = leads[0]
        else:
            break
    return moved


def _step_t(error_kw: Array, mornings: Mornings, event_days: Integers, lead: int, moved: int, load_kw: float) -> float:
    """The t value of a step `lead` hours before events, judged by other days' steps or the events' own spread."""
    steps_kw, usual_kw2 = [], []
    for day, first, start, weights in zip(
        event_days, mornings.first, mornings.start, mornings.day_weights, strict=True
    ):
        onset = start - lead
        if onset <= first:
            continue
        after_kw = mean_of_known(error_kw[:, onset : min(onset + _STEP_HOURS, start - moved)], 1)[None, :, None]
        step_kw = (after_kw - foreseen_kw(signals_kw(error_kw, first, onset)[None], after_kw, weights)[1]).ravel()
        if not np.isnan(step_kw[day]):
            steps_kw.append(step_kw[day])
            usual_kw2.append(mean_of_known(step_kw**2, 0, weights))
    if not steps_kw:
        return 0.0
    variance_kw2 = max(np.mean(usual_kw2), np.var(steps_kw, ddof=1) if len(steps_kw) > 2 else 0, 1e-12)
    return float(
        gaps_as_zero(np.mean(steps_kw) / np.sqrt(variance_kw2 / len(steps_kw) + (_MODEL_STEP_SHARE * load_kw) ** 2))
    )


def event_weights(foreseen: Array, usual: Array) -> Array:
    """Huber's weights for what events have in common, so that one odd morning is not passed on to the others.

    For each event date, `foreseen` is the error that its morning points to, and `usual` the size of that on other days.
    """
    known = ~np.isnan(foreseen)
    if known.sum() < 3:
        return np.ones(len(foreseen))
    apart = np.abs(foreseen - np.median(foreseen[known]))
    return np.fmin(ratio(_USUAL_SDS * usual, apart), 1).clip(1e-3)
