"""A noiseless study, whose participants save exactly 0.2 kW from 1 July 2024."""

import shutil
from datetime import date

import numpy as np
import polars as pl
import pytest
from support import edit, edit_table, query, refresh

from negawatt.simulation.climate import REGIONS, simulate_weather
from negawatt.simulation.study_files import MeterWriter, start_study, write_weather

DATES = np.arange(np.datetime64("2023-07-01"), np.datetime64("2025-03-01"))
ENROLLED = np.datetime64("2024-07-01")
PARTICIPANTS = ["plain", "weighted", "leaver", "gappy", "solar", "erratic", "car", "far"]
POOL = [f"pool{number}" for number in range(12)]
HOURS_FROM_15_JULY = 170 * 24


def run(folder, **options):
    return refresh(folder, only=["nmec_program_savings", "profile_export"], **options)


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nmec") / "study"
    sections = {"program": {"name": "Exact", "segments": ["care"]}, "profiles": {"min_accounts": 4}, "nmec": {}}
    start_study(folder, sections)
    weather = simulate_weather(np.random.default_rng(0), REGIONS[:1], DATES)
    write_weather(weather, folder / "data/weather/weather.csv")
    ids = pl.Series("meter_id", PARTICIPANTS + POOL)
    kw = np.tile(1 + 0.5 * (np.arange(24) > 16) + 0.01 * weather.temp_f[0], (len(ids), 1, 1))
    after = DATES >= ENROLLED
    kw[:8, after] -= 0.2
    kw[:8, np.isin(DATES, np.array(["2023-08-15", "2024-08-15"], "datetime64[D]")), 15:20] = 0.1
    kw[3, 40:62] = np.nan
    kw[7, -3:] = 0
    kw[5] *= 30 * (np.random.default_rng(1).random((len(DATES), 1)) < 0.2) + 1
    # The first control enrolls elsewhere in 2025, and its load then says nothing of the others'.
    kw[8, -50:] += 5
    battery_kw = np.where(after[:, None] & np.isin(np.arange(24), (19, 20)), 3.0, 0) * np.ones((1, 1, 1))
    with MeterWriter(folder) as meters:
        meters.write(ids, DATES, kw, "delivered")
        meters.write(ids[:1], DATES, battery_kw, "battery")

    def only(**values):
        return ids.replace_strict(values, default=None)

    customers = pl.DataFrame(
        {
            "meter_id": ids,
            "lca": only(far="=Far").fill_null("Near"),
            "station_id": weather.stations[0],
            "enrolled_on": [str(ENROLLED)] * 8 + [None] * 12,
            "left_on": only(leaver="2024-08-01"),
            "weight": only(weighted=3.0),
            "care": only(weighted="Yes").fill_null("No"),
            "solar_installed_on": only(solar="2024-01-10"),
            "vehicle_acquired_on": only(car="2024-07-25"),
        }
    )
    joiner = customers.filter(meter_id="pool0").with_columns(program_year=2025, enrolled_on=pl.lit("2025-01-10"))
    pl.concat([customers, joiner], how="diagonal").write_csv(folder / "data/customers.csv")
    (folder / "data/events.csv").write_text(
        "start,end\n2023-08-15 16:00,2023-08-15 19:00\n2024-08-15 16:00,2024-08-15 19:00\n"
    )
    run(folder)
    return folder


@pytest.fixture
def study(template, tmp_path):
    return shutil.copytree(template, tmp_path / "study")


def test_every_method_finds_the_exact_savings_in_both_years(template):
    found = query(template, "FROM nmec_method_savings WHERE lca = 'Near' AND program_year = 2024")
    hours = 4 * (HOURS_FROM_15_JULY - 5) + 17 * 24 + 10 * 24
    assert found["savings_kwh"].to_list() == pytest.approx([0.2 * hours] * 6, rel=1e-3)
    assert found["net_savings_kwh"].to_list() == pytest.approx([0.85 * 0.2 * hours] * 6, rel=1e-3)
    assert found["customers"].to_list() == [6] * 6
    later = query(template, "FROM nmec_savings WHERE lca = 'Near' AND care = 'No' AND period = '2025-02'")
    assert later.select("program_year", "customers").rows() == [(2025, 2)]
    assert later["normalized_savings_kwh"].item() is None
    plain = query(template, "FROM nmec_customers WHERE meter_id = 'plain' AND program_year = 2025")
    assert plain["savings_kwh"].item() == pytest.approx(0.2 * 59 * 24, rel=1e-3)


def test_screens_and_periods_are_on_record(template):
    found = query(template, "FROM nmec_customers WHERE program_year = 2024")
    assert dict(found.drop_nulls("dropped_for").select("meter_id", "dropped_for").rows()) == {
        "gappy": "too few baseline readings",
        "solar": "new solar, battery or vehicle",
        "erratic": "baseline CV(RMSE) too high",
    }
    periods = found.filter(meter_id="leaver").select("baseline_from", "reporting_from", "reporting_to").row(0)
    assert periods == (date(2023, 7, 2), date(2024, 7, 15), date(2024, 7, 31))
    steps = "analysis = 'nmec' AND role = 'participant' AND lca = 'Near' AND program_year = 2024 ORDER BY step"
    assert query(template, f"FROM attrition WHERE {steps}")["remaining"].to_list() == [7, 7, 6, 5, 4, 4, 4]


def test_hours_peaks_months_and_groups_add_up(template):
    def total(sql):
        return query(template, f"SELECT sum({sql} AND program_year = 2024").item()

    whole = "lca = 'All' AND care = 'All'"
    year = total(f"savings_kwh) FROM nmec_savings WHERE {whole} AND period = 'All'")
    parts = [
        f"savings_kwh) FROM nmec_savings WHERE {whole} AND period != 'All'",
        "savings_kwh) FROM nmec_savings WHERE lca != 'All' AND care != 'All' AND period = 'All'",
        f"savings_kwh) FROM nmec_peak_savings WHERE {whole} AND period = 'All' AND time_of_use != 'Net peak'",
        f"1000 * savings_mw) FROM nmec_hourly WHERE {whole}",
    ]
    assert [total(part) for part in parts] == pytest.approx([year] * 4, rel=1e-9)
    september = "care = 'Yes' AND lca = 'Near' AND period = '2024-09' AND time_of_use = 'Net peak'"
    assert total(f"savings_kwh) FROM nmec_peak_savings WHERE {september}") == pytest.approx(3 * 0.2 * 20 * 2, rel=5e-3)
    event_day = query(template, f"FROM nmec_hourly WHERE {whole} AND date = '2024-08-15'")
    assert set(range(1, 25)) - set(event_day["hour_ending"]) == {16, 17, 18, 19, 20}


def test_an_lca_with_no_pool_uses_a_method_that_needs_none(template):
    found = dict(query(template, "SELECT DISTINCT lca, method FROM nmec_savings WHERE program_year = 2024").rows())
    assert found["=Far"] in ("towt", "caltrack") and found["Near"] not in ("towt", "caltrack")
    assert set(found["All"].split(" + ")) == {found["=Far"], found["Near"]}
    warned = query(template, "FROM checks WHERE name = 'savings_have_controls' AND NOT passed AND program_year = 2024")
    assert set(warned["lca"]) == {"=Far", None}
    assert "other_nmec_method" in query(template, "FROM data_issues")["kind"]


def test_a_meter_that_reads_zero_for_days_is_reported(template):
    found = query(template, "SELECT rows, example FROM data_issues WHERE kind = 'reporting_day_of_zeros'")
    assert found.rows() == [(3, "far")]


def test_a_member_who_enrolls_leaves_no_trace_in_the_profile(template):
    names = query(template, "SELECT DISTINCT profile FROM granular_profiles")["profile"]
    assert names.str.starts_with("2023 / ").all()
    gaps = """SELECT max(abs(p.kw - m.kwh)), min(customers), count(*) FROM granular_profiles p JOIN meter_hours m
        ON m.timestamp = p.timestamp AT TIME ZONE 'America/Los_Angeles'
        WHERE meter_id = 'pool5' AND program_year = 2025"""
    assert query(template, gaps).row(0) == (pytest.approx(0, abs=1e-6), 6, 59 * 24)


def test_exported_profiles_replace_the_pool(template, study):
    exported = study / "reports/2025/granular_profiles.csv"
    assert "pool" not in exported.read_text()
    shutil.copy(exported, study / "data/profiles.csv")
    edit_table(study / "data/customers.csv", lambda rows: rows.filter(pl.col("meter_id").is_in(PARTICIPANTS)))
    run(study)
    sql = (
        "FROM nmec_method_savings WHERE lca = 'Near' AND program_year = 2024 AND method LIKE '%profile' ORDER BY method"
    )
    assert query(study, sql)["savings_kwh"].to_list() == query(template, sql)["savings_kwh"].to_list() != []


def test_a_named_method_without_controls_fails_only_that_lca(study):
    edit(study / "study.toml", "[nmec]", '[nmec]\nmethod = "matched_did"\ndropouts = "exclude"')
    failures = run(study, allow_failures=True).failures
    assert {each.key.lca for each in failures} == {"=Far"}
    assert all("matched_did can measure no participant" in each.message and not each.details for each in failures)
    found = query(study, "FROM nmec_savings WHERE program_year = 2024 AND period = 'All' AND care = 'All'")
    assert found.select("lca", "method", "customers").rows() == [("Near", "matched_did", 5)]


def test_battery_data_needs_no_events_file_and_too_small_a_pool_gives_no_profile(study):
    edit(
        study / "study.toml", "[nmec]", '[nmec]\nmethod = "towt"\nuncontrolled_load = "battery"\nzero_readings = "gap"'
    )
    edit(study / "study.toml", "min_accounts = 4", "min_accounts = 13")
    (study / "data/events.csv").unlink()
    run(study)
    found = query(study, "FROM nmec_savings WHERE lca = 'All' AND care = 'All' AND period = '2024-10'")
    assert found.select("customers", "savings_kwh", "fsu").row(0) == (1, pytest.approx(31 * 2 * 3.0), None)
    assert query(study, "FROM granular_profiles").is_empty()
    assert not list(study.glob("reports/*/granular_profiles.csv"))


def test_profiles_that_lose_their_accounts_are_defined_again_with_their_history(study):
    closed = pl.when(pl.col("meter_id").is_in(POOL[:6])).then(pl.lit("2025-01-01"))
    newcomer = pl.col("meter_id").is_in(POOL[6:])

    def replace_the_pool(rows):
        rows = rows.filter(pl.col("program_year").is_null()).with_columns(left_on=closed)
        elsewhere = rows.filter(newcomer).with_columns(program_year=pl.lit("2023"), lca=pl.lit("Away"))
        return pl.concat([rows, elsewhere])

    edit_table(study / "data/customers.csv", replace_the_pool)
    edit(study / "study.toml", "min_accounts = 4", "min_accounts = 4\nbuild = true")
    edit(study / "study.toml", "[nmec]", "")
    refresh(study, only=["profile_export"])
    exported = pl.read_csv(study / "reports/2025/granular_profiles.csv").filter(lca="Near")
    assert exported["profile"].str.head(4).unique().to_list() == ["2025"]
    assert (exported["timestamp"].min(), exported["customers"].min()) == ("2023-07-01 00:00", 6)


def test_a_new_month_adds_its_savings_and_leaves_the_others_alone(template, study):
    (study / "data/meters/2025-02.parquet").unlink()
    computed = run(study).computed
    assert {key.year for key in computed if key.asset.startswith(("nmec", "granular"))} == {2025}
    sql = (
        "SELECT period, savings_kwh FROM nmec_savings WHERE lca = 'All' AND care = 'Yes' AND period != 'All' ORDER BY 1"
    )
    before, after = query(study, sql), query(template, sql)
    assert after["period"].to_list() == [*before["period"], "2025-02"]
    assert after["savings_kwh"].to_list()[:-1] == pytest.approx(before["savings_kwh"].to_list(), rel=1e-3)
