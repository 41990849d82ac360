"""Simulated homes: habits, appliances, and a thermostat on a building that warms and cools slowly.

Nothing here is linear in degree hours, so an estimator cannot pass by sharing the simulator's formula.
"""

from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Integers, Mask
from negawatt.methods.weather import Weather
from negawatt.simulation.climate import persistent_noise

_HOUR = np.arange(HOURS) + 0.5


@dataclass(frozen=True)
class Days:
    """What homes have in common on consecutive dates."""

    weather: Weather
    is_weekend: Mask
    shock: Array
    """`station x date` factor on everyone's use, for what no weather file shows: school, sport, smoke."""

    @classmethod
    def draw(cls, rng: np.random.Generator, weather: Weather, is_weekend: Mask) -> "Days":
        shared = 0.04 * persistent_noise(rng, (len(is_weekend),), 0.3)
        return cls(weather, is_weekend, np.exp(shared + 0.015 * rng.standard_normal(weather.temp_f.shape[:2])))


@dataclass(frozen=True)
class Homes:
    """One value a home in each field."""

    station: Integers
    size: Array
    evening_hour: Array
    home_by_day: Array
    cooling_kw: Array
    """The air conditioner's largest draw; zero for a home without one."""
    heating_kw: Array
    setpoint_f: Array
    leak: Array
    """The share of the gap to the outdoor temperature that closes in an hour."""

    @classmethod
    def draw(cls, rng: np.random.Generator, station: Integers, self_selected: Mask) -> "Homes":
        """Homes that chose a program are smaller, out more, and keep warmer: they had less to lose."""
        count = len(station)
        size = rng.lognormal(-0.12 * self_selected, 0.42)
        return cls(
            station=station,
            size=size,
            evening_hour=rng.normal(19.5 + 0.3 * self_selected, 1.3),
            home_by_day=rng.beta(2, 2 + 0.6 * self_selected),
            cooling_kw=(rng.random(count) < 0.78 - 0.04 * self_selected) * size**0.7 * rng.uniform(2.6, 4.2, count),
            heating_kw=(rng.random(count) < 0.45) * size**0.7 * rng.uniform(3, 5, count),
            setpoint_f=rng.normal(77 + 0.8 * self_selected, 2.6),
            leak=rng.uniform(0.08, 0.2, count),
        )

    def __getitem__(self, rows: slice | Mask | Integers) -> "Homes":
        return Homes(**{name: values[rows] for name, values in vars(self).items()})

    def plug_kw(self, rng: np.random.Generator, days: Days) -> Array:
        """`home x date x 24` use other than heating and cooling."""

        def bump(centre: Array | float, width: float) -> Array:
            return np.asarray(np.exp(-0.5 * (((_HOUR - centre + 12) % HOURS - 12) / width) ** 2))

        routine = 0.3 + 0.22 * bump(7.5, 1.4) + 0.5 * bump(self.evening_hour[:, None], 2.3)
        by_day = np.where(days.is_weekend, 0.35 + 0.65 * self.home_by_day[:, None], self.home_by_day[:, None])
        habit_kw = self.size[:, None, None] * (routine[:, None] + 0.35 * by_day[..., None] * bump(13.5, 3.5))
        mood = np.exp(0.18 * persistent_noise(rng, by_day.shape, 0.5)) * days.shock[self.station]
        bursts = 0.62 + 0.38 * rng.standard_exponential(habit_kw.shape, np.float32)
        use_kw: Array = habit_kw * mood[..., None] * bursts
        return use_kw

    def comfort_f(self, rng: np.random.Generator, days: Days) -> Array:
        """`home x date` degrees of discomfort put up with beyond the setpoint; large while the home is empty."""
        shape = (len(self.size), len(days.is_weekend))
        away = persistent_noise(rng, shape, 0.7) > 1.75
        return np.asarray(rng.normal(0, 1.2, shape) + 12 * away - 18 * np.log(days.shock[self.station]))

    def hvac_kw(self, days: Days, comfort_f: Array, setback_f: Array | None = None) -> Array:
        """`home x date x 24` heating and cooling. A setback lets the home drift, and it recovers afterwards."""
        weather = days.weather
        felt_f = (weather.temp_f + 0.009 * weather.irradiance + 3).transpose(1, 2, 0)
        at_work_f = 4.0 * (self.home_by_day < 0.3)
        degrees_a_kwh = 1.45 * (self.leak / 0.14) / self.size**0.7
        indoor_f = np.full(len(self.size), 72.0)
        kw = np.empty((len(weather.dates), HOURS, len(self.size)))
        for day, hour in np.ndindex(kw.shape[:2]):
            outdoor_f = felt_f[day, hour][self.station]
            indoor_f += self.leak * (outdoor_f - indoor_f)
            slack_f = comfort_f[:, day] + (at_work_f if 9 <= hour < 16 and not days.is_weekend[day] else 0)
            if setback_f is not None:
                slack_f = slack_f + setback_f[:, day, hour]
            # An air conditioner moves less heat for each kWh as it gets hotter outside.
            cooling_rate = degrees_a_kwh * (1 - 0.008 * (outdoor_f - 85))
            cooling = np.clip((indoor_f - self.setpoint_f - slack_f) / cooling_rate, 0, self.cooling_kw)
            heating = np.clip((self.setpoint_f - 11 - slack_f - indoor_f) / degrees_a_kwh, 0, self.heating_kw)
            indoor_f += heating * degrees_a_kwh - cooling * cooling_rate
            kw[day, hour] = cooling + heating
        return kw.transpose(2, 0, 1)
