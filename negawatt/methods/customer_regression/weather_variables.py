"""The weather variables that a specification can name, such as `CDH65_MA3` or `LagCDD60`.

Sources: "2012 Load Impact Evaluation of San Diego Gas & Electric's Peak Time Rebate Program", Appendix A.1, and "2023
Load Impact Evaluation of California Statewide Base Interruptible Programs", Appendix A.2.
"""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyval2d

from negawatt.arrays import HOURS, Array, Dates
from negawatt.methods.weather import Weather, cooling_degree_hours, heating_degree_hours
from negawatt.settings.customer_regression import WEATHER_VARIABLE

DAYS_OF_HISTORY = 2
"""How far a lag of a moving average can reach back."""

WeatherVariables = dict[str, Array]
"""`station x 24 x date` arrays, by name."""

# Rows are powers of temperature, and columns powers of humidity.
_HEAT_INDEX = np.array(
    [
        [16.923, 5.37941, 7.28898e-3, 2.91583e-5],
        [0.185212, -0.100254, -8.14971e-4, 1.97483e-7],
        [9.41695e-3, 3.45372e-4, 1.02102e-5, 8.43296e-10],
        [-3.8646e-5, 1.42721e-6, -2.18429e-8, -4.81975e-11],
    ]
)
_HEAT_INDEX_FROM_F = 70.0


def heat_index_f(temp_f: Array, humidity: Array) -> Array:
    """The 16-term polynomial in degrees F and percent humidity. Below 70 F, where it turns back up, the temperature."""
    return np.where(temp_f < _HEAT_INDEX_FROM_F, temp_f + 0 * humidity, polyval2d(temp_f, humidity, _HEAT_INDEX))


def temperature_humidity_index_f(temp_f: Array, humidity: Array) -> Array:
    """THI, from degrees F and percent humidity."""
    return np.asarray(temp_f - 0.55 * (1 - humidity / 100) * (temp_f - 58).clip(0))


def weather_variable(name: str, weather: Weather) -> Array:
    """`station x date x 24` values on consecutive dates, with NaN wherever an input is missing."""
    parts = WEATHER_VARIABLE.fullmatch(name)
    if parts is None:
        raise ValueError(f"{name!r} is not a weather variable")
    lag, degrees, base_f, other, window = parts.groups()
    temp_f = weather.temp_f
    if degrees:
        if degrees.endswith("DD"):
            temp_f = (temp_f.max(axis=2, keepdims=True) + temp_f.min(axis=2, keepdims=True)) / 2
        values = (cooling_degree_hours if degrees.startswith("C") else heating_degree_hours)(temp_f, float(base_f))
    elif other == "Mean17":
        values = temp_f[..., :17].mean(axis=2, keepdims=True)
    else:
        values = (heat_index_f if other == "HI" else temperature_humidity_index_f)(temp_f, weather.humidity)
    return moving_average(np.broadcast_to(values, weather.temp_f.shape), int(window or 1), HOURS * bool(lag))


def moving_average(values: Array, hours: int, delay_hours: int = 0) -> Array:
    """The mean of the last few hours of `station x date x 24` values on consecutive dates."""
    series = values.reshape(len(values), -1)
    padded = np.pad(series, ((0, 0), (hours - 1 + delay_hours, 0)), constant_values=np.nan)
    means = sliding_window_view(padded, hours, axis=1)[:, : series.shape[1]].mean(axis=2)
    return np.asarray(means.reshape(values.shape))


def with_history(dates: Dates) -> Dates:
    """The consecutive dates whose weather the variables of some dates can read."""
    return np.arange(dates[0] - DAYS_OF_HISTORY, dates[-1] + 1)


def weather_variables(names: Iterable[str], weather: Weather, dates: Dates) -> WeatherVariables:
    """Some variables on some of the weather's dates, which must be consecutive."""
    days = np.searchsorted(weather.dates, dates)
    return {name: np.ascontiguousarray(weather_variable(name, weather)[:, days].mT) for name in sorted(set(names))}
