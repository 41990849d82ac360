"""The default model's reference loads: a smooth curve of load against heat, which stations share where data run out.

Cooling starts gently, and levels off once air conditioners run flat out. A straight line through one station's summer
misses both ends, and so gives a wrong load, and a wrong share of it to cooling, on a mild day or an extreme one.
"""

from collections.abc import Mapping

import numpy as np

from negawatt.arrays import Array, Dates, Integers, gaps_as_zero, ratio
from negawatt.methods.ex_ante.reference import Fitted, nearest_fitted_month
from negawatt.methods.weather import heating_degree_hours

_SPAN_F = 4.0
_STARTS_F = np.arange(62.0, 103.0, _SPAN_F)
"""The curve has a slope from each of these to the next. The last runs on."""
_HEATING_BASE_F = 60.0
_FEWEST_HEATING_DAYS = 8
_BEND = 0.04
"""The expected change in the shared slope from one span to the next, as a share of the mean load a degree F."""
_OWN_SCALE, _OWN_SHAPE, _OWN_REACH_F = 0.3, 0.25, 12.0
"""A group's slopes are expected to differ from the shared ones by one share all together, and by another over spans
of about this many degrees."""
_HEATING_SLOPE = 0.1
_CLIMATE_RANGE = (0.6, 1.6)


def heat_f(temp_f: Array) -> Array:
    """The mean of each hour's temperature and its day's, since a building lags the weather. Both are `... x 24`."""
    return np.asarray((temp_f + temp_f.mean(axis=-1, keepdims=True)) / 2)


def curve_terms(temp_f: Array) -> Array:
    """`... x 24 x term` from `... x 24`: the degrees in each span of the curve, and last the day's heating degrees."""
    mean_f = np.broadcast_to(temp_f.mean(axis=-1, keepdims=True), temp_f.shape)
    spans_f = np.append(np.full(len(_STARTS_F) - 1, _SPAN_F), np.inf)
    cooling = (heat_f(temp_f)[..., None] - _STARTS_F).clip(0, spans_f)
    return np.concatenate([cooling, heating_degree_hours(mean_f, _HEATING_BASE_F)[..., None]], axis=-1)


def curve_sums(kw: Array, temp_f: Array, dates: Dates) -> Fitted:
    """What `fit_curves` needs of `unit x date x 24` loads and temperatures. A date with any gap is skipped."""
    known = ~np.isnan((kw + temp_f).sum(axis=2))
    month = dates.astype("datetime64[M]").astype(int) % 12
    stand_in = nearest_fitted_month(known @ np.eye(12)[month])
    values = np.where(known[..., None, None], np.concatenate([curve_terms(temp_f), kw[..., None]], axis=-1), 0)
    in_month = (stand_in[:, None, month] == np.arange(12)[:, None]) * known[:, None] * 1.0
    means = ratio(np.einsum("umd,udhi->umhi", in_month, values, optimize=True), in_month.sum(axis=2)[..., None, None])
    means = np.take_along_axis(means, stand_in[..., None, None], axis=1)
    within = ((values - means[:, month]) * known[..., None, None]).transpose(0, 2, 3, 1)
    return {
        "curve_means": means,
        "curve_products": within @ within.swapaxes(-1, -2),
        "heating_days": (values[:, :, 0, -2] >= 1).sum(axis=1) * 1.0,
    }


def fit_curves(sums: Mapping[str, Array], customers: Array, station: Integers) -> Fitted:
    """Each unit's `curve_slopes` and monthly `curve_level_kw`, from its `curve_sums` and its `fit_reference`."""
    products, days = sums["curve_products"], sums["days_in_month"].sum(axis=1)
    xtx, xty, spans = products[..., :-1, :-1], products[..., :-1, -1], len(_STARTS_F)
    size_kw = np.maximum(np.maximum(sums["mean_kw"], -sums["lowest_kw"]), 1e-6)
    # A hot station's homes use more for being hot, which is no sign that they are larger.
    by_station = np.bincount(station, size_kw * customers) / np.bincount(station, customers)
    size_kw = (size_kw / (by_station[station] / np.average(size_kw, weights=customers)).clip(*_CLIMATE_RANGE))[:, None]
    # The noise is what a curve that is free to bend leaves over.
    free = np.linalg.solve(xtx + np.eye(spans + 1), xty[..., None])[..., 0]
    noise = (products[..., -1, -1] - (free * xty).sum(axis=-1)) / (days[:, None] - 8).clip(1)
    noise = np.maximum(noise, (1e-3 * size_kw) ** 2)[..., None]

    step = np.eye(spans + 1) - np.eye(spans + 1, k=-1)
    step[-1] = np.eye(spans + 1)[-1] * _BEND / _HEATING_SLOPE
    # Days are not many more for being seen through several groups, so the groups share one day's weight.
    weight = (customers / customers.sum())[:, None, None] / np.average(noise / size_kw[..., None] ** 2, 0, customers)
    weight = weight * np.sqrt(len(customers))
    pooled = (weight[..., None] * xtx).sum(axis=0) + step.T @ step / _BEND**2
    shared = np.linalg.solve(pooled, (weight * xty / size_kw[..., None]).sum(axis=0)[..., None])[..., 0]

    # Below the first spans, no station has cooling to differ in.
    room = np.abs(shared[:, :-1]).max(axis=1, keepdims=True) * np.linspace(0, spans / 3, spans).clip(0.1, 1)
    alike = np.exp(-0.5 * ((_STARTS_F[:, None] - _STARTS_F) / _OWN_REACH_F) ** 2)
    prior = np.zeros(xtx.shape)
    prior[..., :-1, :-1] = _OWN_SCALE**2 * shared[:, :-1, None] * shared[:, None, :-1]
    prior[..., :-1, :-1] += _OWN_SHAPE**2 * room[..., None] * room[:, None] * alike
    has_heating = sums["heating_days"] >= _FEWEST_HEATING_DAYS
    prior[has_heating, :, -1, -1] = _HEATING_SLOPE**2
    prior *= size_kw[..., None, None] ** 2
    expected = shared * size_kw[..., None]
    expected[..., -1] *= has_heating.any()
    surprise = prior @ (xty[..., None] - xtx @ expected[..., None])
    slopes = expected + np.linalg.solve(prior @ xtx + noise[..., None] * np.eye(spans + 1), surprise)[..., 0]
    means = gaps_as_zero(sums["curve_means"])
    level_kw = means[..., -1] - np.einsum("umht,uht->umh", means[..., :-1], slopes)
    return {
        "curve_slopes": slopes,
        "curve_level_kw": level_kw,
        "has_heating_data": np.full(len(days), has_heating.any()) * 1.0,
    }


def load_parts_kw(fitted: Mapping[str, Array], temp_f: Array, month: int) -> tuple[Array, Array, Array]:
    """The `unit x 24` load on a weekday with `unit x 24` temperatures, and the cooling and the heating in it."""
    by_term = curve_terms(temp_f) * fitted["curve_slopes"]
    kw = fitted["curve_level_kw"][:, month - 1] + by_term.sum(axis=-1)
    kw = np.where(fitted["lowest_kw"][:, None] < 0, kw, kw.clip(0))
    # Cooling may level off on the hottest days, but only chance makes it fall. The first span is mostly the season.
    return kw, by_term[..., 1:-1].clip(0).sum(axis=-1), by_term[..., -1].clip(0)
