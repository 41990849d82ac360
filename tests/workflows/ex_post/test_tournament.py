import shutil

import polars as pl
import pytest
from support import compute, configure, edit, edit_table, ex_post, query

from negawatt.methods.ex_post.registry import METHODS
from negawatt.simulation import battery
from negawatt.simulation.cpp import PeakPricing, simulate_season, write_study
from negawatt.simulation.trials import Trial
from negawatt.simulation.truth import true_average_event

PLAN = PeakPricing(participants=80, pool=320, years=(2024,), lcas=2, days=45, events=4, segments=())
CLOCK = pl.col("timestamp").dt.convert_time_zone("America/Los_Angeles")
AVERAGE = "FROM ex_post_events WHERE lca = 'All' AND event = 'Average'"


@pytest.fixture(scope="module")
def trial():
    return Trial.of(simulate_season(PLAN))


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("auto") / "study"
    write_study(folder, PLAN)
    ex_post(folder)
    return folder


@pytest.fixture
def study(template, tmp_path):
    return shutil.copytree(template, tmp_path / "study")


def change_readings(study, which, change):
    """`which` picks customers, and `change` is an expression for their `kwh`."""
    ids = pl.read_csv(study / "data/customers.csv", infer_schema=False).filter(which)["meter_id"]
    kwh = pl.when(pl.col("meter_id").cast(pl.String).is_in(ids.implode())).then(change).otherwise("kwh")
    for path in (study / "data/meters").iterdir():
        edit_table(path, lambda rows: rows.with_columns(kwh=kwh))


def on_event_days(study):
    starts = pl.read_csv(study / "data/events.csv", try_parse_dates=True)["start"]
    return CLOCK.dt.date().is_in(starts.dt.date().implode())


def warnings(study):
    return set(query(study, "FROM checks WHERE NOT passed AND lca IS NULL")["name"])


def test_every_candidate_is_stored_with_a_reason_and_the_winner_gives_the_results(template):
    rows = query(template, "FROM tournament")
    assert set(rows["method"]) == {*METHODS, "customer_regression"}
    assert set(rows["distance"].drop_nulls()) == {"euclidean", "mahalanobis", "zscore", "propensity"}
    assert rows.select("bias_pct", "rmse_kw", "reason").null_count().row(0) == (0, 0, 0)
    assert (
        query(template, "SELECT DISTINCT method FROM ex_post_hourly").item() == rows.filter("chosen")["method"].item()
    )
    assert query(template, "FROM tournament_shapes").height == 24 * rows.height
    assert not {"winner_is_unbiased", "same_day_hours_unmoved"} & warnings(template)


def test_the_stages_give_what_the_benchmark_gives_in_memory(template, trial):
    ours = trial.estimate(trial.choose())[0].filter(pl.col("hour_ending").is_null(), lca="All", event="Average")
    for column in ("impact_kw", "se_kw"):
        assert query(template, AVERAGE)[column].item() == pytest.approx(ours[column].item(), rel=0.01)


def test_placebos_are_published_for_each_event_and_comparison_day(template):
    rows = query(template, "FROM placebo_impacts WHERE lca = 'All'")
    assert set(rows.select("event", "date").rows()) == set(
        query(template, "SELECT event, date FROM event_comparison_days").rows()
    )
    assert (rows["held_out_impact_kw"].is_not_null() == rows["is_extreme"]).all()
    by_day = rows.unique("date")["impact_kw"]
    assert abs(by_day.mean()) < 2 * by_day.std() / len(by_day) ** 0.5


def test_a_restated_event_day_leaves_the_other_lca_alone(study):
    change_readings(study, pl.col("lca") == "Greater Fresno", pl.col("kwh") + 0.01 * on_event_days(study))
    computed = {(key.asset, key.lca) for key in ex_post(study).computed}
    assert {("tournament", None), ("event_impacts", "Greater Fresno")} <= computed
    assert not any(lca == "Greater Bay Area" for _, lca in computed)


def test_pre_cooling_leaves_auto_alone_and_is_warned_of_where_a_same_day_term_is_asked_for(study, template):
    before = on_event_days(study) & CLOCK.dt.hour().is_between(11, 13)
    change_readings(study, pl.col("enrolled_on").is_not_null(), pl.col("kwh") + 0.4 * before)
    results = compute(study, "program_impacts")
    assert not warnings(results)
    assert results.sql(AVERAGE)["impact_kw"].item() == pytest.approx(query(template, AVERAGE)["impact_kw"].item())
    configure(study, '[ex_post]\nmethod = "matched_panel"\n[matching]\ndistance = "euclidean"')
    assert "same_day_hours_unmoved" in warnings(compute(study, "program_impacts"))


def test_a_winner_that_is_biased_is_warned_of_and_its_intervals_widen(study, template):
    extreme = query(template, "SELECT DISTINCT date FROM placebo_impacts WHERE is_extreme")["date"]
    hours = CLOCK.dt.date().is_in(extreme.implode()) & CLOCK.dt.hour().is_between(14, 18)
    change_readings(study, pl.col("enrolled_on").is_not_null(), pl.col("kwh") + 0.5 * hours)
    results = compute(study, "program_impacts")
    assert {"winner_is_unbiased", "placebo_bias"} <= warnings(results)
    assert results.sql(AVERAGE)["se_kw"].item() > 0.25


def test_a_fixed_method_chooses_only_the_distance_and_with_that_fixed_too_nothing(study):
    configure(study, '[ex_post]\nmethod = "synthetic_control"\n[matching]\ndistance = "auto"')
    ex_post(study)
    assert query(study, "SELECT method, features, count(*) FROM tournament GROUP BY ALL").rows() == [
        ("synthetic_control", "shape", 4)
    ]
    edit(study / "study.toml", '"auto"', '"zscore"')
    assert not ex_post(study).keys("tournament")
    assert query(study, "FROM tournament").is_empty()


def test_an_lca_with_no_pool_fails_alone(study):
    keep = (pl.col("lca") != "Greater Fresno") | pl.col("enrolled_on").is_not_null()
    edit_table(study / "data/customers.csv", lambda rows: rows.filter(keep))
    failures = ex_post(study, allow_failures=True).failures
    assert [(each.key.asset, each.key.lca, each.details) for each in failures] == [
        ("matched_controls", "Greater Fresno", None)
    ]
    assert set(query(study, "FROM ex_post_events")["lca"]) == {"Greater Bay Area"}


def test_with_no_pool_auto_uses_customer_regressions(study):
    edit_table(study / "data/customers.csv", lambda rows: rows.drop_nulls("enrolled_on"))
    ex_post(study)
    assert query(study, "SELECT candidate, chosen, rmse_kw > 0 FROM tournament").rows() == [
        ("customer_regression", True, True)
    ]
    assert query(study, AVERAGE)["method"].item() == "customer_regression"


def test_granular_profiles_can_be_the_controls(study, template):
    configure(study, "[profiles]\nevent_controls = true\nmin_accounts = 20")
    ex_post(study)
    customers = pl.read_csv(study / "data/customers.csv", infer_schema=False)
    matches = query(study, "FROM matches").join(customers, "meter_id")
    assert matches["control_id"].str.starts_with("profile:").all()
    assert matches["control_id"].str.contains(matches["station_id"], literal=True).all()
    assert query(study, AVERAGE)["method"].item() == "synthetic_control"
    assert query(study, AVERAGE)["impact_kw"].item() == pytest.approx(
        query(template, AVERAGE)["impact_kw"].item(), abs=0.08
    )


def test_published_profiles_stand_in_for_a_pool(study, template):
    customers = pl.read_csv(study / "data/customers.csv", infer_schema=False)
    pool = customers.filter(pl.col("enrolled_on").is_null()).select("meter_id", "lca", profile="station_id")
    readings = pl.read_parquet(study / "data/meters").with_columns(pl.col("meter_id").cast(pl.String))
    means = readings.join(pool, "meter_id").group_by("lca", "profile", "timestamp").agg(kw=pl.col("kwh").mean())
    means.write_parquet(study / "data/profiles.parquet")
    customers.drop_nulls("enrolled_on").write_csv(study / "data/customers.csv")
    ex_post(study)
    found = query(study, AVERAGE).row(0, named=True)
    assert found["method"] == "synthetic_control"
    assert found["p05"] < query(template, AVERAGE)["impact_kw"].item() < found["p95"]


def test_a_caliper_drops_far_controls_and_keeps_every_participant_counted(study, template):
    configure(study, '[ex_post]\nmethod = "did"\n[matching]\ndistance = "euclidean"\ncaliper = 0.35')
    ex_post(study)
    each = query(study, "SELECT count(*) AS controls, sum(weight) AS weight FROM matches GROUP BY meter_id")
    assert each["controls"].min() < 5
    assert each["weight"].to_list() == pytest.approx([5] * each.height)
    dropped = query(study, "SELECT sum(rows) FROM data_issues WHERE kind = 'no_control_within_caliper'").item()
    assert each.height + dropped == query(template, "SELECT count(DISTINCT meter_id) FROM matches").item()
    assert query(study, AVERAGE)["customers"].item() == query(template, AVERAGE)["customers"].item()


def test_an_outage_is_left_out_for_the_customers_that_it_hit(study):
    configure(study, '[ex_post]\nmethod = "did"\n[matching]\ndistance = "euclidean"')
    days = [query(study, f"SELECT min({name})::DATE FROM event_comparison_days").item() for name in ("event", "date")]
    pl.DataFrame({"date": days, "care": "Yes"}).write_csv(study / "data/excluded_days.csv")
    ex_post(study)
    before = query(study, "FROM ex_post_hourly")
    change_readings(study, pl.col("care") == "Yes", pl.col("kwh") * ~CLOCK.dt.date().is_in(days))
    ex_post(study)
    assert query(study, "FROM ex_post_hourly").equals(before)


@pytest.mark.parametrize("load", ["net", "delivered"])
def test_a_battery_program_is_measured_on_either_load_with_days_from_the_system_load(tmp_path, load):
    battery.write_study(tmp_path, battery.BatteryProgram(60, 240, days=45, events=4, load=load))
    configure(tmp_path, '[matching]\ndistance = "euclidean"\nfeatures = "shape"')
    results = compute(tmp_path, "program_impacts")
    truth = true_average_event(pl.read_csv(tmp_path / "true_impacts.csv")).filter(lca="All")["impact_kw"].item()
    impact_kw, se_kw = results.sql(f"{AVERAGE} AND batteries = 'All'").select("impact_kw", "se_kw").row(0)
    assert se_kw < 0.1
    assert impact_kw == pytest.approx(truth, abs=3 * se_kw)
    assert set(results.sql("FROM comparison_days")["reason"]) == {"system load"}
    exporting = results.sql("FROM ex_post_events WHERE reference_kw < 0.01")
    assert exporting["impact_pct"].is_null().all()
    assert exporting.height > 0 or load == "delivered"


def test_with_too_few_days_to_hold_out_the_default_is_used_and_that_is_said(study):
    days = query(study, "SELECT date::VARCHAR AS date FROM comparison_days LIMIT 2")["date"].to_list()
    configure(study, f"[ex_post]\ncomparison_days = {days}")
    ex_post(study)
    chosen = query(study, "FROM tournament WHERE chosen").row(0, named=True)
    assert (chosen["candidate"], chosen["rmse_kw"]) == ("matched_regression, euclidean, shape", None)
    assert "too few" in chosen["reason"]
    assert "winner_is_unbiased" in warnings(study)
    assert query(study, AVERAGE)["impact_kw"].item() > 0
