"""`auto` with no pool, on small studies whose answers are known."""

import numpy as np
import polars as pl
import pytest
from support import compute, long_form, write_study

DAYS, WINDOW, CUT_KW = 70, slice(14, 18), 0.5
HOUR = np.arange(24)
RNG = np.random.default_rng(0)
TEMP_F = 74 + 9 * np.sin((HOUR - 9) / 12 * np.pi) + RNG.normal(0, 5, (1, DAYS, 1))
FIRST = "2024-06-03"  # A Monday.
EVENT_DAYS = np.sort(np.argsort(np.where(np.arange(DAYS) % 7 < 5, -TEMP_F[0, :, 0], 0))[:5])
TOTAL = "FROM ex_post_events WHERE lca = 'All' ORDER BY event"


def homes(count=20, slope=0.1, temp_f=TEMP_F):
    """Each day has a cause, shared by all, that the weather does not show and the morning does."""
    rng = np.random.default_rng(1)
    kw = 2 + slope * (temp_f - 65).clip(0) + rng.normal(0, 0.15, (1, DAYS, 1)) + rng.normal(0, 0.1, (count, DAYS, 24))
    kw[:, EVENT_DAYS, WINDOW] -= CUT_KW
    return kw


def run(folder, kw, settings="", first=FIRST, temp_f=TEMP_F, told=None, irradiance=None, program="", **columns):
    ids, dates = [f"m{n:02}" for n in range(len(kw))], np.datetime64(first) + EVENT_DAYS
    weather = long_form("station_id", ["S"], first, temp_f, "temp_f")
    rows = (f"{day} 14:00,{day} 18:00,{f'{day} {told}' if told else ''}\n" for day in dates)
    write_study(
        folder,
        pl.DataFrame({"meter_id": ids, "lca": "A", "station_id": "S", "enrolled_on": "2020-01-01"} | columns),
        long_form("meter_id", ids, first, kw, "kwh"),
        weather if irradiance is None else weather.with_columns(irradiance=irradiance.ravel()),
        "start,end,notified_at\n" + "".join(rows),
        settings,
        program,
    )
    return compute(folder, "program_impacts", "customer_summaries")


def impacts_kw(results):
    return results.sql(TOTAL)["impact_kw"].to_numpy()


def message(results, name):
    return results["checks"].filter(name=name)["message"][0]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return run(tmp_path_factory.mktemp("plain"), homes(), program='segments = ["half"]', half=["a", "b"] * 10)


def test_mornings_sharpen_single_events_and_customers_add_up(plain):
    rows = plain.sql(TOTAL).filter(half="All")
    assert rows["impact_kw"][:-1].std() < 0.05  # Without them it would be 0.15.
    assert rows["p05"][-1] < CUT_KW < rows["p95"][-1]
    own = plain.sql("SELECT event, avg(impact_kw) AS kw FROM customer_events GROUP BY 1 ORDER BY 1")
    np.testing.assert_allclose(own["kw"], rows["impact_kw"][:-1])
    by_size = plain.sql("FROM attribute_impacts WHERE lca = 'All' AND attribute = 'size_group' ORDER BY event")
    np.testing.assert_allclose(by_size["impact_kw", "se_kw"], rows["impact_kw", "se_kw"], rtol=0.02)
    assert plain["specification_scores"]["weight"].sum() == pytest.approx(1)
    assert plain["checks"].filter(~pl.col("passed")).is_empty()


def test_pre_cooling_is_an_impact_and_leaves_the_event_alone(plain, tmp_path):
    kw = homes()
    kw[:, EVENT_DAYS, 11:14] += 0.4
    results = run(tmp_path, kw)
    assert impacts_kw(results)[-1] == pytest.approx(impacts_kw(plain)[-1], abs=0.02)
    hours = (
        "FROM ex_post_hourly WHERE lca = 'All' AND event = 'Average' AND hour_ending IN (11, 12) ORDER BY hour_ending"
    )
    assert results.sql(hours)["impact_kw"].diff()[1] == pytest.approx(-0.4, abs=0.05)
    assert "steps 3 hours before" in message(results, "event_mornings")


def test_saving_since_midnight_does_not_shrink_the_impact(plain, tmp_path):
    kw = homes()
    kw[:, EVENT_DAYS, :14] -= 0.2
    np.testing.assert_allclose(impacts_kw(run(tmp_path, kw))[-1], impacts_kw(plain)[-1], atol=0.01)


def test_hours_before_customers_were_told_correct_what_all_events_share(tmp_path):
    kw = homes()
    kw[:, EVENT_DAYS] -= 0.3
    np.testing.assert_allclose(impacts_kw(run(tmp_path, kw, told="12:00")), CUT_KW, atol=0.06)


def test_a_response_to_weather_too_weak_to_see_in_one_site_is_kept_with_or_without_a_service_level(tmp_path):
    kw = 20 + 0.03 * (TEMP_F - 65) + np.random.default_rng(2).normal(0, 1, (150, DAYS, 1)) + 0.01 * HOUR
    results = run(tmp_path / "homes", kw, "[ex_post]\nsame_day = false")
    assert results["weather_sensitivity"]["weather_sensitive"].mean() < 0.5
    assert abs(impacts_kw(results)[-1]) < 0.1  # Without weather it would be -0.25.
    with_fsl = run(tmp_path / "sites", kw, "[ex_post]\nsame_day = false", fsl_kw=5)
    np.testing.assert_allclose(impacts_kw(with_fsl), impacts_kw(results))


def test_a_january_heat_wave_is_summer(tmp_path):
    results = run(tmp_path, homes(), '[ex_post]\nmethod = "customer_regression"', first="2023-12-04")
    assert results["specification_scores"]["model"].str.starts_with("summer").all()


@pytest.mark.parametrize("measured", [True, False])
def test_solar_net_load_near_zero_has_intervals_of_its_own_size(tmp_path, measured):
    irradiance = 800 * np.sin((HOUR - 6) / 14 * np.pi).clip(0) * np.random.default_rng(3).uniform(0.6, 1, (1, DAYS, 1))
    kw = homes(1) - irradiance / 125
    rows = run(tmp_path, kw, irradiance=irradiance if measured else None).sql(TOTAL)
    assert rows["observed_kw"].abs().max() < 1.5
    assert ((rows["p05"] < CUT_KW) & (rows["p95"] > CUT_KW)).sum() >= 5
    assert rows["se_kw"].max() < (0.25 if measured else 0.6)


def test_an_event_beyond_the_weather_seen_has_a_wider_interval_and_one_without_weather_is_estimated(tmp_path):
    temp_f = TEMP_F.copy()
    temp_f[0, EVENT_DAYS[0]] += 20
    kw = homes(temp_f=temp_f)
    temp_f[0, EVENT_DAYS[-1]] = np.nan
    results = run(tmp_path, kw, temp_f=temp_f)
    se_kw = results.sql(TOTAL)["se_kw"]
    assert se_kw[0] > 1.5 * se_kw[2]
    assert results.sql("SELECT DISTINCT event, fit FROM customer_events ORDER BY 1")["fit"].to_list()[-2:] == [
        "full",
        "no_weather",
    ]


@pytest.mark.parametrize("method", ["auto", "customer_regression", "did"])
def test_a_dead_meter_is_a_gap_and_a_shutdown_is_a_reduction(tmp_path, method):
    kw, day = homes(12), EVENT_DAYS[0]
    kw[6:, EVENT_DAYS, WINDOW] += CUT_KW
    true_kw = (4 * CUT_KW + kw[1, day, WINDOW].mean() + CUT_KW) / 5
    kw[0, day, 1:23] = kw[1, day, WINDOW] = 0
    enrolled_on = ["2020-01-01"] * 6 + [None] * 6
    kept = 12 if method == "did" else 6
    results = run(tmp_path, kw[:kept], f'[ex_post]\nmethod = "{method}"', enrolled_on=enrolled_on[:kept])
    assert impacts_kw(results)[0] == pytest.approx(true_kw, abs=0.2)  # Crediting the dead meter would add 0.55.
    ((rows, example),) = results.sql("SELECT rows, example FROM data_issues WHERE kind = 'dead_meter'").rows()
    assert (rows, example) == (22, f"m00 {np.datetime64(FIRST) + day}")


@pytest.mark.parametrize("method", ["matched_regression", "did"])
def test_a_failure_is_reported_for_just_the_days_that_the_method_reads(tmp_path, method):
    weekdays = np.setdiff1d(np.flatnonzero(np.arange(DAYS) % 7 < 5), EVENT_DAYS)
    beside_event = weekdays[np.isin(weekdays + 1, EVENT_DAYS) | np.isin(weekdays - 1, EVENT_DAYS)]
    kw, day = homes(40), beside_event[TEMP_F[0, beside_event, 0].argmin()]  # Too cool to be a comparison day.
    kw[0, day, 1:23] = 0
    results = run(tmp_path, kw, f'[ex_post]\nmethod = "{method}"', enrolled_on=["2020-01-01"] * 10 + [None] * 30)
    found = results.sql("SELECT rows, example FROM data_issues WHERE kind = 'dead_meter'").rows()
    assert found == ([(22, f"m00 {np.datetime64(FIRST) + day}")] if method == "matched_regression" else [])
