"""The CalTRACK 2.0 hourly model.

Source: "CalTRACK Methods", version 2.0, sections 3.7.5 to 3.11.
"""

import numpy as np

from negawatt.arrays import HOURS, Array, Dates, Mask, gaps_as_zero
from negawatt.methods.least_squares import solve_normal_equations
from negawatt.methods.nmec.time_of_week import Regime, Weeks, fit_week, months_of, weighted_sums
from negawatt.methods.weather import cooling_degree_hours, heating_degree_hours

_HEATING_BASE_F, _COOLING_BASE_F = 50.0, 65.0
_OCCUPIED_PCT = 65


def window_weights(dates: Dates, month: int) -> Array:
    """Each date's weight in a month's model: 1 in that calendar month, 0.5 in its two neighbours, else 0."""
    months_apart = np.abs((months_of(dates) - month + 6) % 12 - 6)
    weights: Array = (1 - months_apart / 2).clip(0)
    return weights


def fit_caltrack(kw: Array, dates: Dates, temp_f: Array, months: list[int] | None = None) -> list[Regime]:
    """An occupied and an unoccupied model of each meter, for each of some calendar months (by default, all).

    `kw` is `meter x date x 24`, with NaN in every hour not to be fitted, and `temp_f` is `date x 24`.
    """
    has_readings = ~np.isnan(kw).all(axis=(0, 2))
    regimes = []
    for month in months or range(1, 13):
        day_weight = window_weights(dates, month)
        weeks = Weeks.of(dates, has_readings & (day_weight > 0))
        window_kw, window_f = weeks.arrange(kw), weeks.arrange(temp_f)
        known = ~np.isnan(window_kw + window_f)
        window_kw[~known] = 0
        weight = known * day_weight[weeks.hour // HOURS]
        occupied = occupancy(window_kw, weight, window_f)[..., None]
        # No term is shared between the two modes, so they are separate regressions.
        regimes += [Regime((month,), *fit_week(window_kw, weight * mode, window_f)) for mode in (occupied, ~occupied)]
    return regimes


def occupancy(kw: Array, weight: Array, temp_f: Array) -> Mask:
    """`meter x 168`: the hours of the week in which over 65% of readings exceed a plain degree-hour model."""
    heating, cooling = heating_degree_hours(temp_f, _HEATING_BASE_F), cooling_degree_hours(temp_f, _COOLING_BASE_F)
    terms = gaps_as_zero(np.stack([np.ones_like(temp_f), heating, cooling], axis=-1))
    xtx, xty = weighted_sums(kw, weight, terms)
    coefficients = solve_normal_equations(xtx, xty, np.ones(xty.shape, bool))
    fitted_kw = (coefficients @ terms.reshape(-1, terms.shape[-1]).T).reshape(kw.shape)
    known = weight > 0
    return np.asarray(100 * (known & (kw > fitted_kw)).sum(axis=2) > _OCCUPIED_PCT * known.sum(axis=2))
