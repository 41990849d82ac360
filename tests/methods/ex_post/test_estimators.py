"""Each estimator against statsmodels, on arrays made here."""

from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import sparse

from negawatt.methods.ex_post.cohorts import Cohorts
from negawatt.methods.ex_post.design import build_design
from negawatt.methods.ex_post.estimator import EventData
from negawatt.methods.ex_post.estimators.synthetic_control import trailing_mean_f
from negawatt.methods.ex_post.registry import ESTIMATORS, allowed_estimators
from negawatt.methods.ex_post.sample import event_sums
from negawatt.methods.weather import Weather

DATES = [date(2019, 7, 1) + timedelta(n) for n in range(13)]
EVENT, CASES, METERS, HOUR = 12, 20, 60, 16
EXTREME = [2, 5, 9]
SLOTS = [EVENT, *range(12)]


def event_data(mean_f=68, cold=False):
    rng = np.random.default_rng(5)
    start = datetime(2019, 7, 13, 14)
    events = pl.DataFrame({"starts_at": [start], "ends_at": [start + timedelta(hours=5)], "applies_to": "{}"})
    marks = {"is_ordinary": True, "has_weather": True, "is_cold": cold, "is_extreme": np.isin(range(13), EXTREME)}
    pairs = pl.DataFrame({"event_date": DATES[EVENT], "date": DATES[:EVENT]})
    design = build_design(events, pairs, pl.DataFrame({"date": DATES, **marks}))
    temp_f = mean_f + rng.normal(0, 7, (2, 13, 1)) + 12 * np.sin(np.arange(-9, 15) / 4) + rng.normal(0, 1, (2, 13, 24))
    weather = Weather(pl.Series(["A", "B"]), design.dates, temp_f, temp_f, rng.uniform(0, 900, temp_f.shape))
    station = np.arange(METERS) % 2
    kw = rng.gamma(6, 0.2, (METERS, 1, 1)) * (1 + 0.03 * np.abs(temp_f - 65)[station])
    kw = kw * rng.gamma(30, 1 / 30, kw.shape) + rng.normal(0, 0.15, (METERS, 13, 1))
    participants = pl.DataFrame({"enrolled_on": DATES[0], "weight": rng.integers(1, 4, CASES) * 1.0})
    cohorts = Cohorts.together(participants.with_columns(left_on=pl.lit(None, pl.Date)), design)
    chosen = np.concatenate([rng.choice(np.arange(CASES, METERS), 3, replace=False) for _ in range(CASES)])
    controls = sparse.csr_array((np.ones(len(chosen)), (np.repeat(range(CASES), 3), chosen)), shape=(CASES, METERS))
    return EventData(design, cohorts, kw, station, weather, controls, trailing_mean_f(np.roll(temp_f, 1, 1), temp_f))


def impact_kw(name, data, day=EVENT, held_out=False):
    design = data.design.holding_out() if held_out else data.design
    return ESTIMATORS[name].solve(event_sums(data, ESTIMATORS[name]), design).impact_kw[0, 0, SLOTS.index(day), HOUR]


def panel(data, day=EVENT, held_out=False):
    """A row a meter and day, in which `day` plays the event."""
    weight = np.concatenate([data.cohorts.weight, (data.cohorts.weight @ data.controls)[CASES:]])
    days = sorted({day, *(each for each in range(EVENT) if not (held_out and each in EXTREME))})
    meter, on = (axis.ravel() for axis in np.meshgrid(np.flatnonzero(weight), days))
    temp_f = data.weather.temp_f[data.station[meter], on, HOUR]
    columns = {"kw": data.kw[meter, on, HOUR], "earlier": data.kw[meter, on, 11:13].mean(axis=1), "temp_f": temp_f}
    roles = {"case": (meter < CASES) * 1.0, "event": (on == day) * 1.0, "weight": weight[meter]}
    return pd.DataFrame({"meter": meter, "day": on, **columns, **roles})


def wls(formula, rows):
    return smf.wls(formula, rows, weights=rows.weight).fit().params


DAYS = pytest.mark.parametrize(("day", "held_out"), [(EVENT, False), (3, False), (5, True)])


@DAYS
def test_additive_differences_equal_a_fixed_effects_regression(day, held_out):
    data = event_data()
    expected = -wls("kw ~ C(meter) + C(day) + case:event", panel(data, day, held_out))["case:event"]
    assert impact_kw("did", data, day, held_out) == pytest.approx(expected, abs=1e-8)


@DAYS
def test_ratio_differences_equal_a_poisson_regression(day, held_out):
    data = event_data()
    rows = panel(data, day, held_out)
    fitted = smf.glm("kw ~ case * event", rows, family=sm.families.Poisson(), var_weights=rows.weight).fit(tol=1e-13)
    with_event = fitted.params.sum()
    expected = np.exp(with_event - fitted.params["case:event"]) - np.exp(with_event)
    assert impact_kw("did_ratio", data, day, held_out) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("day", "held_out"), [(EVENT, False), (5, True)])
def test_the_same_day_slope_is_that_of_a_regression_within_participants_and_days(day, held_out):
    data = event_data()
    rows = panel(data, day, held_out)
    slope = wls("kw ~ C(meter) + C(day) + earlier", rows.query("case == 1 and event == 0"))["earlier"]
    change = [wls(f"{load} ~ case * event", rows)["case:event"] for load in ("kw", "earlier")]
    assert 0.1 < slope < 0.9
    assert impact_kw("did_same_day", data, day, held_out) == pytest.approx(slope * change[1] - change[0], abs=1e-8)


@DAYS
@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("matched_panel", "case * I(np.maximum(temp_f - 65, 0)) + earlier"),
        ("matched_panel_no_same_day", "case * I(np.maximum(temp_f - 65, 0))"),
        ("matched_panel_heating", "case * I(np.maximum(65 - temp_f, 0)) + earlier"),
        ("matched_panel_heating_no_same_day", "case * I(np.maximum(65 - temp_f, 0))"),
    ],
)
def test_each_panel_equals_statsmodels(name, terms, day, held_out):
    data = event_data(45, cold=True) if "heating" in name else event_data()
    expected = -wls(f"kw ~ case * event + {terms}", panel(data, day, held_out))["case:event"]
    assert impact_kw(name, data, day, held_out) == pytest.approx(expected, abs=1e-8)


def test_heating_terms_are_only_for_cold_event_days():
    assert impact_kw("matched_panel_heating", event_data()) == impact_kw("matched_panel", event_data())


@DAYS
@pytest.mark.parametrize("name", ["synthetic_control", "synthetic_control_no_degree_hours"])
def test_the_synthetic_control_equals_statsmodels(name, day, held_out):
    data = event_data()
    weight, own = data.cohorts.weight, data.station[:CASES]
    trailing_f = data.trailing_f[own]
    by_participant = {
        "kw": data.kw[:CASES],
        "control": (data.controls @ data.kw.reshape(METERS, -1)).reshape(CASES, 13, 24) / 3,
        "sun": data.weather.irradiance[own],
        "trailing": trailing_f,
        "above_60": np.maximum(trailing_f - 60, 0),
        "above_70": np.maximum(trailing_f - 70, 0),
        "cdh": np.maximum(data.weather.temp_f[own] - 65, 0),
    }
    rows = pd.DataFrame({key: np.average(values, 0, weight).ravel() for key, values in by_participant.items()})
    rows["day"], rows["hour"] = np.divmod(np.arange(len(rows)), 24)
    formula = "kw ~ C(hour) + control + sun + trailing + above_60 + above_70" + " + cdh" * (name == "synthetic_control")
    fitted = smf.ols(formula, rows[~rows.day.isin([EVENT, day, *EXTREME * held_out])]).fit()
    row = rows[(rows.day == day) & (rows.hour == HOUR)]
    assert impact_kw(name, data, day, held_out) == pytest.approx((fitted.predict(row) - row.kw).item(), abs=1e-8)


def test_the_synthetic_control_does_without_weather_that_the_event_day_lacks():
    data = event_data()
    data.weather.irradiance[:, EVENT, 3] = np.nan
    without = replace(data, weather=replace(data.weather, irradiance=data.weather.irradiance * np.nan))
    assert impact_kw("synthetic_control", data) == pytest.approx(impact_kw("synthetic_control", without))


def test_the_moving_average_reaches_into_the_day_before():
    hours = np.arange(48.0)
    assert trailing_mean_f(hours[:24], hours[24:]) == pytest.approx(pd.Series(hours).rolling(18).mean()[24:].to_numpy())


@pytest.mark.parametrize("name", ["did", "did_ratio", "did_ratio_same_day", "synthetic_control"])
def test_a_large_customer_with_a_gap_is_not_taken_for_an_impact(name):
    data = event_data()
    data.kw[:] = 1 + np.random.default_rng(0).random((13, 24))
    data.kw[0] += 10
    data.kw[0, EVENT] = np.nan
    if "ratio" in name:
        data.kw[CASES:] += 10 * data.cohorts.weight[0] / data.cohorts.weight.sum()
    assert impact_kw(name, data) == pytest.approx(0, abs=1e-8)


def test_a_ratio_of_net_loads_near_zero_falls_back_to_the_difference():
    data = event_data()
    data.kw[CASES:] -= (data.cohorts.weight @ data.controls @ data.kw[:, :EVENT, HOUR]).mean() / (
        3 * data.cohorts.weight.sum()
    ) + 1e-6
    assert impact_kw("did_ratio", data) == pytest.approx(impact_kw("did", data))


def test_options_pin_a_variant_and_narrow_the_tournament():
    assert allowed_estimators("matched_panel", {"same_day": None}) == ["matched_panel"]
    assert allowed_estimators("did", {"same_day": True, "proportional": True, "heating": True}) == [
        "did_ratio_same_day"
    ]
    narrowed = allowed_estimators("auto", {"same_day": False})
    assert {"did", "synthetic_control"} < set(narrowed)
    assert not any(getattr(ESTIMATORS[name], "same_day", False) for name in narrowed)
