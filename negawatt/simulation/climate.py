"""Simulated weather: seasons, spells of heat or cold that regions share, and a daily cycle."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.signal import lfilter

from negawatt.arrays import HOURS, Array, Dates
from negawatt.methods.weather import Weather


@dataclass(frozen=True)
class Region:
    """An LCA and its climate. It has two weather stations, a few degrees apart."""

    lca: str
    share: float
    july_mean_f: float
    january_mean_f: float
    daily_swing_f: float


REGIONS = (
    Region("Greater Bay Area", 0.30, 72, 50, 26),
    Region("Greater Fresno", 0.18, 83, 46, 30),
    Region("Kern", 0.10, 85, 48, 28),
    Region("Stockton", 0.10, 78, 46, 32),
    Region("Sierra", 0.10, 77, 43, 32),
    Region("Other", 0.15, 76, 47, 28),
    Region("North Coast and North Bay", 0.05, 69, 48, 27),
    Region("Humboldt", 0.02, 63, 47, 16),
)
STATIONS_A_REGION = 2
_CLEAR_SKY = 740


def persistent_noise(rng: np.random.Generator, shape: tuple[int, ...], persistence: float) -> Array:
    """Standard normal noise in which each value along the last axis keeps a share of the one before."""
    shocks = rng.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - persistence**2)
    noise: Array = lfilter([1.0], [1.0, -persistence], shocks, axis=-1)
    return noise


def simulate_weather(rng: np.random.Generator, regions: tuple[Region, ...], dates: Dates) -> Weather:
    """Weather on consecutive dates. Station `2 x region + n` is the nth of that region."""
    stations, days = len(regions) * STATIONS_A_REGION, len(dates)
    july_f, january_f, swing_f = (
        np.repeat([getattr(region, name) for region in regions], STATIONS_A_REGION)[:, None]
        for name in ("july_mean_f", "january_mean_f", "daily_swing_f")
    )
    summer = _summer(dates)
    spell_f = 4.5 * persistent_noise(rng, (days,), 0.7) + 1.5 * persistent_noise(rng, (stations, days), 0.5)
    mean_f = january_f + (july_f - january_f) * summer + spell_f + np.resize([-1.5, 1.5], (stations, 1))
    day = (np.arange(days * HOURS) - 14) / HOURS
    smooth_f = np.stack([np.interp(day, np.arange(days), station) for station in mean_f])

    hour = np.arange(HOURS) + 0.5
    cycle = 0.47 * np.cos(2 * np.pi * (hour - 16.5) / HOURS) + 0.07 * np.cos(4 * np.pi * (hour - 14) / HOURS)
    clear = 1 - np.clip(0.2 * persistent_noise(rng, (stations, days), 0.4) + 0.35 * (1 - summer), 0, 0.8)
    cycle_f = (swing_f * (0.55 + 0.45 * clear * summer))[..., None] * cycle
    temp_f = (smooth_f + 0.6 * persistent_noise(rng, smooth_f.shape, 0.8)).reshape(cycle_f.shape) + cycle_f
    humidity = np.clip(62 - 1.1 * (temp_f - 62) + 6 * rng.standard_normal((stations, days, 1)), 8, 100)
    return Weather(
        station_names(regions),
        dates,
        temp_f.round(1),
        humidity.round(),
        (_CLEAR_SKY * clear[..., None] * _sun(summer)).round(),
    )


def station_names(regions: tuple[Region, ...]) -> pl.Series:
    names = [f"{region.lca.upper().replace(' ', '-')}-{n + 1}" for region in regions for n in range(STATIONS_A_REGION)]
    return pl.Series("station_id", names)


def usual_irradiance(dates: Dates) -> Array:
    """`date x 24` sunshine in W a square metre, under the season's average cloud."""
    summer = _summer(dates)
    clear = 1 - np.clip(0.2 * np.linspace(-1.6, 1.6, 9)[:, None] + 0.35 * (1 - summer), 0, 0.8).mean(axis=0)
    return np.asarray(_CLEAR_SKY * clear[:, None] * _sun(summer))


def _summer(dates: Dates) -> Array:
    """One in late July, and zero in January."""
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(float)
    return np.asarray((1 + np.cos(2 * np.pi * (day_of_year - 203) / 365)) / 2)


def _sun(summer: Array) -> Array:
    height: Array = np.cos(np.pi * (np.arange(HOURS) + 0.5 - 13) / 12) + 0.3 * (2 * summer[:, None] - 1)
    return height.clip(0)
