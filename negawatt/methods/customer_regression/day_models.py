"""Models that predict an hour's load on one day from the same hour on other days, by weather and nearness in time.

Each is a Gaussian process, so a prediction is a weighted sum of other days' loads. The weights are learned from the
summed load and applied to every customer: customers then add up to the model of their sum, and a response to weather
that is too weak to see at any one site is kept. Nothing here knows the months, so either hemisphere works.
"""

from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Dates, Mask, gaps_as_zero, mean_of_known
from negawatt.methods.weather import Weather, cooling_degree_hours, heating_degree_hours

_TIME = ("day of week", "weeks", "days")
_NOISE = ("noise", "weekend noise", "weather noise")
_WEATHER = ("cooling", "heating", "bends", "curve", "degree hours", "lags", "weekend weather", "sun", "air")
PARTS = (*_TIME, *_NOISE, *_WEATHER)
"""What a day's load is made of. Each part has a variance, which says how much it matters."""
_SHARED = (*_TIME, *_NOISE, "weekend weather", "sun", "air")
MODELS = {
    "weather, rising": (*_SHARED, "cooling", "heating", "bends", "lags"),
    "weather, levelling off": (*_SHARED, "curve", "lags"),
    "degree hours": (*_SHARED, "degree hours"),
    "nearby days": (*_TIME, "noise", "weekend noise"),
}
"""The rivals. They differ most in what they expect beyond the weather that they have seen."""
WITHOUT_WEATHER = len(MODELS) - 1

_MEMORY_HOURS, _MEMORY_SHARES = (1.5, 6.0, 24.0), (0.45, 0.35, 0.2)
_COOLING_FROM_F, _HEATING_FROM_F, _ROUNDING_F = 65.0, 58.0, 3.0
_BENDS_F = np.arange(-1.0, 120, 4)
_CURVE_CENTRES_F, _CURVE_WIDTH_F = np.arange(-40.0, 160, 10), 20.0
_WEEKS_DAYS, _DAYS_DAYS = 40.0, 3.0
_LEAST_SHARE_KNOWN = 0.9
# Variances are in units of the load's own.
_LEVEL_VARIANCE, _FIRST_VARIANCE, _LEAST_NOISE = 100.0, 0.1, 1e-6
_ROUNDS, _DAMPING, _ROUNDS_BEFORE_ODD_DAYS, _ODD_DAY_SDS = 16, 0.3, 8, 3.0
_VALUES_A_SOLVE = 4_000_000
_SIZE_STEP = 8

Features = dict[str, Array]
"""For each part that depends on weather, `... x date x feature` values."""


def weather_features(weather: Weather, dates: Dates, station: int) -> Features:
    """`24 x date x feature` at one station, NaN where the temperature is. The weather's dates are consecutive."""
    temp_f = weather.temp_f[station]
    recent_f = np.stack([_remembered(temp_f, hours) for hours in _MEMORY_HOURS], axis=-1)
    felt_f = (recent_f @ _MEMORY_SHARES)[..., None]
    cooling, heating = _ramp(felt_f - _COOLING_FROM_F), _ramp(_HEATING_FROM_F - felt_f)
    sun, humidity = (_if_measured(each[station], temp_f) for each in (weather.irradiance, weather.humidity))
    filled_f = _remembered(temp_f, 0)
    # Clear days have cool nights and hot afternoons, which tells something of the sun where it is not measured.
    swing_f = filled_f[:, 10:18].mean(axis=1) - filled_f[:, 2:7].mean(axis=1)
    plain_f = np.stack([filled_f, recent_f[..., -1]], axis=-1)
    columns = {
        "cooling": [cooling],
        "heating": [heating],
        "bends": [_ramp(np.where(_BENDS_F > _COOLING_FROM_F, 1, -1) * (felt_f - _BENDS_F)) / np.sqrt(2)],
        "curve": [2 * np.exp(-(((felt_f - _CURVE_CENTRES_F) / _CURVE_WIDTH_F) ** 2))],
        "degree hours": [cooling_degree_hours(plain_f) / 5, heating_degree_hours(plain_f) / 5],
        "lags": [2 * (_ramp(recent_f - _COOLING_FROM_F) - cooling), 2 * (_ramp(_HEATING_FROM_F - recent_f) - heating)],
        "weekend weather": [cooling, heating],
        "sun": [np.stack([sun, _remembered(sun, 5)], axis=-1) / 200],
        "air": [_remembered(humidity, 3)[..., None] / 15, np.broadcast_to(swing_f[:, None, None] / 6, felt_f.shape)],
    }
    days = np.searchsorted(weather.dates, dates)
    gaps = 0 * temp_f[days, :, None]
    return {name: (np.concatenate(each, axis=-1)[days] + gaps).swapaxes(0, 1) for name, each in columns.items()}


def _ramp(degrees_f: Array) -> Array:
    """Tens of degrees above zero, with the corner rounded, since customers switch on at different temperatures."""
    return np.asarray(_ROUNDING_F * np.logaddexp(0, degrees_f / _ROUNDING_F) / 10)


def _remembered(values: Array, hours: float) -> Array:
    """The exponential moving average of `date x 24` values, running on through gaps."""
    series, known = values.ravel(), np.flatnonzero(~np.isnan(values))
    if not len(known):
        return np.zeros(values.shape)
    series = np.interp(np.arange(len(series)), known, series[known])
    weights = np.exp(-np.arange(int(6 * hours) + 1) / (hours or 1))
    padded = np.pad(series, (len(weights) - 1, 0), "edge")
    return np.convolve(padded, weights / weights.sum(), "valid").reshape(values.shape)


def _if_measured(values: Array, temp_f: Array) -> Array:
    """Zero throughout if a measure is often missing. Otherwise a gap takes the mean of its clock hour."""
    if (~np.isnan(values)).sum() < _LEAST_SHARE_KNOWN * (~np.isnan(temp_f)).sum():
        return np.zeros(values.shape)
    return np.where(np.isnan(values), gaps_as_zero(mean_of_known(values, 0)), values)


@dataclass(frozen=True)
class Days:
    """Some dates, and how alike any two are before weather is considered."""

    is_weekend: Mask
    in_time: Array
    """`part x date x date`."""

    @classmethod
    def of(cls, dates: Dates, is_weekend: Mask) -> "Days":
        apart, alike = np.abs(dates[:, None] - dates).astype(int), is_weekend[:, None] == is_weekend
        weeks, days = (
            np.exp(-apart / _WEEKS_DAYS) * (0.8 + 0.2 * alike),
            np.exp(-apart / _DAYS_DAYS) * (0.7 + 0.3 * alike),
        )
        return cls(is_weekend, np.stack([(apart % 7 == 0) * alike, weeks, days]))

    @property
    def levels(self) -> Array:
        """Weekdays and weekends each have a level that is free."""
        return _LEVEL_VARIANCE * (1 + np.outer(self.is_weekend, self.is_weekend))

    def parts(self, features: Features) -> tuple[Array, list[Array]]:
        """For one hour: the `part x date` noise, and each weather part's `date x feature` values about their mean."""
        severity = gaps_as_zero(features["weekend weather"]).sum(axis=1)
        centred = {name: gaps_as_zero(x - mean_of_known(x, 0)) for name, x in features.items()}
        centred["weekend weather"] = centred["weekend weather"] * self.is_weekend[:, None]
        return np.stack([np.ones(len(severity)), self.is_weekend, severity]), [centred[name] for name in _WEATHER]

    def precision(self, features: Features, variances: Array, odd_days: Array) -> Array:
        """`model x date x date` inverse covariance of one hour's loads, from `model x part` variances."""
        noise, weather = self.parts(features)
        of_time, of_noise, of_weather = np.split(variances, [len(_TIME), len(_TIME) + len(_NOISE)], axis=1)
        x, scale = np.hstack(weather), np.repeat(of_weather, [each.shape[1] for each in weather], axis=1)
        covariance = self.levels + np.tensordot(of_time, self.in_time, 1) + (x * scale[:, None]) @ x.T
        diagonal = np.arange(len(x))
        covariance[:, diagonal, diagonal] += of_noise @ noise + odd_days + _LEAST_NOISE
        return np.linalg.inv(covariance)


def learn_variances(days: Days, features: Features, kw: Array) -> tuple[Array, Array, Array]:
    """Each model's `part` variances, its extra noise on each odd `date`, and its log likelihood.

    `kw` has one load a date, and NaN on days not to be fitted. The variances climb the likelihood by MacKay's updates,
    damped and stopped early so that none falls to nothing. An odd day, such as an unlisted holiday, counts for less.
    """
    used = ~np.isnan(kw)
    variances = _FIRST_VARIANCE * np.array([np.isin(PARTS, parts) for parts in MODELS.values()])
    odd_days = np.zeros((len(MODELS), len(kw)))
    if used.sum() < 2 or np.ptp(kw[used]) < 1e-9:
        return variances, odd_days, np.zeros(len(MODELS))
    noise, weather = days.parts(features)
    pairs, y = np.ix_(used, used), (kw[used] - kw[used].mean()) / kw[used].std()
    squares = [*(each[pairs] for each in days.in_time), *map(np.diag, noise[:, used])]
    parts = np.reshape([*squares, *(x[used] @ x[used].T for x in weather)], (len(PARTS), -1))
    levels, diagonal = days.levels[pairs], np.arange(len(y))
    for round_ in range(_ROUNDS):
        covariance = levels + (variances @ parts).reshape(-1, *levels.shape)
        covariance[:, diagonal, diagonal] += odd_days[:, used] + _LEAST_NOISE
        precision = np.linalg.inv(covariance)
        pull = precision @ y
        found = (pull[:, :, None] * pull[:, None]).reshape(len(pull), -1) @ parts.T
        expected = precision.reshape(len(pull), -1) @ parts.T
        variances = variances * (variances * found + _DAMPING) / (variances * (expected + _DAMPING / 2) + _DAMPING)
        if round_ >= _ROUNDS_BEFORE_ODD_DAYS:
            left_out = 1 / precision[:, diagonal, diagonal]
            odd_days[:, used] = ((pull * left_out / _ODD_DAY_SDS) ** 2 - (left_out - odd_days[:, used])).clip(0)
    return variances, odd_days, -(pull @ y + np.linalg.slogdet(covariance)[1]) / 2


def left_out_kw(precision: Array, kw: Array, fitted: Mask) -> Array:
    """`model x customer x date` loads in one hour, each predicted from the customer's `fitted` days but itself.

    `kw` and `fitted` are `customer x date`. Customers with the same gaps share one small solve.
    """
    level_kw = gaps_as_zero(mean_of_known(np.where(fitted, kw, np.nan), 1))[:, None]
    y = np.where(fitted, kw - level_kw, 0)
    predicted = np.empty((len(precision), *kw.shape))
    sizes = np.minimum(-(-(~fitted).sum(axis=1).clip(1) // _SIZE_STEP) * _SIZE_STEP, kw.shape[1])
    for size in np.unique(sizes):
        alike, step = np.flatnonzero(sizes == size), max(_VALUES_A_SOLVE // (len(precision) * size * kw.shape[1]), 1)
        for first in range(0, len(alike), step):
            rows = alike[first : first + step]
            predicted[:, rows] = _conditioned(precision, y[rows], fitted[rows], size)
    return predicted + level_kw


def _conditioned(precision: Array, y: Array, fitted: Mask, size: int) -> Array:
    """Fills each gap with its expected value, which is the same as fitting without it. No row has over `size` gaps."""
    packed = np.packbits(fitted, axis=1)
    _, first, pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    gaps = np.argsort(fitted[first], axis=1, kind="stable")[:, :size]
    real = ~np.take_along_axis(fitted[first], gaps, 1)
    both = real[:, :, None] & real[:, None]
    inverse = np.linalg.inv(np.where(both, precision[:, gaps[:, :, None], gaps[:, None]], np.eye(size))) * both
    across = precision[:, gaps]
    own = np.diagonal(precision, axis1=1, axis2=2)[:, None] - (inverse @ across * across).sum(axis=2)

    at = (slice(None), np.arange(len(y))[:, None], gaps[pattern])
    filled = np.repeat(y[None], len(precision), axis=0)
    filled[at] -= (inverse[:, pattern] @ (y @ precision)[at][..., None])[..., 0]
    return np.asarray(filled - fitted * (filled @ precision) / np.where(fitted, own[:, pattern], 1))


def error_covariance(precision: Array, fitted: Mask) -> Array:
    """`model x date x date`: among the days not fitted, of their errors; for a fitted day, its variance if left out."""
    gaps, days = np.flatnonzero(~fitted), np.flatnonzero(fitted)
    covariance = np.zeros(precision.shape)
    covariance[:, gaps[:, None], gaps] = inverse = np.linalg.inv(precision[:, gaps[:, None], gaps])
    across = precision[:, gaps[:, None], days]
    covariance[:, days, days] = 1 / (precision[:, days, days] - (inverse @ across * across).sum(axis=1))
    return covariance


def by_hour(by_block: Array) -> Array:
    """Interpolates `block x ...` values, for equal blocks of the day, to `24 x ...`."""
    centres = (np.arange(len(by_block)) + 0.5) * HOURS / len(by_block)
    shares = np.array([np.interp(np.arange(HOURS) + 0.5, centres, each) for each in np.eye(len(by_block))])
    return np.tensordot(shares.T, by_block, 1)
