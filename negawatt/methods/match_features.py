"""The sets of load characteristics that customers can be matched on, all from comparison days.

`shape` is from the "2019 SmartRate evaluation report". The others follow section 2.3 of SDG&E's 2022 Residential
CBP evaluation, which weights the event's hours, and tries load factor, load shape and weather sensitivity.
"""

from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.matching import FEATURE_NAMES, shape_features

_BLOCK_HOURS = 4
_BLOCKS = tuple(f"he{first + 1:02}_{first + _BLOCK_HOURS:02}" for first in range(0, HOURS, _BLOCK_HOURS))

FEATURE_SETS = {
    "shape": FEATURE_NAMES,
    "window": ("event_hours", *_BLOCKS),
    "response": ("event_hours", "weather_response", "hours_before", "all_day"),
    "summary": ("all_day", "load_factor", "event_hours_share", "weather_response"),
}
_WINDOW_WEIGHT = 2.0


@dataclass(frozen=True)
class Profile:
    """What the features need to know about the events and the days."""

    event_share: Array
    """For each hour of the day, the share of events that cover it."""
    severity: Array
    """For each day, how far it lies from the mean day toward the events, in standard deviations of temperature."""


def features_of(kw: Array, name: str, profile: Profile) -> Array:
    """`meter x feature` from `meter x day x 24` loads. A meter with no reading in some hour has gaps."""
    if name == "shape":
        return shape_features(kw)
    shape_kw = mean_of_known(kw, 1)
    share = profile.event_share / profile.event_share.sum()
    window_kw, day_kw = shape_kw @ share, shape_kw.mean(axis=1)
    if name == "window":
        return np.column_stack([_WINDOW_WEIGHT * window_kw, shape_kw.reshape(len(kw), -1, _BLOCK_HOURS).mean(axis=2)])
    daily_kw = mean_of_known(kw, 2, share)
    response_kw = gaps_as_zero(mean_of_known((daily_kw - window_kw[:, None]) * profile.severity, 1))
    if name == "response":
        return np.column_stack([window_kw, 2 * response_kw, shape_kw @ np.roll(share, -4) / 2, day_kw])
    size_kw = np.abs(shape_kw)
    fractions = ratio(day_kw, size_kw.max(axis=1)), ratio(window_kw, size_kw.mean(axis=1))
    return np.column_stack([day_kw, *map(gaps_as_zero, fractions), response_kw])
