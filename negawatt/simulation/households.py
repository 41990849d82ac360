"""Simulated households whose air conditioners are switched on and off by people, and whose appliances run in bursts.

They share no formula with `homes`, which has a thermostat on a building. A method that suits both is not tuned to one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.signal import lfilter

from negawatt.arrays import HOURS, Array, Integers, Mask
from negawatt.methods.weather import Weather
from negawatt.simulation.climate import persistent_noise

_HOUR = np.arange(HOURS)
# The chance that someone is up and at home, by hour: commuters, families, the retired and night workers.
_AT_HOME = np.stack(
    [
        np.interp(_HOUR, [0, 5, 7, 9, 16, 18, 21, 23], shares)
        for shares in (
            [0.10, 0.05, 0.70, 0.10, 0.15, 0.85, 0.90, 0.35],
            [0.10, 0.05, 0.90, 0.45, 0.80, 1.00, 0.85, 0.25],
            [0.05, 0.10, 0.60, 0.80, 0.80, 0.85, 0.55, 0.10],
            [0.50, 0.20, 0.30, 0.25, 0.70, 0.50, 0.30, 0.45],
        )
    ]
)
_FAMILY, _RETIRED = 1, 2


@dataclass(frozen=True)
class Summer:
    """What households have in common on consecutive dates."""

    weather: Weather
    is_weekend: Mask
    mugginess_f: Array
    """`station x date` degrees by which a day feels hotter than its thermometer says."""
    outings: Array
    """For each date, how much more than usual families are out."""

    @classmethod
    def draw(cls, rng: np.random.Generator, weather: Weather, is_weekend: Mask) -> "Summer":
        days = len(is_weekend)
        mugginess_f = 1.2 * persistent_noise(rng, (days,), 0.5) + 0.6 * rng.standard_normal(weather.temp_f.shape[:2])
        return cls(weather, is_weekend, mugginess_f, 0.08 * persistent_noise(rng, (days,), 0.6))


@dataclass(frozen=True)
class Households:
    """One value a household in each field."""

    station: Integers
    kind: Integers
    standby_kw: Array
    activity: Array
    cooling_kw: Array
    """The air conditioner's draw while it runs; zero for a home without one."""
    balance_f: Array
    """The felt temperature at which it starts to run."""
    span_f: Array
    """How much hotter it must be before it never stops."""
    switch_on_f: Array
    """The day's high at which it is as likely as not to be switched on."""
    mass: Array
    """From 0 to 1, how far the house lags the weather."""
    charges_car: Mask

    @classmethod
    def draw(cls, rng: np.random.Generator, station: Integers, self_selected: Mask) -> "Households":
        """Those who chose a thermostat program all have air conditioning, use it sooner, and have more children."""
        count = len(station)
        wealth = rng.normal(0.3 * self_selected, 1)
        kind = (
            rng.random(count)[:, None] > np.where(self_selected[:, None], [0.38, 0.78, 0.95], [0.35, 0.65, 0.92])
        ).sum(1)
        has_cooling = self_selected | (rng.random(count) < special.expit(0.9 + 0.5 * wealth))
        return cls(
            station=station,
            kind=kind,
            standby_kw=np.exp(rng.normal(-1.3 + 0.25 * wealth, 0.4)),
            activity=rng.gamma(5, 0.2, count) * np.where(kind == _FAMILY, 1.3, 0.9),
            cooling_kw=has_cooling * rng.choice([1.8, 2.4, 3.0, 3.6, 4.8], count) * np.exp(0.1 * wealth),
            balance_f=rng.normal(75 - 0.7 * wealth, 4),
            span_f=rng.uniform(22, 42, count),
            switch_on_f=rng.normal(86 - 2 * self_selected - wealth, 9),
            mass=rng.beta(3, 3, count),
            charges_car=rng.random(count) < special.expit(-2.8 + 0.6 * wealth),
        )

    def __getitem__(self, rows: slice | Mask | Integers) -> "Households":
        return Households(**{name: values[rows] for name, values in vars(self).items()})

    def loads_kw(self, rng: np.random.Generator, summer: Summer) -> tuple[Array, Array]:
        """`household x date x 24` use of appliances, and of the air conditioner, with no event."""
        shape = (len(self.kind), len(summer.is_weekend))
        since_leaving = np.arange(shape[1]) - rng.integers(-10, shape[1] + 30, (shape[0], 1))
        in_town = (since_leaving < 0) | (since_leaving >= rng.integers(3, 15, (shape[0], 1)))
        presence = in_town * np.exp(
            0.25 * rng.standard_normal(shape) - (self.kind == _FAMILY)[:, None] * summer.outings
        )
        routine = np.where(summer.is_weekend & (self.kind[:, None] < _RETIRED), _FAMILY, self.kind[:, None])
        at_home = _AT_HOME.astype(np.float32)[routine] * presence[..., None].astype(np.float32)
        chance = rng.random(at_home.shape, np.float32)
        # A draw below the chance of a run starts one, and how far below sets the appliance's size.
        running = np.maximum(1 - chance / (0.3 * at_home + 1e-6), 0)
        fridge = 0.8 + 0.4 * (chance * 64 % 1)  # The draw's low digits, which say nothing of the runs.
        appliance_kw = self.standby_kw[:, None, None] * fridge + self.activity[:, None, None] * (
            0.35 * at_home + 2.6 * running
        )
        cars = np.flatnonzero(self.charges_car)
        since_plugged = _HOUR - rng.integers(17, 22, (len(cars), shape[1], 1))
        charging = (rng.random((len(cars), shape[1])) < 0.4) & in_town[cars]
        appliance_kw[cars] += 5.5 * (charging[..., None] & (since_plugged >= 0) & (since_plugged < 2))
        return appliance_kw, self._cooling_kw(rng, summer, at_home, in_town)

    def _cooling_kw(self, rng: np.random.Generator, summer: Summer, at_home: Array, in_town: Mask) -> Array:
        air_f = summer.weather.temp_f + summer.mugginess_f[..., None]
        hours_f = air_f.reshape(len(air_f), -1)
        walls_f = lfilter([0.2], [1, -0.8], hours_f, zi=0.8 * hours_f[:, :1])[0].reshape(air_f.shape)
        whim_f = 4 * persistent_noise(rng, in_town.shape, 0.6)
        is_on = in_town & (air_f.max(axis=2)[self.station] + whim_f > self.switch_on_f[:, None])
        mass, balance_f, span_f, size_kw = (
            values.astype(np.float32)[:, None, None]
            for values in (self.mass, self.balance_f, self.span_f, self.cooling_kw)
        )
        felt_f = air_f.astype(np.float32)[self.station] + mass * (walls_f - air_f).astype(np.float32)[self.station]
        duty = (felt_f + 5 * np.minimum(at_home, 1) - 3 - balance_f) / span_f
        # A compressor runs in cycles, so an hour catches more or less than its share of them.
        duty *= 0.7 + 0.6 * rng.random(duty.shape, np.float32)
        return np.asarray(duty.clip(0, 1) * size_kw * is_on[..., None])
