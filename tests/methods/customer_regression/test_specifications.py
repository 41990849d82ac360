from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from pydantic import ValidationError

from negawatt.methods.customer_regression import search, sensitivity, specifications
from negawatt.methods.customer_regression.attributes import with_industry_group
from negawatt.methods.customer_regression.impacts import held_out_reference_kw
from negawatt.methods.customer_regression.models import build_calendar
from negawatt.methods.customer_regression.specifications import Specification
from negawatt.methods.customer_regression.weather_variables import (
    heat_index_f,
    temperature_humidity_index_f,
    weather_variable,
    weather_variables,
)
from negawatt.methods.groups import indicator
from negawatt.settings.customer_regression import CustomerRegressionSettings
from negawatt.simulation.climate import REGIONS, simulate_weather

DATES = np.arange(np.datetime64("2024-06-01"), np.datetime64("2024-10-01"))
IS_WEEKEND = ~np.is_busday(DATES)
WEATHER = simulate_weather(np.random.default_rng(1), REGIONS[2:3], DATES)
AFTERNOON = np.isin(np.arange(24), range(14, 19)) * 1.0


def calendar_for(*events, dates=DATES, compared=()):
    pairs = {np.datetime64(day): np.array(compared, "datetime64[D]") for day in events}
    return build_calendar(dates, np.arange(len(dates)) > 1, ~np.is_busday(dates), pairs, [5, 6, 7, 8, 9, 10], 12)


CALENDAR = calendar_for("2024-07-17")
MODEL = CALENDAR.models[0]
EVENT = np.searchsorted(MODEL.days, CALENDAR.event_days)


@pytest.mark.parametrize(("temp_f", "humidity", "table_f"), [(90, 50, 95), (100, 40, 109), (86, 90, 105), (80, 40, 80)])
def test_heat_index_is_near_the_weather_service_table(temp_f, humidity, table_f):
    assert heat_index_f(np.array([temp_f]), np.array([humidity]))[0] == pytest.approx(table_f, abs=2)


def test_temperature_humidity_index_follows_the_reports_formula():
    values = temperature_humidity_index_f(np.array([90.0, 50.0]), np.array([10.0, 10.0]))
    assert values == pytest.approx([90 - 0.55 * 0.9 * 32, 50])


def test_weather_variables_equal_hand_calculations():
    temp_f = WEATHER.temp_f[0]
    expected = {
        "CDH60": max(temp_f[40, 1] - 60, 0),
        "HDH75": max(75 - temp_f[40, 1], 0),
        "CDH55_MA3": np.mean([max(each - 55, 0) for each in (temp_f[39, 23], *temp_f[40, :2])]),
        "CDH65_MA24": np.mean([max(each - 65, 0) for each in (*temp_f[39, 2:], *temp_f[40, :2])]),
        "CDD60": (temp_f[40].max() + temp_f[40].min()) / 2 - 60,
        "LagCDD60": (temp_f[39].max() + temp_f[39].min()) / 2 - 60,
        "Mean17": temp_f[40, :17].mean(),
    }
    assert {name: weather_variable(name, WEATHER)[0, 40, 1] for name in expected} == pytest.approx(expected)
    assert np.isnan(weather_variable("LagCDD60", WEATHER)[:, 0]).all()


def test_every_published_specification_is_a_candidate():
    lists = (specifications.PEAK_TIME_REBATE_WEATHER, specifications.INTERRUPTIBLE_WEATHER)
    settings = CustomerRegressionSettings()
    assert [len(set(each)) for each in lists] == [18, 17]
    offered = {" ".join(each.weather) for each in specifications.weather_specifications(settings, is_summer=True)}
    assert offered >= {*lists[0], *lists[1]}
    assert len(specifications.weatherless_specifications(settings)) == 5
    assert all("HD" in each.weather[0] for each in specifications.weather_specifications(settings, False)[:10])


def test_an_unknown_weather_variable_is_refused():
    with pytest.raises(ValidationError, match="CDX65"):
        CustomerRegressionSettings(weather=[["CDX65"]])


def test_humidity_variables_are_offered_only_where_every_station_has_humidity():
    humidity = WEATHER.humidity.copy()
    humidity[1] = np.nan
    variables = weather_variables(
        ["HI", "THI_MA3", "CDH65", "LagCDD60"], replace(WEATHER, humidity=humidity), CALENDAR.dates
    )

    def offered(*stations):
        return {name for name in variables if search.has_inputs(name, variables, np.array(stations), MODEL, EVENT)}

    assert offered(True, False) == set(variables)
    assert offered(True, True) == {"CDH65", "LagCDD60"}


def test_weekends_and_seasons_have_models_of_their_own():
    year = np.arange(np.datetime64("2024-01-01"), np.datetime64("2025-01-01"))
    calendar = calendar_for("2024-01-17", "2024-07-17", "2024-07-20", dates=year)
    assert [model.name for model in calendar.models] == ["summer weekday", "summer weekend", "winter weekday"]
    summer, weekend, winter = (pl.Series(model.dates) for model in calendar.models)
    assert set(summer.dt.month()) == {5, 6, 7, 8, 9, 10} and set(winter.dt.month()) == {1, 2, 3, 4, 11, 12}
    assert set(weekend.dt.weekday()) == {6, 7} and set(summer.dt.weekday()) == {1, 2, 3, 4, 5}


def test_an_event_at_the_edge_of_the_data_borrows_the_season_and_month_beside_it():
    dates = np.arange(np.datetime64("2024-09-01"), np.datetime64("2024-11-05"))
    (model,) = calendar_for("2024-11-04", dates=dates).models
    assert model.name == "winter weekday" and len(model.days) > 40
    assert model.month[-1] == model.month[model.dates == np.datetime64("2024-10-31")]


def test_weather_t_values_equal_statsmodels_with_gaps():
    rng = np.random.default_rng(2)
    degrees = weather_variables(["CDD65"], WEATHER, CALENDAR.dates)["CDD65"][:1, :1, MODEL.days].repeat(2, axis=0)
    kw = np.array([[0.3], [0.0]]) * degrees[:, 0] + rng.standard_normal((2, len(MODEL.days)))
    kw[rng.random(kw.shape) < 0.1] = np.nan
    t_values, freedom = sensitivity.weather_t_values(kw, degrees, MODEL)
    for customer in range(2):
        data = {"kw": kw[customer], "cdd": degrees[0, 0], "day": MODEL.dates.astype(int) % 7, "month": MODEL.month}
        oracle = smf.ols("kw ~ cdd + C(day) + C(month)", pl.DataFrame(data).to_pandas()).fit()
        assert (t_values[customer, 0], freedom[customer]) == pytest.approx((oracle.tvalues["cdd"], oracle.df_resid))
    assert sensitivity.is_weather_sensitive(t_values, freedom, 0.9).tolist() == [True, False]
    assert not sensitivity.is_weather_sensitive(*sensitivity.weather_t_values(-kw, degrees, MODEL), 0.9)[0]


def test_a_large_customers_gap_does_not_move_the_groups_average():
    kw = np.array([1000.0, 1500.0, 10.0])[:, None, None] * np.ones((3, 5, 24))
    kw[0, 2] = np.nan
    sums, _ = sensitivity.load_sums(indicator(np.zeros(3, int), 1), kw)
    np.testing.assert_allclose(sensitivity.average_load_kw(sums), 2510 / 3)


def test_event_like_days_are_the_nearest_in_weather():
    variables = weather_variables(search.LIKENESS_VARIABLES, WEATHER, CALENDAR.dates)
    eligible = np.arange(len(MODEL.days)) != EVENT[0]
    days = search.event_like_days(variables, MODEL, EVENT, eligible, 3)
    daily = np.array([variables[name][0].mean(axis=0) for name in ("HI", "CDH65", "LagCDH65")])
    score = (np.abs(daily - daily[:, EVENT]) / daily.std(axis=1, keepdims=True)).sum(axis=0)
    assert set(days) == set(np.argsort(score)[1 : search.FEWEST_TEST_DAYS + 1])


@pytest.fixture(scope="module")
def trial():
    names = ["CDH60", "LagCDD60", "CDH65", "THI", "Mean17"]
    variables = search.average_weather(weather_variables(names, WEATHER, CALENDAR.dates), np.array([1.0, 3.0]))
    noise = np.random.default_rng(3).normal(0, 0.02, (len(MODEL.days), 24))
    kw = 1 + (0.05 * variables["CDH60"] + 0.04 * variables["LagCDD60"])[0].T + noise
    return search.Search(MODEL, kw, variables, np.arange(20, 80, 6), AFTERNOON, [9])


def test_the_search_finds_the_specification_that_made_the_load(trial):
    sets = [("CDH65",), ("THI",), ("CDH60", "LagCDD60"), ("Mean17",), ()]
    scores = trial.scores([Specification(names, ("month",)) for names in sets])
    assert scores.filter("chosen")["specification"].to_list() == ["CDH60 + LagCDD60 + month"]


def test_a_rival_that_wins_by_luck_does_not_displace_the_default(trial):
    rng = np.random.default_rng(4)
    noise = {f"CDH{base}": rng.standard_normal(trial.variables["CDH60"].shape) for base in range(70, 90)}
    shocked = replace(trial, kw=trial.kw + rng.normal(0, 0.1, (len(trial.kw), 1)), variables=trial.variables | noise)
    true = ("CDH60", "LagCDD60")
    scores = shocked.scores([Specification(true, ()), *(Specification((*true, name), ()) for name in noise)])
    assert (scores["mape_pct"] + scores["mpe_pct"].abs()).arg_min() != 0 and scores["chosen"][0]


def test_scores_and_shapes_equal_refitting_with_statsmodels(trial):
    day, hour = np.indices(trial.kw.shape).reshape(2, -1)
    columns = {"kw": trial.kw.ravel(), "cdh": trial.variables["CDH65"][0].T.ravel(), "month": MODEL.month[day]}
    data = pl.DataFrame(columns | {"day": day, "hour": hour}).to_pandas()
    formula = "kw ~ C(hour) + C(hour):cdh + C(month)"
    predicted = np.array([smf.ols(formula, data[day != at]).fit().predict(data[day == at]) for at in trial.test_days])
    error_pct = 100 * (predicted / trial.kw[trial.test_days] - 1)[:, AFTERNOON > 0]
    specification = Specification(("CDH65",), ("month",))
    assert trial.scores([specification])["mpe_pct", "mape_pct", "adjusted_r2"].row(0) == pytest.approx(
        (error_pct.mean(), np.abs(error_pct).mean(), smf.ols(formula, data).fit().rsquared_adj)
    )
    np.testing.assert_allclose(trial.shapes(specification)["predicted_kw"], predicted.ravel())


def test_the_synthetic_event_finds_a_planted_bias(trial):
    kw = trial.kw.copy()
    kw[trial.test_days, 15] -= 0.2
    found = replace(trial, kw=kw).synthetic_event(Specification(("CDH60", "LagCDD60"), ()), 0.999)
    assert found.filter("significant")["hour_ending"].to_list() == [16]
    assert found["impact_kw"][15] == pytest.approx(0.2, abs=0.02)


def test_held_out_days_do_not_help_to_predict_themselves():
    true_kw = 1 + 0.1 * weather_variable("CDH65", WEATHER)
    held_out = np.isin(np.arange(len(DATES)), [40, 42, 45])
    kw = true_kw - 0.5 * held_out[:, None]
    settings = CustomerRegressionSettings(weather=[["CDH65"]])
    reference_kw = held_out_reference_kw(
        kw, np.arange(2), WEATHER, DATES, IS_WEEKEND, ~held_out, held_out, settings, False
    )
    np.testing.assert_allclose(reference_kw[..., 12:20], true_kw[:, held_out, 12:20])


def test_industry_groups_come_from_the_first_two_digits_of_naics():
    groups = with_industry_group(pl.DataFrame({"naics": ["327310", "221310", "61", "999", None]}))["industry_group"]
    assert groups.to_list() == [
        "Manufacturing",
        "Wholesale, transport and utilities",
        "Schools",
        *["Other or unknown"] * 2,
    ]


def test_a_bend_seen_on_a_few_days_is_not_stretched_to_a_far_hotter_one():
    temp_f = np.broadcast_to(np.linspace(70, 84, len(DATES))[:, None], WEATHER.temp_f.shape).copy()
    warm, held_out = np.flatnonzero(~IS_WEEKEND)[10:16], np.arange(len(DATES)) == 45
    temp_f[:, warm], temp_f[:, held_out] = 85.2, 95
    kw = 1 + 0.1 * (temp_f - 65)
    kw[:, warm] += 0.1
    weather, settings = replace(WEATHER, temp_f=temp_f), CustomerRegressionSettings(weather=[["CDD65", "CDD85"]])
    found = held_out_reference_kw(kw, np.arange(2), weather, DATES, IS_WEEKEND, ~held_out, held_out, settings, False)
    np.testing.assert_allclose(found, 4, atol=0.25)
