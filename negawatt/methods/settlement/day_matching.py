"""Day-matching baselines: the mean of some earlier days, scaled to the event day.

Sources: "2012 Load Impact Evaluation of San Diego Gas & Electric's Peak Time Rebate Program", chapter 5, and
the Residential Capacity Bidding Program evaluation for 2022, section 3.3.3.
"""

import math
from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask, mean_of_known, ratio
from negawatt.settings.settlement import BaselineRule

DAYS_STATUS = ("full", "short", "none")
ADJUSTMENT_STATUS = ("applied", "capped", "no_hours", "not_positive", "none")
# Uses equal but for rounding are a tie, and a tie goes to the later day.
_TIE_DECIMALS = 9


@dataclass(frozen=True)
class History:
    """Loads on some dates, in order. A day is 24 intervals, or 96."""

    dates: Dates
    is_weekend: Mask
    kw: Array
    """`meter x date x interval`."""
    eligible: Mask
    """`meter x date`: no event, no exclusion and no gap."""
    max_temp_f: Array
    """`meter x date`."""

    @property
    def per_hour(self) -> int:
        return int(self.kw.shape[2]) // HOURS


@dataclass(frozen=True)
class Window:
    """An event, in hours from the midnight before it starts."""

    day: int
    """Its first date's position in the history. The dates of an event that crosses midnight follow it."""
    start_hour: float
    end_hour: float
    other_events: tuple[tuple[float, float], ...] = ()
    """The start and end of other events nearby, whose hours an adjustment must not read."""

    @property
    def days(self) -> int:
        return math.ceil(self.end_hour / HOURS)

    def share(self, per_hour: int) -> Array:
        """The share of each interval of the event's dates that is under it."""
        return self._overlap(self.start_hour, self.end_hour, per_hour)

    def adjustment_intervals(self, rule: BaselineRule, per_hour: int) -> Integers:
        """The whole intervals that a rule's adjustment reads. Those beyond the event's own dates are left out."""
        before, after = self.start_hour - rule.buffer_before, self.end_hour + rule.buffer_after
        spans = ((before - rule.hours_before, before), (after, after + rule.hours_after))
        wanted = np.sum([self._overlap(*span, per_hour) for span in spans], axis=0) > 1 - 1e-9
        for span in self.other_events:
            wanted &= self._overlap(*span, per_hour) == 0
        return np.flatnonzero(wanted)

    def _overlap(self, start_hour: float, end_hour: float, per_hour: int) -> Array:
        interval = np.arange(self.days * HOURS * per_hour)
        start, end = (np.clip(hour * per_hour - interval, 0, 1) for hour in (start_hour, end_hour))
        return np.asarray(end - start)


@dataclass(frozen=True)
class Baseline:
    """One row a meter. Loads cover every interval of the event's dates."""

    baseline_kw: Array
    observed_kw: Array
    days_used: Integers
    """Positions in the history, latest first, padded with -1."""
    days_status: Integers
    event_day_kw: Array
    baseline_days_kw: Array
    adjustment: Array
    adjustment_status: Integers


def day_matching_baseline(history: History, meters: Integers, window: Window, rule: BaselineRule) -> Baseline:
    """The baseline of some meters for one event. After midnight it repeats the same days' early hours."""
    is_weekend = bool(history.is_weekend[window.day])
    wanted, fewest = rule.day_counts(is_weekend)[0], rule.fewest_days(is_weekend)
    days_used = _choose_days(history, meters, window, rule)
    is_short = (days_used >= 0).sum(axis=1) < wanted
    if rule.fill_with_event_days and is_short.any():
        days_used[is_short] = _fill_days(history, meters[is_short], window, rule, days_used[is_short])
    found = (days_used >= 0).sum(axis=1)
    days_used[found < fewest] = -1
    weights = (
        (days_used >= 0) * np.array(rule.weekend_weights) if is_weekend and rule.weekend_weights else days_used >= 0
    )
    shape_kw = mean_of_known(history.kw[meters[:, None], days_used], 1, weights[..., None])
    unadjusted_kw = np.tile(shape_kw, window.days)
    observed_kw = history.kw[meters, window.day : window.day + window.days].reshape(unadjusted_kw.shape)

    read = window.adjustment_intervals(rule, history.per_hour)
    event_day_kw = mean_of_known(observed_kw[:, read], 1)
    baseline_days_kw = mean_of_known(unadjusted_kw[:, read], 1, ~np.isnan(observed_kw[:, read]))
    uncapped = ratio(event_day_kw, baseline_days_kw)
    capped = uncapped.clip(rule.cap_low, rule.cap_high)
    unused = (found < fewest) | (rule.hours_before + rule.hours_after == 0)
    not_positive = baseline_days_kw.round(_TIE_DECIMALS) <= 0
    status = np.select([unused, np.isnan(event_day_kw), not_positive, capped != uncapped], [4, 2, 3, 1], 0)
    adjustment = np.where(found < fewest, np.nan, np.where(status <= 1, capped, 1.0))
    return Baseline(
        baseline_kw=unadjusted_kw * adjustment[:, None],
        observed_kw=observed_kw,
        days_used=days_used,
        days_status=np.select([found < fewest, is_short], [2, 1], 0),
        event_day_kw=event_day_kw,
        baseline_days_kw=baseline_days_kw,
        adjustment=adjustment,
        adjustment_status=status,
    )


def _days_in_reach(history: History, window: Window, rule: BaselineRule) -> Integers:
    """The days of the event's type in the look-back, latest first."""
    days_before = (history.dates[window.day] - history.dates).astype(int)
    in_reach = (days_before >= 1) & (days_before <= rule.lookback_days)
    return np.flatnonzero(in_reach & (history.is_weekend == history.is_weekend[window.day]))[::-1]


def _window_use(history: History, meters: Integers, days: Integers, window: Window) -> Array:
    """`meter x day` use in the event's hours."""
    share = window.share(history.per_hour).reshape(window.days, -1).sum(axis=0)
    under = np.flatnonzero(share)
    return np.asarray(history.kw[np.ix_(meters, days, under)] @ share[under])


def _fill_days(history: History, meters: Integers, window: Window, rule: BaselineRule, chosen: Integers) -> Integers:
    """Adds the highest days that had an event or an exclusion, and no gap, until there are enough for a baseline."""
    days = _days_in_reach(history, window, rule)
    is_spare = ~history.eligible[np.ix_(meters, days)] & ~np.isnan(history.kw[np.ix_(meters, days)]).any(axis=2)
    cost = np.where(is_spare, -_window_use(history, meters, days, window).round(_TIE_DECIMALS), np.nan)
    rank = np.argsort(np.argsort(cost, axis=1, kind="stable"), axis=1)
    lacking = rule.fewest_days(bool(history.is_weekend[window.day])) - (chosen >= 0).sum(axis=1, keepdims=True)
    added = np.where(is_spare & (rank < lacking), days, -1)
    return -np.sort(-np.hstack([chosen, added]), axis=1)[:, : chosen.shape[1]]


def _choose_days(history: History, meters: Integers, window: Window, rule: BaselineRule) -> Integers:
    wanted, of_days = rule.day_counts(bool(history.is_weekend[window.day]))
    candidates = _days_in_reach(history, window, rule)
    eligible = history.eligible[np.ix_(meters, candidates)]
    eligible &= eligible.cumsum(axis=1) <= (wanted if rule.choose == "latest" else of_days)
    needed = eligible.sum(axis=0) > 0
    candidates, eligible = candidates[needed], eligible[:, needed]

    cost = np.zeros(eligible.shape)
    if rule.choose == "highest":
        cost -= _window_use(history, meters, candidates, window)
    elif rule.choose == "weather":
        cost += np.abs(history.max_temp_f[np.ix_(meters, candidates)] - history.max_temp_f[meters, window.day, None])
    cost = np.where(eligible, cost.round(_TIE_DECIMALS), np.nan)
    best = np.argsort(cost, axis=1, kind="stable")[:, :wanted]
    days = np.where(np.isnan(np.take_along_axis(cost, best, 1)), -1, candidates[best])
    return np.pad(-np.sort(-days, axis=1), ((0, 0), (0, wanted - days.shape[1])), constant_values=-1)
