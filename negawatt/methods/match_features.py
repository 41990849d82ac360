"""The sets of load characteristics that customers can be matched on, all from comparison days.

`shape` is from the "2019 Load Impact Evaluation for Pacific Gas & Electric Company's SmartRate Program". The others
follow section 2.3 of SDG&E's 2022 Residential CBP evaluation, which weights the event's hours, and tries load factor,
load shape and weather sensitivity.
"""

from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.design import Design
from negawatt.methods.matching import FEATURE_NAMES, shape_features
from negawatt.methods.weather import BASE_F, Weather

_BLOCK_HOURS = 4
_BLOCKS = tuple(f"he{first + 1:02}_{first + _BLOCK_HOURS:02}" for first in range(0, HOURS, _BLOCK_HOURS))

FEATURE_SETS = {
    "shape": FEATURE_NAMES,
    "window": ("event_hours", *_BLOCKS),
    "response": ("event_hours", "weather_response", "hours_before", "all_day"),
    "summary": ("all_day", "load_factor", "event_hours_share", "weather_response"),
}
_EMPHASIS = {"window": (2, *[1] * len(_BLOCKS)), "response": (1, 2, 0.5, 1)}


@dataclass(frozen=True)
class MatchingDays:
    """The days that features are taken from, and what the features need to know about the events."""

    used: Mask
    """For each of a design's dates."""
    event_share: Array
    """For each hour of the day, its share of all event hours."""
    severity: Array
    """`station x day used`: degrees from the base, as a z-score. It is zero on extreme days, which then remain a
    fair test of how well controls follow participants into harsher weather."""

    @classmethod
    def of(cls, design: Design, weather: Weather) -> "MatchingDays":
        """The comparison days; but for the extreme ones, if the design holds them out."""
        used = design.is_fitted
        degrees_f = np.abs(mean_of_known(weather.temp_f[:, used], 2) - BASE_F)
        degrees_f[:, design.is_extreme[used]] = np.nan
        degrees_f -= mean_of_known(degrees_f, 1)[:, None]
        severity = gaps_as_zero(ratio(degrees_f, np.sqrt(mean_of_known(degrees_f**2, 1))[:, None]))
        hours = design.event_share.sum(axis=0)
        return cls(used, hours / hours.sum(), severity)


def features_of(kw: Array, station: Integers, name: str, days: MatchingDays) -> Array:
    """`meter x feature` from `meter x day x 24` loads on the days used. An hour that is never read leaves gaps."""
    if name == "shape":
        return shape_features(kw)
    shape_kw = mean_of_known(kw, 1)
    share = days.event_share
    window_kw, day_kw = shape_kw @ share, shape_kw.mean(axis=1)
    if name == "window":
        return np.column_stack([window_kw, shape_kw.reshape(len(kw), -1, _BLOCK_HOURS).mean(axis=2)])
    daily_kw = mean_of_known(kw, 2, share)
    response_kw = gaps_as_zero(mean_of_known((daily_kw - window_kw[:, None]) * days.severity[station], 1))
    if name == "response":
        return np.column_stack([window_kw, response_kw, shape_kw @ np.roll(share, -_BLOCK_HOURS), day_kw])
    size_kw = np.abs(shape_kw)
    fractions = ratio(day_kw, size_kw.max(axis=1)), ratio(window_kw, size_kw.mean(axis=1))
    return np.column_stack([day_kw, *map(gaps_as_zero, fractions), response_kw])


def emphasized(features: Array, name: str) -> Array:
    """Stretches the features that matter most. Only Euclidean distance notices: the others standardize."""
    return np.asarray(features * np.array(_EMPHASIS.get(name, 1)))
