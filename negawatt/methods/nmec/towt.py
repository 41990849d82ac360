"""The seasonal time-of-week and temperature (TOWT) model, and weather normalization with it.

Source: PG&E's "Energy Efficiency Summer Reliability Program Population-Level NMEC M&V Plan", Equations 1 and 3.
"""

import numpy as np

from negawatt.arrays import HOURS, Array, Dates
from negawatt.methods.nmec.time_of_week import Regime, Weeks, fit_week, model_terms, months_of, predict

SEASONS = {"summer": (6, 7, 8, 9), "winter": (12, 1, 2, 3), "shoulder": (4, 5, 10, 11)}
FEWEST_DAYS_TO_NORMALIZE = 28


def fit_towt(kw: Array, dates: Dates, temp_f: Array, profiles_kw: Array | None = None) -> list[Regime]:
    """A model of each meter for each season.

    `kw` is `meter x date x 24`, with NaN in every hour not to be fitted. `temp_f` is `date x 24`, or several
    of those, and the optional regressors `profiles_kw` are `profile x date x 24`.
    """
    has_readings = ~np.isnan(kw).all(axis=(0, 2))
    regimes = []
    for months in SEASONS.values():
        weeks = Weeks.of(dates, has_readings & np.isin(months_of(dates), months))
        season_kw, season_f = weeks.arrange(kw), weeks.arrange(temp_f)
        others = None if profiles_kw is None else weeks.arrange(profiles_kw)
        known = ~np.isnan(season_kw + model_terms(season_f, others).sum(axis=-1))
        regimes.append(Regime(months, *fit_week(np.where(known, season_kw, 0), known.astype(float), season_f, others)))
    return regimes


def normalize(savings_kw: Array, dates: Dates, temp_f: Array, typical_f: Array) -> Array:
    """Savings in the same hours under typical weather, by a second TOWT model of the savings themselves.

    A season in which a meter has under four weeks of savings is too short to fit, and is left as measured.
    """
    typical_kw = predict(fit_towt(savings_kw, dates, temp_f), dates, typical_f)
    measured = ~np.isnan(savings_kw)
    for months in SEASONS.values():
        days = np.isin(months_of(dates), months)
        short = measured[:, days].sum(axis=(1, 2)) < FEWEST_DAYS_TO_NORMALIZE * HOURS
        typical_kw[np.ix_(short, days)] = np.nan
    return np.where(measured & ~np.isnan(typical_kw), typical_kw, savings_kw)
