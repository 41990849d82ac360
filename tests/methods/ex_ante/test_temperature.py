"""The temperature model, on ex post hours whose formula is known."""

from datetime import date, timedelta
from itertools import product

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

from negawatt.methods.ex_ante.observations import Observations, label_places
from negawatt.methods.ex_ante.population import HOST, with_host_lcas
from negawatt.methods.ex_ante.replicates import standard_error
from negawatt.methods.ex_ante.temperature import Exposure, fit_temperature
from negawatt.methods.ex_ante.terms import add_up_terms, predict_impacts
from negawatt.methods.ex_ante.windows import AFTER_1, BEFORE_1, BEFORE_2, FIRST, LAST, MIDDLE, NO_PLACE, SECOND, Window
from negawatt.methods.groups import finest_cells
from negawatt.settings.ex_ante import ExAnteSettings

WINDOW = Window(14, 5)


def ex_post(rng, slopes, days=9, noise=0.0, shared=0.0, mean_f=92.0):
    """Impact = 0.05 + the LCA's slope x degrees, halved in the last hour; 40% of that comes back the hour after."""
    cells = list(product(enumerate(slopes), range(days)))
    temp_f = mean_f + rng.normal(0, 5, (len(cells), 1)) + rng.normal(0, 2, (len(cells), 24))
    slope = np.array([slope for (_, slope), _ in cells])[:, None]
    kw = (0.05 + slope * np.maximum(temp_f - 70, 60 - temp_f).clip(0)) * WINDOW.mask
    kw[:, 18] /= 2
    kw[:, 19], kw[:, 13] = -0.4 * kw[:, 18], -0.001 * (temp_f[:, 13] - 70).clip(0)
    day = np.array([day for _, day in cells])
    se_kw = noise * rng.uniform(0.7, 1.4, kw.shape)
    kw += se_kw * rng.standard_normal(kw.shape) + shared * rng.standard_normal(days)[day, None]
    return pl.DataFrame(
        {
            "lca": np.repeat([f"L{lca}" for (lca, _), _ in cells], 24),
            "date": [date(2024, 7, 1) + timedelta(2 * int(each)) for each in np.repeat(day, 24)],
            "hour_ending": np.tile(np.arange(1, 25), len(cells)),
            "event_share": np.tile(WINDOW.mask * 1.0, len(cells)),
            "customers": 100.0,
            "reference_kw": 2.0,
            **{name: each.ravel() for name, each in {"impact_kw": kw, "se_kw": se_kw, "temp_f": temp_f}.items()},
        }
    )


def fit(hourly, comparison_days=0, **settings):
    hours = label_places(hourly, ["lca"], 5)
    observed = Observations(*finest_cells(hours, ["lca"]), hours, comparison_days)
    exposure = Exposure(np.arange(hours.height), np.ones(hours.height), hours["lca"], observed["temp_f"])
    return fit_temperature(observed, exposure, ExAnteSettings(**settings))


def predict(fitted, lcas, temp_f):
    sums = add_up_terms(fitted.terms, fitted.coefficients, pl.DataFrame({"lca": [f"L{n}" for n in range(lcas)]}))
    return predict_impacts(sums, np.full((lcas, 24), temp_f), WINDOW)


def test_exact_impacts_are_recovered_before_during_and_after_the_event():
    kw = predict(fit(ex_post(np.random.default_rng(0), [0.01, 0.01])), 2, 100.0)[1, :, 0]
    assert kw[12:21] == pytest.approx([0, -0.03, 0.35, 0.35, 0.35, 0.35, 0.175, -0.07, 0], abs=1e-9)


def test_winter_events_are_fitted_on_heating_degrees():
    fitted = fit(ex_post(np.random.default_rng(0), [0.02], mean_f=35.0))
    assert {term.driver for term in fitted.terms} == {"constant", "heating", "final_hour"}
    assert predict(fitted, 1, 20.0)[0, 16, 0] == pytest.approx(0.05 + 0.02 * 40)


@pytest.mark.parametrize(("weights", "power"), [("inverse_se", 1), ("inverse_variance", 2)])
def test_fixed_terms_and_their_errors_agree_with_statsmodels(weights, power):
    hourly = ex_post(np.random.default_rng(1), [0.01, 0.02], noise=0.05)
    table = fit(hourly, comparison_days=18, pooling="fixed", weights=weights).table().filter(period="event")
    rows = hourly.filter(pl.col("event_share") > 0).to_pandas()
    degrees, hour = (rows.temp_f - 70).clip(lower=0), rows.hour_ending
    masks = {"": hour > 0, ":first_hour": hour == 15, ":last_hour": hour == 19, ":first_two_hours": hour < 17}
    masks[":lca=L1"] = rows.lca == "L1"
    columns = {
        f"{n}{where}": x * mask for where, mask in masks.items() for n, x in (("constant", 1.0), ("cooling", degrees))
    }
    assert sorted(columns) == sorted(table["term"])
    x = np.column_stack([columns[name] for name in table["term"]])

    def wls(kept):
        return sm.WLS(rows.impact_kw[kept], x[kept], rows.se_kw[kept] ** -power).fit().params.to_numpy()

    assert table["estimate"].to_numpy() == pytest.approx(wls(hour > 0))
    left_out = np.array([wls(rows.date != day) for day in rows.date.unique()])
    assert table["standard_error"].to_numpy() == pytest.approx(np.sqrt(8 * left_out.var(axis=0) * (1 + 9 / 18)))


def test_cross_validation_pools_like_lcas_and_so_predicts_them_better():
    rng, errors = np.random.default_rng(2), {"auto": [], "fixed": []}
    for _ in range(5):
        slopes = rng.normal(0.01, 0.0005, 8)
        hourly = ex_post(rng, slopes, days=5, noise=0.2)
        for pooling, found in errors.items():
            found += list(predict(fit(hourly, pooling=pooling), 8, 100.0)[:, 16, 0] - 0.05 - 30 * slopes)
    assert np.std(errors["auto"]) < 0.8 * np.std(errors["fixed"])


def test_cross_validation_leaves_unlike_lcas_apart():
    fitted = fit(ex_post(np.random.default_rng(3), [0.0, 0.01, 0.04], noise=0.01))
    assert fitted.candidates["chosen"].sum() == 1
    assert fitted.candidates.filter("chosen")["penalty"].item() <= 1
    assert predict(fitted, 3, 92.0)[:, 16, 0] == pytest.approx([0.05, 0.27, 0.93], abs=0.07)


def test_the_interval_of_a_total_covers_the_truth_when_lcas_share_each_days_error():
    rng, covered, if_independent = np.random.default_rng(4), [], []
    for _ in range(60):
        kw = predict(fit(ex_post(rng, [0.01] * 4, noise=0.03, shared=0.06), pooling="fixed"), 4, 95.0)[:, 16]
        scaled_miss = abs(kw[:, 0].mean() - 0.3) / stats.t.ppf(0.95, 8)
        covered.append(scaled_miss < standard_error(kw.mean(axis=0)))
        if_independent.append(scaled_miss < np.sqrt((standard_error(kw) ** 2).sum()) / 4)
    assert 0.82 <= np.mean(covered) <= 0.98
    assert np.mean(if_independent) < 0.8


def test_a_single_event_passes_its_own_standard_error_on():
    hourly = ex_post(np.random.default_rng(5), [0.01], days=1).with_columns(se_kw=0.04)
    assert standard_error(predict(fit(hourly), 1, 95.0))[0, 16] == pytest.approx(0.04)


def test_hours_are_placed_across_midnight_and_partial_hours_are_left_out():
    share = np.zeros(48)
    share[21:26] = [0.5, 1, 1, 1, 1]
    hourly = pl.DataFrame({"lca": "A", "event_share": share, "impact_kw": 1.0, "reference_kw": 1.0}).with_columns(
        date=pl.date(2024, 1, 1 + pl.int_range(48) // 24), hour_ending=pl.int_range(48) % 24 + 1
    )
    placed = label_places(hourly, ["lca"], 1)
    assert placed["hour_ending"].to_list() == [20, 21, 23, 24, 1, 2, 3]
    assert placed["event_place"].to_list() == [BEFORE_2, BEFORE_1, SECOND, MIDDLE, MIDDLE, LAST, AFTER_1]
    assert placed["event_date"].unique().to_list() == [date(2024, 1, 1)]


def test_a_forecast_window_that_crosses_midnight_wraps_round():
    places = Window.between(23, 2).places(1)
    assert places[[21, 22, 23, 0, 1, 2, 3]].tolist() == [BEFORE_2, BEFORE_1, FIRST, SECOND, LAST, AFTER_1, NO_PLACE]


def test_scattered_customers_join_the_largest_lca_at_their_station():
    units = pl.DataFrame(
        {"lca": ["A", "B", "Other", "Other"], "station_id": ["x", "x", "x", "y"], "customers": [5.0, 9, 50, 50]}
    )
    assert with_host_lcas(units, units, ["Other"])[HOST].to_list() == ["A", "B", "B", "Other"]
