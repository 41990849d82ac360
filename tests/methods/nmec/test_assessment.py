from datetime import datetime

import numpy as np
import polars as pl
import pytest

from negawatt.intake.tables.events import EVENT_SCHEMA
from negawatt.methods.groups import indicator
from negawatt.methods.nmec import screens
from negawatt.methods.nmec.accuracy import assess, choose, eligible
from negawatt.methods.nmec.controls import MonthlyUse, assign, match, whole_months
from negawatt.methods.nmec.event_hours import event_hours
from negawatt.methods.nmec.tables import margin_kwh
from negawatt.methods.nmec.tallies import Tally, cell_sums
from negawatt.methods.nmec.typical_weather import typical_temperatures
from negawatt.settings.nmec import METHODS, NmecSettings

YEAR = np.arange(np.datetime64("2023-01-01"), np.datetime64("2024-01-01"))


def test_bootstrap_agrees_with_the_standard_error_of_a_mean():
    error = np.random.default_rng(0).normal(2, 20, 3000)
    holdout = pl.DataFrame({"meter_id": np.arange(3000).astype(str), "error_kwh": error}).with_columns(
        method=pl.lit("towt"), time_of_use=pl.lit("All"), load_kwh=100.0
    )
    found = assess(holdout, NmecSettings(portfolio_sizes=[100, 400], bootstrap_draws=2000))
    spread_pct = error.std() / np.sqrt([100, 400, 3000])
    assert found["sites"].to_list() == [100, 400, 3000]
    np.testing.assert_allclose(found["fsu"], 1.645 * spread_pct / 10, rtol=0.05)
    np.testing.assert_allclose(found["bias_pct"], error.mean(), atol=0.15)
    np.testing.assert_allclose(found["cvrmse_pct"], np.hypot(error.mean(), spread_pct), rtol=0.05)
    assert found["meets_target"].to_list() == [False, True, True]


def test_the_choice_is_the_least_uncertain_of_the_three_least_biased():
    accuracy = pl.DataFrame(
        {"method": METHODS, "bias_pct": [0.1, -0.2, 0.3, -0.4, 2, 3], "fsu": [0.3, 0.25, 0.2, 0.1, 0.01, 0.02]}
    ).with_columns(is_program_size=True, time_of_use=pl.lit("All"))
    assert choose(accuracy, METHODS) == "matched_did"


def test_a_method_that_misses_the_fsu_target_is_ruled_out_however_small_its_bias():
    accuracy = pl.DataFrame(
        {"method": METHODS[:4], "bias_pct": [0.1, -0.2, 0.3, -0.4], "fsu": [0.5, 0.4, 0.45, 0.1]}
    ).with_columns(is_program_size=True, time_of_use=pl.lit("All"), meets_target=pl.col("fsu") <= 0.25)
    assert choose(accuracy, METHODS) == METHODS[3]
    assert choose(accuracy, METHODS[:3]) == METHODS[1]


def test_a_small_site_is_a_home_only_among_homes():
    no_codes = np.zeros(3, bool)
    assert screens.are_homes(np.array([1.0, 2, 40]), no_codes, "auto").tolist() == [True, True, False]
    assert not screens.are_homes(np.array([1.0, 30, 40]), no_codes, "auto").any()
    assert not screens.are_homes(np.ones(3), ~no_codes, "auto").any()
    assert screens.are_homes(np.array([1.0, 30, 40]), no_codes, "homes").all()


def test_uncontrolled_methods_compete_only_on_battery_data_or_where_controls_are_lacking():
    reach = pl.Series(["towt"] * 10 + ["matched_did"] * 9 + ["towt_profile"] * 8)
    assert eligible(reach, on_battery=False) == ["matched_did"]
    assert eligible(reach, on_battery=True) == ["matched_did", "towt"]
    assert eligible(reach[:15], on_battery=False) == ["towt"]


@pytest.mark.parametrize("shared_kwh", [0, 6])
def test_ninety_percent_margins_cover_the_truth(shared_kwh):
    rng, programs, sites = np.random.default_rng(0), 600, 30

    def errors():
        own = rng.normal(0, 10, (programs, sites, 12)) + rng.normal(0, 3, (programs, sites, 1))
        return (own + rng.normal(0, shared_kwh, (programs, 1, 12))).reshape(-1, 12, 1)

    ones, tested = np.ones((programs * sites, 12, 1)), (np.arange(12) % 2)[:, None]
    reporting = Tally({"hours": ones, "size": 500 * ones, "savings": 50 + errors()}, {})
    holdout = Tally({"size": 500 * ones * tested, "savings": errors() * tested}, {})
    sums = cell_sums(reporting, holdout, ones, indicator(np.arange(len(ones)) // sites, programs), ones[:, 0, 0])
    covered = np.abs(sums["savings"] - 50 * sums["hours"]) <= margin_kwh(sums, 0.9)
    assert 0.82 <= covered[:, :12].mean() <= 0.96
    assert 0.82 <= covered[:, 12].mean() <= 0.97


def test_events_take_whole_hours_and_one_either_side_from_those_they_reach():
    customers = pl.DataFrame({"lca": ["A", "A", "B"], "programs": ["ELRP;BIP", None, None]})
    rows = [
        (datetime(2023, 1, 1, 16, 30), datetime(2023, 1, 1, 18), "BIP", "{}"),
        (datetime(2023, 1, 1, 22), datetime(2023, 1, 2, 0, 15), None, '{"lca": "B"}'),
    ]
    found = event_hours(customers, YEAR[:2], pl.DataFrame(rows, EVENT_SCHEMA, orient="row")).reshape(3, -1)
    assert [np.flatnonzero(hours).tolist() for hours in found] == [[15, 16, 17, 18], [], [21, 22, 23, 24, 25]]


def test_hourly_noise_averages_out_of_the_daily_cvrmse():
    rng = np.random.default_rng(0)
    kw, temp_f = 1 + rng.normal(0, 0.9, (1, 365, 24)), rng.uniform(40, 90, (365, 24))
    expected = 0.9 * np.sqrt(1 - 520 / 8760) / np.abs(kw).mean()
    assert screens.cvrmse(kw, YEAR, temp_f, "hour") == pytest.approx(expected, rel=0.03)
    assert screens.cvrmse(kw, YEAR, temp_f, "day") == pytest.approx(expected / np.sqrt(24), rel=0.1)


def test_only_a_vehicle_that_arrives_in_the_baseline_is_flagged():
    kw = np.ones((4, 365, 24))
    kw[1, ::3, 1:4] += 7
    kw[2, 200::3, 1:4] += 7
    kw[3, 200:, 18] += 7
    flagged = screens.begins(screens.charging_days(kw, 5), np.ones((4, 365), bool))
    assert flagged.tolist() == [False, False, True, False]


def test_controls_and_profiles_are_chosen_from_the_baseline_months_alone():
    months = np.unique(YEAR.astype("datetime64[M]"))
    first_half = (np.datetime64("2023-07-01") > YEAR)[:, None]
    kw = np.stack([np.where(first_half, *levels) * np.ones(24) for levels in [(1, 9), (2, 9), (1.1, 1), (1, 1)]])
    kw[3, :60] = np.nan
    use = MonthlyUse.of(kw, YEAR, months, [18])
    used = whole_months(YEAR[:1], np.array(["2023-07-20"], "datetime64[D]"), months)
    assert match(use, np.zeros(4, int), months, used, 3, 0.9, [6])[0].tolist() == [[1, 0, -1]]
    profiles = use.part(slice(1, None), np.ones(12, bool))
    assert assign(use, profiles, used, np.zeros((1, 3), int), 0.9).tolist() == [1]
    assert assign(use, profiles, used, np.array([[0, 1, 0]]), 0.9).tolist() == [0]


def test_the_share_screen_drops_a_large_site_but_not_a_small_population():
    sites = pl.DataFrame({"baseline_kw": [1.0] * 58 + [2.4, 2.7], "weight": 1.0})
    assert screens.dominant_sites(sites, 0.04)["baseline_kw"].to_list() == [2.7]
    assert screens.dominant_sites(sites.tail(10), 0.04).is_empty()


def test_typical_weather_moves_to_summer_time_and_fills_the_leap_day():
    days = pl.Series(np.repeat(YEAR, 24))
    typical = pl.DataFrame(
        {"station_id": "S", "month": days.dt.month(), "day": days.dt.day(), "hour_ending": np.tile(range(1, 25), 365)}
    ).with_columns(temp_f=100.0 * pl.col("day") + pl.col("hour_ending"))
    dates = np.array(["2024-02-29", "2024-07-10"], "datetime64[D]")
    leap, july = typical_temperatures(typical, pl.Series(["S"]), dates, "America/Los_Angeles")[0]
    assert (leap[17], july[17], july[0]) == (2818, 1017, 924)
