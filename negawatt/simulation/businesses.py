"""Simulated businesses: sizes that span three orders of magnitude, shifts, and machines that run in batches."""

from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Integers, Mask
from negawatt.methods.weather import Weather
from negawatt.simulation.climate import persistent_noise

PER_HOUR = 4
_HOUR = (np.arange(HOURS * PER_HOUR) + 0.5) / PER_HOUR


@dataclass(frozen=True)
class Industry:
    """A kind of business. The shares of load are those of a typical one at full production."""

    naics: str
    share: float
    median_kw: float
    batch_share: float
    """Machines, such as pumps and furnaces, that are on or off for hours at a time."""
    cooling_share: float
    round_the_clock: float
    """The share of these businesses that never close."""


INDUSTRIES = (
    Industry("111998", 0.34, 130, 0.55, 0.00, 0.7),
    Industry("327310", 0.30, 1100, 0.30, 0.04, 0.6),
    Industry("493120", 0.22, 320, 0.20, 0.25, 0.6),
    Industry("445110", 0.05, 220, 0.00, 0.30, 0.2),
    Industry("531120", 0.06, 300, 0.00, 0.40, 0.1),
    Industry("611310", 0.03, 260, 0.00, 0.35, 0.0),
)


@dataclass(frozen=True)
class Businesses:
    """One value a business in each field."""

    station: Integers
    industry: Integers
    size_kw: Array
    batch_share: Array
    cooling_share: Array
    closed_share: Array
    """What is left of the steady load outside working hours."""
    opens: Array
    closes: Array

    @classmethod
    def draw(cls, rng: np.random.Generator, station: Integers) -> "Businesses":
        count = len(station)
        industry = rng.choice(len(INDUSTRIES), count, p=[each.share for each in INDUSTRIES])

        def typical(name: str) -> Array:
            return np.array([getattr(each, name) for each in INDUSTRIES])[industry]

        return cls(
            station=station,
            industry=industry,
            size_kw=typical("median_kw") * rng.lognormal(0, 1.1, count),
            batch_share=typical("batch_share") * rng.uniform(0.4, 1.5, count),
            cooling_share=typical("cooling_share") * rng.uniform(0.3, 1.5, count),
            closed_share=np.where(rng.random(count) < typical("round_the_clock"), 0.92, rng.uniform(0.25, 0.6, count)),
            opens=rng.uniform(5, 8.5, count),
            closes=rng.uniform(17, 23, count),
        )

    def __getitem__(self, rows: slice) -> "Businesses":
        return Businesses(**{name: values[rows] for name, values in vars(self).items()})

    def kw(self, rng: np.random.Generator, weather: Weather, is_weekend: Mask, trade: Array) -> Array:
        """`business x date x 96` load. `trade` is a factor on each date that all businesses share."""
        count, days = len(self.station), len(is_weekend)
        working = (self.opens[:, None] < _HOUR) & (self.closes[:, None] > _HOUR)
        at_work = working[:, None] & ~is_weekend[:, None]
        steady = np.where(at_work, 1.0, self.closed_share[:, None, None])
        orders = np.exp(0.08 * persistent_noise(rng, (count, days), 0.8)) * trade
        shut_down = persistent_noise(rng, (count, days), 0.85) > 2.1
        running = persistent_noise(rng, (count, days * len(_HOUR)), 0.985).reshape(steady.shape) > -0.4
        cooling = np.tanh(np.clip(weather.temp_f - 60, 0, None) / 35).repeat(PER_HOUR, axis=2)[self.station]
        batch, cooled = self.batch_share[:, None, None], self.cooling_share[:, None, None]
        share = steady * (1 - batch + batch * running + cooled * cooling) * np.where(shut_down, 0.2, orders)[..., None]
        return np.asarray(self.size_kw[:, None, None] * share * rng.lognormal(0, 0.03, share.shape))
