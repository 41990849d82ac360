"""A weather variable learned from many customers: what their average draws in each hour's weather.

One customer's summer is too short and noisy to show how load bends on the hottest days, and its morning says little
of what else is moving everyone that day. The average of its LCA shows both.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import factorial, prod, sqrt

import numpy as np

from negawatt.arrays import HOURS, Array, Mask, gaps_as_zero, mean_of_known, ratio

TYPICAL_LOAD = "TypicalLoad"
MORNING_VARIABLES = ("TypicalMorning", "MorningSurprise")
MORNING_HOURS = 10
MOVING_AVERAGE_HOURS = (1, 6, 24)
FEWEST_CUSTOMERS = 40
LEAST_EXPLAINED = 0.5

# The prior of a Gaussian process, in units of the mean load: how far apart two temperatures are before their loads
# are unrelated, how much stations' and day types' slopes differ, and a day's noise.
_LENGTH_F = 30.0
_DEGREE = 4
_LEVEL_SD, _SLOPE_SD, _NOISE_SD = 3.0, 0.07, 0.05


def effective_customers(size_kw: Array) -> float:
    """How many equal customers would average out noise as well as these do."""
    return float(gaps_as_zero(ratio(size_kw.sum() ** 2, (size_kw**2).sum())))


def typical_variables(load: Array, weight: Array, temps_f: Array, day_types: Sequence[Mask]) -> dict[str, Array]:
    """`station x 24 x date` variables. No date's typical load has seen that date's loads.

    `load` is each station's `station x date x 24` average, over its own mean size, with gaps under events. `weight` is
    each station's share of the customers, and `temps_f` is `station x date x 24 x moving average`.
    """
    typical = np.stack(
        [_left_out(load[..., hour], weight, _features(temps_f[:, :, hour], day_types)) for hour in range(HOURS)], axis=1
    )
    morning = typical[:, :MORNING_HOURS].mean(axis=1)
    surprise = mean_of_known(load[..., :MORNING_HOURS].mean(axis=2) - morning, 0, weight[:, None])
    values = (typical, morning[:, None], surprise)
    names = (TYPICAL_LOAD, *MORNING_VARIABLES)
    return {name: np.broadcast_to(each, typical.shape).copy() for name, each in zip(names, values, strict=True)}


def share_explained(load: Array, typical: Array, weight: Array) -> float:
    """Of the variance of `station x date x 24` loads about each station's and hour's mean. Zero if there is none."""
    error = load - typical
    known = np.where(np.isnan(error), np.nan, load)
    spread = known - mean_of_known(known, 1)[:, None]
    left, total = (weight @ gaps_as_zero(each**2).sum(axis=(1, 2)) for each in (error, spread))
    return float(gaps_as_zero(1 - ratio(left, total)))


def kernel_basis(x: Array, degree: int = _DEGREE) -> Array:
    """Features of the last axis whose products are exp(-distance² / 2), to some degree of its Taylor series."""
    powers = [each for n in range(degree + 1) for each in combinations_with_replacement(range(x.shape[-1]), n)]
    terms = [x[..., each].prod(axis=-1) / sqrt(prod(map(factorial, Counter(each).values()))) for each in powers]
    return np.asarray(np.stack(terms, axis=-1) * np.exp(-0.5 * (x**2).sum(axis=-1, keepdims=True)))


def _features(temps_f: Array, day_types: Sequence[Mask]) -> Array:
    """`station x date x feature`: a smooth surface that all share, and a level and slopes for each station and type."""
    surface = kernel_basis((temps_f - mean_of_known(temps_f, (0, 1))) / _LENGTH_F)
    stations, dates, variables = temps_f.shape
    kinds = [np.broadcast_to(each, (stations, dates)) for each in (*np.eye(stations)[..., None], *day_types)]
    own = np.concatenate([np.full((stations, dates, 1), _LEVEL_SD), _SLOPE_SD * surface[..., : variables + 1]], axis=2)
    return np.concatenate([surface, *(kind[..., None] * own for kind in kinds)], axis=2)


def _left_out(load: Array, weight: Array, features: Array) -> Array:
    """`station x date` ridge predictions, with each date in turn left out at every station."""
    has_weather = ~np.isnan(features).any(axis=2)
    precision = (has_weather & ~np.isnan(load)) * (len(weight) * weight / weight.sum())[:, None] / _NOISE_SD**2
    x, y, precision = gaps_as_zero(features).swapaxes(0, 1), gaps_as_zero(load).T, precision.T
    rows, weighted = x.reshape(-1, x.shape[2]), (x * precision[..., None]).reshape(-1, x.shape[2])
    covariance = np.linalg.inv(weighted.T @ rows + np.eye(x.shape[2]))
    fitted = x @ (covariance @ (weighted.T @ y.ravel()))
    leverage = (rows @ covariance).reshape(x.shape) @ x.mT * precision[:, None]
    error = np.linalg.solve(np.eye(len(weight)) - leverage, (y - fitted)[..., None])[..., 0]
    return np.where(has_weather, (y - error).T, np.nan)
