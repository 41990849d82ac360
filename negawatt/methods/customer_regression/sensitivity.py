"""Which customers' loads follow the weather, and the average load of each group that the search is run on.

Source: "2023 Load Impact Evaluation of California Statewide Base Interruptible Programs", Appendix A.1.
"""

import numpy as np
from scipy import sparse, special

from negawatt.arrays import Array, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.customer_regression.models import Model
from negawatt.methods.groups import Sums, add_up
from negawatt.methods.least_squares import solve_normal_equations

AFTERNOON = slice(12, 20)
_COOLING, _HEATING = ("CDD55", "CDD60", "CDD65"), ("HDD55", "HDD60", "HDD65")
_FEWEST_SPARE_DAYS = 5
_LEAST_SHARE_PRESENT = 0.5


def sensitivity_variables(model: Model) -> tuple[str, ...]:
    """The degree days that are each tried. Winter tries heating too."""
    return _COOLING if model.is_summer else _COOLING + _HEATING


def weather_t_values(daily_kw: Array, degree_days: Array, model: Model) -> tuple[Array, Integers]:
    """The `customer x variable` t values of degree days beside day of the week and month, and the degrees of freedom.

    `daily_kw` is `customer x day` with NaN on event days, and `degree_days` is `customer x variable x day`.
    """
    weekday = model.dates.astype(int) % 7
    calendar = np.vstack([labels == np.unique(labels)[:, None] for labels in (weekday, model.month)]) * 1.0
    series = np.concatenate([daily_kw[:, None], degree_days], axis=1)
    known = ~np.isnan(series).any(axis=1)
    series, terms = np.where(known[:, None], series, 0), len(calendar)
    xtx = (known @ (calendar[:, None] * calendar).reshape(terms**2, -1).T).reshape(-1, 1, terms, terms)
    xty = series @ calendar.T
    fitted = solve_normal_equations(np.broadcast_to(xtx, (*xty.shape, terms)), xty, np.ones(xty.shape, bool))
    left = (series - fitted @ calendar) * known[:, None]

    squares, cross = np.vecdot(left, left), np.vecdot(left[:, 1:], left[:, :1])
    squares = np.where(squares > 1e-12 * np.vecdot(series, series), squares, 0)
    freedom = known.sum(axis=1) - np.linalg.matrix_rank(xtx[:, 0], hermitian=True) - 1
    correlation = gaps_as_zero(ratio(cross, np.sqrt(squares[:, :1] * squares[:, 1:])))
    return correlation * np.sqrt(freedom.clip(0)[:, None] / (1 - correlation**2).clip(1e-12)), freedom


def is_weather_sensitive(t_values: Array, freedom: Integers, confidence: float) -> Mask:
    """Whether any slope is positive and significant. With too few days to tell, the weather terms are kept."""
    critical = special.stdtrit(np.maximum(freedom, 1), (1 + confidence) / 2)
    return np.asarray((t_values.max(axis=1) > critical) | (freedom < _FEWEST_SPARE_DAYS))


def load_sums(membership: sparse.csr_array, kw: Array, usual_days: Mask | None = None) -> tuple[Sums, Array]:
    """What `average_load_kw` needs, and each customer's size in kW.

    `membership` holds `group x customer` weights, and `kw` is `customer x day x 24` with gaps. A customer's usual
    load is that of its `customer x day` `usual_days`, or of all.
    """
    usual_kw = gaps_as_zero(mean_of_known(kw, 1, None if usual_days is None else usual_days[..., None]))[:, None]
    size_kw = np.abs(usual_kw).mean(axis=2, keepdims=True)
    known = ~np.isnan(kw)
    return {
        "customers": add_up(membership, np.ones(len(kw))),
        "usual_kw": add_up(membership, usual_kw),
        "size_kw": add_up(membership, size_kw),
        "present_kw": add_up(membership, known * size_kw),
        "departure_kw": add_up(membership, np.where(known, kw - usual_kw, 0)),
    }, size_kw.ravel()


def customer_size_kw(kw: Array) -> Array:
    """The size that `load_sums` gives each customer, from `customer x day x 24` loads with gaps."""
    return np.asarray(np.abs(gaps_as_zero(mean_of_known(kw, 1))).mean(axis=1))


def average_load_kw(sums: Sums) -> Array:
    """`group x day x 24` load of the average customer.

    A customer with a gap is taken to depart from its usual load as the others did, for its size: a plain mean would
    jump whenever a large customer dropped out. An hour that lacks half the group's load is a gap.
    """
    present = ratio(sums["present_kw"], sums["size_kw"])
    total_kw = sums["usual_kw"] + ratio(sums["departure_kw"], present)
    return np.where(present >= _LEAST_SHARE_PRESENT, ratio(total_kw, sums["customers"][:, None, None]), np.nan)
