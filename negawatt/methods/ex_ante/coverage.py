"""What past events covered, and the error that a forecast takes on by going beyond them.

No data can size that error. The shares here were set so that intervals hold the truth about as often as they say on
simulated programs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Mask
from negawatt.methods.ex_ante.windows import Window

_OTHER_HOUR = 0.1
"""Of the impact, at a time of day that no event covered."""
_AN_HOUR_LONGER = 0.15
"""Of the first hour's impact, times the square root of the hours beyond the longest event."""
_OTHER_SEASON = 0.06
"""Of the usual impact, three months or more from any event; less in proportion when nearer."""
_A_DEGREE, _MOST_DEGREES = 0.005, 10.0
"""Of the usual impact, for each degree F beyond the temperatures of past event hours."""
_SEASON_MONTHS = 3


@dataclass(frozen=True)
class Beyond:
    """How far each hour of a forecast day is from past events. Hours outside the event are zero, or false."""

    other_hour: Mask
    hours_longer: Array
    months_away: int
    degrees: Array
    """`unit x 24`, F."""

    @classmethod
    def of(
        cls, fitted: Mapping[str, Array], event_months: Sequence[int], temp_f: Array, month: int, window: Window
    ) -> "Beyond":
        """Nothing is beyond a method that uses no events."""
        if "hours_covered" not in fitted:
            return cls(np.zeros(HOURS, bool), np.zeros(HOURS), 0, np.zeros(temp_f.shape))
        lowest_f, highest_f = fitted.get("event_range_f", np.array([[-np.inf, np.inf]])).T[..., None]
        return cls(
            other_hour=window.mask & (fitted["hours_covered"][0] == 0),
            hours_longer=window.mask * (window.elapsed + 1 - fitted["longest_hours"][0]).clip(0),
            months_away=min(min((month - each) % 12, (each - month) % 12) for each in event_months),
            degrees=window.mask * np.maximum(lowest_f - temp_f, temp_f - highest_f).clip(0),
        )

    def moves_kw(self, impact_kw: Array, usual_kw: Array, window: Window) -> Array:
        """`unit x 24 x 4` errors, from `unit x 24` impacts and each unit's mean impact in past events."""
        usual_kw = usual_kw[:, None] * window.mask
        moves = (
            _OTHER_HOUR * impact_kw * self.other_hour,
            _AN_HOUR_LONGER * impact_kw[:, window.start, None] * np.sqrt(self.hours_longer),
            _OTHER_SEASON * usual_kw * min(self.months_away / _SEASON_MONTHS, 1),
            _A_DEGREE * usual_kw * np.minimum(self.degrees, _MOST_DEGREES),
        )
        return np.stack(moves, axis=-1)
