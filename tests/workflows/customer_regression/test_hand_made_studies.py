"""Studies small and clean enough that the right answer is known exactly."""

import numpy as np
import polars as pl
import pytest
from support import compute, edit, long_form, write_study

from negawatt.errors import InputError

FIRST, DAYS = "2024-06-03", 75
EVENT, OTHER_DAY = 44, 37  # 17 and 10 July, both Wednesdays.
WINDOW = slice(14, 18)
EVENTS = "start,end,program,sub_lap\n2024-07-17 14:00,2024-07-17 18:00,,\n"
TEMP_F = 80 + 10 * np.sin(np.arange(24) / 24 * np.pi) + np.random.default_rng(0).normal(0, 4, (1, DAYS, 1))
FIXED = 'search = false\nweather = [["CDH65"]]\n'
TOTAL = "lca = 'All' AND event = '2024-07-17'"


def flat(*levels_kw):
    return np.array(levels_kw, float)[:, None, None] * np.ones((1, DAYS, 24))


def noisy(count, seed=1):
    return flat(*[2] * count) + 0.1 * (TEMP_F - 65) + np.random.default_rng(seed).normal(0, 0.05, (count, DAYS, 24))


def run(folder, kw, events=EVENTS, settings=FIXED, program="", readings=None, temp_f=TEMP_F, **columns):
    ids = [f"m{n:02}" for n in range(len(kw))]
    listed = {"lca": "A", "station_id": "S", "enrolled_on": "2024-01-01", "sub_lap": "North"}
    write_study(
        folder,
        pl.DataFrame({"meter_id": ids} | listed | columns),
        long_form("meter_id", ids, FIRST, kw, "kwh") if readings is None else readings,
        long_form("station_id", ["S"], FIRST, temp_f, "temp_f"),
        events,
        f"[customer_regression]\n{settings}",
        program,
    )
    return again(folder)


def again(folder):
    return compute(folder, "program_impacts", "customer_summaries").sql


def test_the_reports_achievement_rates_reproduce_from_their_inputs(tmp_path):
    kw = flat(100, 64, 400, 216)
    kw[:, EVENT, WINDOW] -= np.array([30, 6, 300, 44])[:, None]
    ask = run(tmp_path, kw, lca=["PGE", "PGE", "SCE", "SCE"], fsl_kw=[20, 28, 100, 36])
    rows = ask("FROM fsl_achievement WHERE event = 'Average' AND lca <> 'All' ORDER BY lca")
    np.testing.assert_allclose(
        1000 * rows["impact_mw", "reference_mw", "fsl_mw"].to_numpy(), [[36, 164, 48], [344, 616, 136]]
    )
    assert (100 * rows["achievement_rate"]).round().to_list() == [31, 72]
    assert ask("FROM customer_fsl ORDER BY meter_id")["achievement_rate"].to_list() == pytest.approx(
        [30 / 80, 6 / 36, 1, 44 / 180]
    )
    assert ask("FROM matches").is_empty()
    assert set(ask("FROM ex_post_hourly")["method"]) == {"customer_regression"}


def test_a_customer_already_below_its_fsl_has_no_rate_and_sizes_follow_maximum_demand(tmp_path):
    ask = run(tmp_path, flat(19.9, 20, 200, 201), fsl_kw=[25, 20, None, 1])
    assert ask("FROM customer_fsl ORDER BY meter_id")["achievement_rate"].to_list()[::2] == [None, pytest.approx(0)]
    sizes = ask(f"SELECT value, customers FROM attribute_impacts WHERE {TOTAL} AND attribute = 'size_group'")
    assert dict(sizes.rows()) == {"Small": 1, "Medium": 2, "Large": 1}


def test_only_the_reduction_to_the_fsl_counts_when_an_emergency_program_calls_too(tmp_path):
    kw = flat(100, 100, 100)
    kw[:, EVENT, WINDOW] = np.array([10, 10, 70])[:, None]
    events = EVENTS + "2024-07-17 14:00,2024-07-17 18:00,ELRP,\n"
    ask = run(tmp_path, kw, events, fsl_kw=40, programs=["CPP;ELRP", None, "ELRP"])
    rows = ask("SELECT reference_kw, impact_kw, emergency_kw, achievement_rate FROM customer_fsl ORDER BY meter_id")
    np.testing.assert_allclose(rows.to_numpy(), [[100, 60, 30, 1], [100, 90, 0, 1.5], [100, 30, 0, 0.5]], atol=1e-9)
    assert ask(f"SELECT reference_kw, impact_kw FROM ex_post_events WHERE {TOTAL}").row(0) == pytest.approx((100, 60))
    edit(tmp_path / "study.toml", FIXED, FIXED + "emergency_programs = []\n")
    assert again(tmp_path)(f"FROM ex_post_events WHERE {TOTAL}")["impact_kw"][0] == pytest.approx(70)


def test_short_events_show_by_quarter_hour_and_are_judged_on_full_hours_if_they_have_any(tmp_path):
    kw = flat(100).repeat(4, axis=2)
    kw[0, EVENT, 79:82] = kw[0, EVENT + 7, 58:68] = 20  # 19:45 to 20:30, and 14:30 to 17:00.
    stamps = np.datetime64(FIRST, "us") + np.arange(kw.size) * np.timedelta64(15, "m")
    readings = pl.DataFrame({"meter_id": "m00", "timestamp": stamps, "kwh": kw.ravel() / 4})
    events = "start,end\n2024-07-17 19:45,2024-07-17 20:19\n2024-07-24 14:30,2024-07-24 17:00\n"
    ask = run(tmp_path, kw, events, readings=readings, fsl_kw=20)
    quarters = ask(f"FROM interval_impacts WHERE {TOTAL} AND event_share > 0 ORDER BY interval_starts_at")
    assert quarters["interval_starts_at"].dt.to_string("%H:%M").to_list() == ["19:45", "20:00", "20:15"]
    np.testing.assert_allclose(
        quarters["event_share", "impact_kw", "achievement_rate"], [[1, 80, 1], [1, 80, 1], [4 / 15, 80, 1]]
    )
    judged = ask("SELECT full_hours, impact_kw, achievement_rate FROM customer_fsl ORDER BY event")
    np.testing.assert_allclose(judged, [[0, 40, 0.5], [2, 80, 1]])


def test_a_partial_dispatch_counts_only_those_called_and_reports_by_attribute(tmp_path):
    kw = flat(100, 200, 300)
    kw[:2, EVENT, WINDOW] *= 0.5
    kw[2, EVENT + 7, WINDOW] = 0
    events = "start,end,sub_lap\n2024-07-17 14:00,2024-07-17 18:00,North\n2024-07-24 14:00,2024-07-24 18:00,South\n"
    ask = run(tmp_path, kw, events, FIXED + 'report_by = ["Sub LAP"]', sub_lap=["North", "North", "South"])
    assert ask("SELECT DISTINCT meter_id, event FROM customer_impacts ORDER BY ALL")["event"].to_list() == [
        "2024-07-17",
        "2024-07-17",
        "2024-07-24",
    ]
    rows = ask(
        "FROM attribute_impacts WHERE attribute = 'sub_lap' AND lca = 'All' AND event <> 'Average' ORDER BY value"
    )
    np.testing.assert_allclose(rows["customers", "impact_kw", "reference_kw"], [[2, 75, 150], [1, 300, 300]])


def test_another_programs_events_do_not_lower_a_dual_customers_reference(tmp_path):
    kw = flat(100, 100)
    kw[:, [OTHER_DAY, EVENT], WINDOW] = 40
    ask = run(tmp_path, kw, EVENTS + "2024-07-10 14:00,2024-07-10 18:00,CPP,\n", programs=["CPP", "CPP-D"])
    dual, other = ask("FROM customer_events ORDER BY meter_id")["impact_kw"]
    assert dual == pytest.approx(60) and other < 59.5


@pytest.mark.parametrize(("ends", "naics"), [("18:00", "3312"), ("19:30", None)])
def test_morning_load_is_left_out_when_an_event_may_have_moved_it(tmp_path, ends, naics):
    kw = noisy(4) + np.random.default_rng(2).normal(0, 0.1, (4, DAYS, 1))
    events = EVENTS.replace("18:00", ends) + "2024-07-18 14:00,2024-07-18 18:00,,\n"
    events += "2024-07-23 23:00,2024-07-24 02:00,,\n"
    kw[:, EVENT + 1, :10] -= 1.5
    rows = run(tmp_path, kw, events, naics=naics)(
        "SELECT event, min(fit), avg(impact_kw) FROM customer_events GROUP BY 1 ORDER BY 1"
    )
    assert rows[:, 1].to_list() == ["full", "no_morning_load", "no_morning_load"]
    assert rows[:, 2].abs().max() < 0.2


def test_a_home_keeps_its_morning_load_on_the_second_afternoon_of_events(tmp_path):
    kw = noisy(4) + np.random.default_rng(2).normal(0, 0.3, (4, DAYS, 1))
    kw[:, EVENT + 1] += 1  # The whole day is high, which only its morning shows.
    kw[:, EVENT : EVENT + 2, WINDOW] -= 0.5
    ask = run(tmp_path, kw, EVENTS + "2024-07-18 14:00,2024-07-18 18:00,,\n")
    rows = ask("FROM customer_events WHERE event = '2024-07-18'")
    assert set(rows["fit"]) == {"full"} and rows["impact_kw"].mean() == pytest.approx(0.5, abs=0.05)


def test_weights_scale_impacts_and_variances_add(tmp_path):
    kw, weight = noisy(3), np.array([1.0, 10.0, 50.0])
    kw[:, EVENT, WINDOW] -= np.array([1, 0.5, 0.2])[:, None]
    ask = run(tmp_path, kw, settings=FIXED + 'errors = "summed"', weight=weight, lca=["A", "A", "B"])
    for own, table in (
        ("customer_impacts WHERE hour_ending = 16", "ex_post_hourly"),
        ("customer_events", "ex_post_events"),
    ):
        customers = ask(f"FROM {own} ORDER BY meter_id")
        total = ask(f"FROM {table} WHERE {TOTAL}" + " AND hour_ending = 16" * (table == "ex_post_hourly")).row(
            0, named=True
        )
        assert total["customers"] == 61
        assert total["impact_kw"] == pytest.approx(weight @ customers["impact_kw"].to_numpy() / 61)
        assert total["se_kw"] == pytest.approx(np.linalg.norm(weight * customers["se_kw"].to_numpy()) / 61)
        assert total["p90"] == pytest.approx(total["impact_kw"] + 1.2815516 * total["se_kw"])
    by_size = ask(f"SELECT impact_kw, se_kw FROM attribute_impacts WHERE {TOTAL} AND attribute = 'size_group'")
    assert by_size.row(0) == pytest.approx((total["impact_kw"], total["se_kw"]))


def test_placebo_errors_see_a_shared_shock_that_summed_variances_miss(tmp_path):
    kw = noisy(60)
    kw[..., 10:] += np.random.default_rng(3).normal(0, 0.2, (1, DAYS, 1))
    ask = run(tmp_path, kw)
    assert 0.12 < ask(f"FROM ex_post_events WHERE {TOTAL}")["se_kw"][0] < 0.32
    assert 0.12 < ask(f"FROM attribute_impacts WHERE {TOTAL}")["se_kw"][0] < 0.32
    edit(tmp_path / "study.toml", FIXED, FIXED + 'errors = "summed"\n')
    assert again(tmp_path)(f"FROM ex_post_events WHERE {TOTAL}")["se_kw"][0] < 0.02


@pytest.mark.parametrize(("rule", "total_kw"), [("mean", 6.0), ("zero", 3.0)])
def test_customers_with_too_little_data_are_reported_and_never_blank_a_total(tmp_path, rule, total_kw):
    kw = flat(*[3] * 6)
    kw[:, EVENT, WINDOW] = 2
    kw[2, : EVENT - 9] = kw[2, EVENT + 1 :] = np.nan  # Seven other weekdays.
    kw[3, : EVENT - 1] = kw[3, EVENT + 1 :] = kw[4, EVENT] = kw[5] = np.nan
    settings = f'unestimated = "{rule}"'
    ask = run(tmp_path, kw, settings=settings, program='segments = ["rate"]', rate=["x", "x", "x", "y", "x", "x"])
    fits = ask("FROM customer_events ORDER BY meter_id")["fit"].to_list()
    assert fits == ["full", "full", "few_days", "none", "none", "none"]
    events = ask(f"FROM ex_post_events WHERE {TOTAL} ORDER BY rate")
    assert events["customers"].to_list() == [6, 5, 1]
    assert 1000 * events["impact_mw"][0] == pytest.approx(total_kw) == 1000 * events["impact_mw"][1:].sum()
    assert (
        ask("SELECT impact_kw, reference_kw, se_kw, impact_mw FROM ex_post_hourly").null_count().sum_horizontal()[0]
        == 0
    )
    issues = dict(ask("SELECT kind, rows FROM data_issues").rows())
    assert (issues["customer_not_estimated"], issues["customer_with_few_days"]) == (3, 1)
    assert ask("FROM attrition WHERE reason LIKE 'too few readings%'")["dropped"].to_list() == [3]


def test_an_event_day_without_weather_is_estimated_without_it(tmp_path):
    kw, temp_f = flat(3, 5), TEMP_F.copy()
    kw[:, EVENT, WINDOW] -= 1
    temp_f[:, EVENT] = np.nan
    rows = run(tmp_path, kw, temp_f=temp_f)("FROM customer_events")
    assert rows["fit"].to_list() == ["no_weather"] * 2 and rows["impact_kw"].to_list() == pytest.approx([1, 1])


def test_a_single_comparison_day_still_gives_errors(tmp_path):
    kw = noisy(20)
    kw[:, EVENT, WINDOW] -= 1
    ask = run(tmp_path, kw, settings='[ex_post]\ncomparison_days = ["2024-07-10"]')
    impact_kw, se_kw = ask(f"SELECT impact_kw, se_kw FROM ex_post_events WHERE {TOTAL}").row(0)
    assert impact_kw == pytest.approx(1, abs=0.03) and 0 < se_kw < 0.03
    assert ask("SELECT DISTINCT date::VARCHAR FROM specification_shapes").rows() == [("2024-07-10",)]


def test_responders_are_those_who_reduced_and_chance_gives_its_share(tmp_path):
    kw, days = noisy(300), [EVENT - 14, EVENT, EVENT + 14]
    kw[:100, days, WINDOW] -= 0.5
    events = "start,end\n" + "".join(f"2024-07-{day:02} 14:00,2024-07-{day:02} 18:00\n" for day in (3, 17, 31))
    ask = run(tmp_path, kw, events, program='segments = ["acts"]', acts=["yes"] * 100 + ["no"] * 200)
    _, idle, active = ask("FROM responders WHERE lca = 'All' ORDER BY acts").iter_rows(named=True)
    assert active["reduced_share"] == 1 and active["responder_impact_kw"] == pytest.approx(0.5, abs=0.01)
    assert idle["chance_share"] == 0.05
    assert all(0.01 < idle[name] < 0.11 for name in ("reduced_share", "increased_share", "placebo_share"))


@pytest.mark.parametrize("setting", ["search_by", "report_by"])
def test_a_setting_that_names_no_customer_column_says_so(tmp_path, setting):
    with pytest.raises(InputError, match=f"{setting} names 'feeder', which data/customers.csv lacks"):
        run(tmp_path, flat(1), settings=f'{setting} = ["feeder"]')
