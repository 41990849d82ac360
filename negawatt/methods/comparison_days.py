"""Chooses non-event days whose weather is like that of event days.

Source: "2019 Load Impact Evaluation for Pacific Gas & Electric Company's SmartRate Program", Identify comparison
days. Choosing by system load follows section 2.3 of SDG&E's 2022 Residential CBP evaluation.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Integers, Mask, mean_of_known
from negawatt.methods.weather import Weather
from negawatt.settings.ex_post import ExPostSettings

STATIONS_THAT_MUST_AGREE = 3
MOST_DAYS_AN_EVENT = 30
# A day chosen for another event is used for this one too, unless it is this much further away than its own are.
_SHARING_DISTANCE_RATIO = 2.0
COLD_DAY_F = 60.0
_EXTREME_SHARE = 1 / 3
_COOLEST_SUMMER_F, _WARMEST_WINTER_F, _CLEAR_SEASONS_F = 66.0, 55.0, 3.0


@dataclass(frozen=True)
class Calendar:
    """A program year's dates, and what is known about each."""

    dates: Dates
    is_event: Mask
    """Event days that are to be estimated."""
    is_eligible: Mask
    """Days with meter data and no event or exclusion."""
    is_weekend: Mask


def choose_comparison_days(
    calendar: Calendar, weather: Weather, enrollment: Array, settings: ExPostSettings, peak_mw: Array | None = None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The chosen `date`s with their `reason`, and pairs of `event_date` and `date` with their `distance_f`.

    `enrollment` is the number of participants at each station. With `peak_mw`, the system's peak on each date, an
    event's nearest days are those nearest in that; one with no peak, or too few days that have one, uses the weather.
    """
    profile_f = mean_of_known(weather.temp_f, 0, enrollment[:, None, None])
    events = np.flatnonzero(calendar.is_event)
    distance_f = _rms_difference(profile_f[events], profile_f)
    same_type = calendar.is_eligible & (calendar.is_weekend == calendar.is_weekend[events, None])
    if settings.comparison_days is not None:
        listed = np.isin(calendar.dates, np.array(settings.comparison_days, "datetime64[D]"))
        return _tables(calendar, {"listed": listed & calendar.is_eligible}, same_type & listed, distance_f)

    days_apart = np.abs(calendar.dates[events, None] - calendar.dates).astype(float)
    candidates = same_type & (~np.isnan(profile_f).any(axis=1) | np.isnan(profile_f).all())
    # The season widens until it offers a real choice: half as many days again as are wanted.
    fewest = _nearest(days_apart, candidates, settings.nearest_days * 3 // 2)
    candidates &= (days_apart <= settings.season_days) | fewest
    # With no weather on an event day, nearness in time is all there is to go by.
    closeness = np.where(np.isnan(distance_f).all(axis=1, keepdims=True), days_apart, distance_f)
    by_load = np.zeros((len(events), 1), bool)
    if peak_mw is not None:
        apart_mw = np.abs(peak_mw[events, None] - peak_mw)
        wanted = np.minimum(candidates.sum(axis=1), settings.nearest_days)
        by_load = ((candidates & ~np.isnan(apart_mw)).sum(axis=1) >= wanted)[:, None]
        closeness = np.where(by_load, apart_mw, closeness)
    nearest = _nearest(closeness, candidates, settings.nearest_days)
    reasons = {
        "trigger": _meets_trigger(weather, enrollment, settings) & same_type.any(axis=0),
        "nearest": (nearest & ~by_load).any(axis=0),
        "system load": (nearest & by_load).any(axis=0),
        "stations": _station_votes(weather, enrollment, events, candidates & ~by_load) >= STATIONS_THAT_MUST_AGREE,
    }
    chosen = np.any(list(reasons.values()), axis=0)
    furthest = np.max(closeness, axis=1, where=nearest, initial=0, keepdims=True)
    alike = chosen & same_type & (closeness <= _SHARING_DISTANCE_RATIO * furthest)
    alike &= candidates | (days_apart <= 2 * settings.season_days)
    pairs = nearest | _nearest(closeness, alike, MOST_DAYS_AN_EVENT)
    return _tables(calendar, reasons, pairs, distance_f)


def mark_days(dates: Dates, weather: Weather, enrollment: Array, pairs: pl.DataFrame) -> pl.DataFrame:
    """For each date, whether it is an event day that `is_cold`, and whether it `is_extreme`.

    Each event ranks its comparison days from mild to hot, or to cold if it is cold itself. The third with the
    highest mean rank are extreme. They stand to the other comparison days as events stand to them all.
    """
    mean_f = mean_of_known(mean_of_known(weather.temp_f, 0, enrollment[:, None, None]), 1)
    event, day = (np.searchsorted(dates, pairs[name].to_numpy()) for name in ("event_date", "date"))
    is_cold = (mean_f < COLD_DAY_F) & np.isin(np.arange(len(dates)), event)
    severity = pl.Series(np.where(is_cold[event], -mean_f[day], mean_f[day]).round(9)).fill_nan(-np.inf)
    ranked = (
        pl.DataFrame({"event": event, "day": day, "severity": severity})
        .with_columns(rank=((pl.col("severity").rank() - 0.5) / pl.len()).over("event"))
        .group_by("day")
        .agg(pl.col("rank").mean().round(9))
        .sort("rank", "day", descending=True)
    )
    extreme = ranked["day"].head(round(ranked.height * _EXTREME_SHARE)).to_numpy()
    return pl.DataFrame({"is_cold": is_cold, "is_extreme": np.isin(np.arange(len(dates)), extreme)})


def is_southern(weather: Weather) -> bool:
    """Whether the warm half of the year is November to April, as south of the equator.

    With only one of the two seasons to go by, it is if December to February is hot, or June to August cold.
    """
    daily_f = mean_of_known(weather.temp_f, (0, 2))
    month = weather.dates.astype("datetime64[M]").astype(int) % 12 + 1
    january_f, july_f = (mean_of_known(daily_f[np.isin(month, each)], 0) for each in ((12, 1, 2), (6, 7, 8)))
    if np.isnan(january_f) or np.isnan(july_f):
        return bool(january_f > _COOLEST_SUMMER_F or july_f < _WARMEST_WINTER_F)
    return bool(january_f > july_f + _CLEAR_SEASONS_F)


def _rms_difference(event_f: Array, every_f: Array) -> Array:
    return np.sqrt(mean_of_known((event_f[:, None] - every_f) ** 2, 2))


def _nearest(distance: Array, allowed: Mask, count: int) -> Mask:
    """The `count` nearest allowed days for each event. Ties go to the earlier day."""
    allowed = allowed & ~np.isnan(distance)
    order = np.argsort(np.where(allowed, distance.round(9), np.inf), axis=1, kind="stable")
    return allowed & (np.argsort(order, axis=1) < count)


def _station_votes(weather: Weather, enrollment: Array, events: Integers, candidates: Mask) -> Integers:
    """For each day, the number of stations at which it is the nearest to some event."""
    votes = np.zeros(len(weather.dates), int)
    for temp_f in weather.temp_f[enrollment > 0]:
        complete = ~np.isnan(temp_f).any(axis=1)
        votes += _nearest(_rms_difference(temp_f[events], temp_f), candidates & complete, 1).any(axis=0)
    return votes


def _meets_trigger(weather: Weather, enrollment: Array, settings: ExPostSettings) -> Mask:
    if settings.trigger_temp_f is None:
        return np.zeros(len(weather.dates), bool)
    named = weather.stations.is_in(settings.trigger_stations).to_numpy()
    weights = named if settings.trigger_stations else enrollment
    sign = 1 if settings.trigger_direction == "above" else -1
    extreme_f = mean_of_known((sign * weather.temp_f).max(axis=2), 0, weights[:, None])
    return extreme_f >= sign * settings.trigger_temp_f


def _tables(
    calendar: Calendar, reasons: dict[str, Mask], pairs: Mask, distance_f: Array
) -> tuple[pl.DataFrame, pl.DataFrame]:
    by_day = defaultdict(list)
    for reason, days in reasons.items():
        for day in np.flatnonzero(days):
            by_day[day].append(reason)
    chosen = sorted(by_day)
    event, compared = np.nonzero(pairs)
    return pl.DataFrame(
        {
            "date": calendar.dates[chosen],
            "reason": pl.Series([", ".join(by_day[day]) for day in chosen], dtype=pl.String),
        }
    ), pl.DataFrame(
        {
            "event_date": calendar.dates[calendar.is_event][event],
            "date": calendar.dates[compared],
            "distance_f": distance_f[pairs],
        }
    )
