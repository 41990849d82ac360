"""One simulated season held in memory, for trying methods on many seeds without writing files."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Integers, Mask
from negawatt.methods.customers import EVERYONE
from negawatt.methods.weather import Weather


@dataclass(frozen=True)
class Season:
    customers: pl.DataFrame
    weather: Weather
    is_weekend: Mask
    kw: Array
    """`customer x date x 24` metered load, on the weather's dates."""
    event_days: Integers
    """Positions among the dates."""
    window: slice
    """The events' hours of the day."""
    impact_kw: Array
    """`customer x event x 24` true impacts."""
    peak_mw: Array | None = None
    """The system's peak load on each date."""
    dispatches: pl.DataFrame | None = None
    """The events, where they are not simply for everyone."""

    @property
    def events(self) -> pl.DataFrame:
        """Rows of `starts_at, ends_at, applies_to`."""
        if self.dispatches is not None:
            return self.dispatches
        midnight = self.weather.dates[self.event_days].astype("datetime64[us]")
        start, end = (midnight + np.timedelta64(hour, "h") for hour in (self.window.start, self.window.stop))
        return pl.DataFrame({"starts_at": start, "ends_at": end, "applies_to": EVERYONE})
