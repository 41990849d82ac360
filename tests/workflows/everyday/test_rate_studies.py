"""A noiseless rate: on weekdays, customers use 0.2 kW less from 4 to 9 pm, and 0.25 kW more in the next two hours."""

import shutil

import numpy as np
import openpyxl
import polars as pl
import pytest
from support import compute, configure, edit, edit_table, query, refresh

from negawatt.clock import is_weekend_type
from negawatt.errors import InputError
from negawatt.simulation.climate import REGIONS, simulate_weather
from negawatt.simulation.study_files import MeterWriter, start_study, write_weather

DATES = np.arange(np.datetime64("2024-06-01"), np.datetime64("2025-09-01"))
MOVES = ["2025-06-01"] * 4 + ["2025-07-01"] * 3 + ["2025-07-17"] + [None] * 12
WHOLE = "lca = 'All' AND care = 'All'"
RATE = """[rate]
periods = [{ name = "Peak", hours = [16, 21], days = "weekdays", usd_per_kwh = 0.5 }]
other_usd_per_kwh = 0.2
old_usd_per_kwh = 0.3
"""


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rate") / "study"
    start_study(folder, {"program": {"name": "Exact", "segments": ["care"]}, "ex_ante": {"months": [7]}})
    configure(folder, RATE)
    weather = simulate_weather(np.random.default_rng(0), REGIONS[:1], DATES)
    write_weather(weather, folder / "data/weather/weather.csv")
    customers = pl.DataFrame(
        {
            "meter_id": [f"m{number:02}" for number in range(20)],
            "lca": ["East", "West"] * 10,
            "station_id": weather.stations[0],
            "enrolled_on": MOVES,
            "left_on": ["2025-08-01"] + [None] * 19,
            "care": ["Yes", "Yes", "No", "No"] * 5,
        }
    )
    customers.write_csv(folder / "data/customers.csv")
    joined, left = (customers[name].str.to_date().to_numpy()[:, None] for name in ("enrolled_on", "left_on"))
    responds = (joined <= DATES) & ~(left <= DATES) & ~is_weekend_type(DATES, "US")
    # Participants are larger than any control, and everyone uses a tenth more in 2025.
    kw = np.where(np.arange(20) < 8, 2.0, 1.0)[:, None] * np.where(np.datetime64("2025") <= DATES, 1.1, 1)
    kw = kw[..., None] - responds[..., None] * np.array([0] * 16 + [0.2] * 5 + [-0.25] * 2 + [0])
    with MeterWriter(folder) as meters:
        meters.write(customers["meter_id"], DATES, kw)
    scenario = "".join(f"1-in-2,Monthly peak,7,{hour},{weather.stations[0]},75\n" for hour in range(1, 25))
    (folder / "data/scenario_weather.csv").write_text(
        f"scenario,day_type,month,hour_ending,station_id,temp_f\n{scenario}"
    )
    (folder / "data/enrollment_forecast.csv").write_text(
        "year,month,lca,customers\n2026,7,East,3000\n2026,7,West,2000\n"
    )
    return folder


@pytest.fixture
def folder(template, tmp_path):
    return shutil.copytree(template, tmp_path / "study")


@pytest.fixture(scope="module")
def study(template, tmp_path_factory):
    folder = shutil.copytree(template, tmp_path_factory.mktemp("run") / "study")
    configure(folder, "[reports]\nmin_customers = 5\nword = false")
    refresh(folder)
    return folder


def test_every_hour_of_every_group_has_the_true_impact_despite_the_trend(study):
    hours = query(study, "FROM rate_impacts")
    hour, is_weekday = pl.col("hour_ending"), pl.col("day_type") != "Average weekend"
    true_kw = is_weekday * (0.2 * hour.is_between(17, 21) - 0.25 * hour.is_between(22, 23))
    np.testing.assert_allclose(hours["impact_kw"], hours.select(true_kw).to_series(), atol=1e-5)
    np.testing.assert_allclose(hours["reference_kw"], 2.2, atol=1e-5)
    assert hours.select(((pl.col("period") == "Peak") == (is_weekday & hour.is_between(17, 21))).all()).item()
    assert query(study, "FROM checks WHERE NOT passed AND asset LIKE 'rate%'").is_empty()


def test_customers_count_for_the_days_that_they_were_on_the_rate(study):
    sql = f"SELECT DISTINCT month, customers, meters FROM rate_impacts WHERE {WHOLE} AND day_type = 'Average weekday'"
    assert sorted(query(study, sql).rows()) == [(6, 4, 4), (7, 7 + 11 / 22, 7), (8, 7, 7)]


def test_energy_and_bills_agree_with_a_hand_calculation(study):
    august = f"WHERE {WHOLE} AND months = '2025-08'"
    energy = query(study, f"SELECT peak_savings_kwh, shifted_kwh, savings_kwh FROM rate_energy {august}").row(0)
    assert energy == pytest.approx((7 * 21, 7 * 21 / 2, 7 * 21 / 2), rel=1e-4)
    bills = query(study, f"FROM rate_bills {august}").row(0, named=True)
    peak_hours, hours = 21 * 5, 31 * 24
    assert bills["old_bill_usd"] == pytest.approx(2.2 * hours * 0.3, rel=1e-4)
    assert bills["rate_change_usd"] == pytest.approx(2.2 * (0.2 * peak_hours - 0.1 * (hours - peak_hours)), rel=1e-4)
    assert bills["response_change_usd"] == pytest.approx(21 * (0.5 * 0.2 - 1 * 0.5), rel=1e-4)
    assert (bills["rate_gain_pct"], bills["gain_pct"], bills["lose_pct"]) == (100, 100, 0)


def test_the_forecast_scales_the_impact_by_enrollment(study):
    days = query(study, f"SELECT scenario, day_type, impact_mw FROM everyday_forecast WHERE {WHOLE} ORDER BY 1")
    assert days.drop("impact_mw").rows() == [("1-in-2", "Monthly peak"), ("Observed", "Average weekday")]
    np.testing.assert_allclose(days["impact_mw"], 1.0, rtol=1e-4)
    late = query(study, f"SELECT impact_mw FROM ex_ante_hourly WHERE {WHOLE} AND hour_ending = 22")
    np.testing.assert_allclose(late["impact_mw"], [-1.25] * 4, rtol=1e-4)


def test_the_workbooks_and_report_show_the_results(study):
    reports = study / "reports/2025"
    table = openpyxl.load_workbook(reports / "everyday_forecast_table_generator.xlsx", data_only=True)["Table"]
    (window,) = (row for row in table.iter_rows(min_col=4, values_only=True) if row[0] == "Resource adequacy hours")
    assert window[1:4] == pytest.approx((11, 10, 1), rel=1e-4)
    assert "used 0.200 kW less each" in (reports / "report.html").read_text()


def test_every_day_of_the_rates_workbook_has_its_own_hours(study):
    book = openpyxl.load_workbook(study / "reports/2025/rate_table_generator.xlsx", data_only=True, read_only=True)
    (_, *index), (header, *shapes) = (list(book[name].values) for name in ("Index", "Shapes"))
    shown = [(customers, shapes[int(row) - 2][header.index("temp_f_18")]) for _, customers, row in index]
    stored = query(study, "SELECT customers, temp_f FROM rate_impacts WHERE hour_ending = 18").rows()
    np.testing.assert_allclose(sorted(np.round(shown, 4).tolist()), sorted(np.round(stored, 4).tolist()), atol=2e-4)


def test_the_public_version_has_no_group_no_thin_month_and_no_total_that_would_reveal_one(study):
    public = study / "reports/2025/public"
    hours, periods = (pl.read_csv(public / f"tables/{name}.csv") for name in ("rate_impacts", "rate_periods"))
    assert set(hours.select("lca", "care", "month").rows()) == {("All", "All", 7), ("All", "All", 8)}
    assert set(periods["months"]) == {"2025-07", "2025-08"}
    assert not [*public.rglob("everyday_forecast*")]


def test_too_little_data_from_before_the_move_is_refused(folder):
    for path in [*folder.glob("data/meters/2024*"), *folder.glob("data/meters/2025-0[1-4]*")]:
        path.unlink()
    with pytest.raises(InputError, match="8 have too little data from before the move"):
        compute(folder, "rate_program_impacts")


def test_half_a_year_before_the_move_is_used_with_a_warning(folder):
    for path in folder.glob("data/meters/2024*"):
        path.unlink()
    results = compute(folder, "rate_program_impacts")
    assert (
        results.sql("SELECT DISTINCT name FROM checks WHERE NOT passed AND asset LIKE 'rate%'").item()
        == "rate_has_a_year_before"
    )
    peak = results.sql("SELECT impact_kw FROM rate_impacts WHERE period = 'Peak'")
    np.testing.assert_allclose(peak["impact_kw"], 0.2, atol=1e-5)


def test_a_control_group_drawn_by_lot_needs_no_year_before(folder):
    for path in [*folder.glob("data/meters/2024*"), *folder.glob("data/meters/2025-0[1-5]*")]:
        path.unlink()
    lot = pl.when(pl.col("enrolled_on").is_null()).then(pl.lit("Control")).otherwise(pl.lit("Rate"))
    edit_table(folder / "data/customers.csv", lambda rows: rows.with_columns(lot=lot, lca=pl.lit("East")))
    edit(folder / "study.toml", "[rate]", '[ex_post]\nrandomized_by = "lot"\n[rate]')
    sql = f"SELECT impact_kw FROM rate_impacts WHERE {WHOLE} AND month = 8 AND hour_ending = 18 AND period = 'Peak'"
    # The lots' means are 2.2 - 0.2 x 7/8 and 1.1, and seven of the eight are on the rate.
    np.testing.assert_allclose(compute(folder, "rate_program_impacts").sql(sql)["impact_kw"], 0.2 - 1.1 * 8 / 7)


def test_event_days_are_left_out_of_the_rate_and_an_nmec_program_is_forecast_alike(folder):
    (folder / "data/events.csv").write_text("start,end\n2025-07-22 16:00,2025-07-22 21:00\n")
    in_event = pl.col("timestamp").dt.convert_time_zone("America/Los_Angeles").dt.date() == pl.date(2025, 7, 22)
    cut = pl.col("kwh") - 0.9 * (in_event & (pl.col("meter_id").cast(pl.String) < "m08"))
    edit_table(folder / "data/meters/2025-07.parquet", lambda rows: rows.with_columns(cut))
    configure(folder, '[nmec]\nmethod = "towt"\nblackout_days_after = 0')
    results = compute(folder, "everyday_forecast")
    peak = results.sql("SELECT impact_kw FROM rate_impacts WHERE period = 'Peak'")
    np.testing.assert_allclose(peak["impact_kw"], 0.2, atol=1e-5)
    hours = f"FROM everyday_forecast_hourly WHERE {WHOLE} AND scenario = '1-in-2'"
    shifts = results.sql(f"SELECT analysis, max(impact_mw) - min(impact_mw) {hours} GROUP BY 1")
    assert dict(shifts.rows()) == pytest.approx({"rate": 0.45 * 5, "nmec": 0.45 * 5}, rel=0.05)
