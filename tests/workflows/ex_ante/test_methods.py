"""The percent, firm service level and derate methods, on loads whose answers can be worked by hand."""

import shutil
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from support import compute, edit, edit_table, long_form, query, refresh, write_study

DAYS, EVENTS = 70, (22, 29, 43, 50)
FIRST_DAY = datetime(2024, 6, 3)
EVENT_HOURS = slice(13, 17)


def build(folder, customers, base_kw, event_kw, settings, per_degree=0.0):
    """Load is `base_kw x (1 + per_degree x degrees above 65)`, which `event_kw(meter, event, kw)` changes."""
    rng = np.random.default_rng(0)
    temp_f = (80 + rng.normal(0, 4, (2, DAYS, 1)) + rng.normal(0, 2, (2, DAYS, 24))).round(1)
    station = (customers["station_id"] == "hot").to_numpy().astype(int)
    kw = np.array(base_kw, float)[:, None, None] * (1 + per_degree * (temp_f[station] - 65).clip(0))
    for meter, (event, day) in ((meter, each) for meter in range(len(kw)) for each in enumerate(EVENTS)):
        event_kw(meter, event, kw[meter, day])
    days = [FIRST_DAY + timedelta(day) for day in EVENTS]
    write_study(
        folder,
        customers,
        long_form("meter_id", customers["meter_id"], FIRST_DAY, kw, "kwh"),
        long_form("station_id", ["mild", "hot"], FIRST_DAY, temp_f, "temp_f"),
        "start,end\n" + "".join(f"{day:%Y-%m-%d} 13:00,{day:%Y-%m-%d} 17:00\n" for day in days),
        f'[ex_post]\nmethod = "customer_regression"\n[ex_ante]\nevent_window = "past"\n{settings}',
    )
    rows = [
        ("S", "Monthly peak", month, name, hour, degrees + 10 * (14 <= hour <= 21))
        for month in (4, 7)
        for name, degrees in (("mild", 75), ("hot", 85))
        for hour in range(1, 25)
    ]
    header = ["scenario", "day_type", "month", "station_id", "hour_ending", "temp_f"]
    pl.DataFrame(rows, header, orient="row").write_csv(folder / "data/scenario_weather.csv")
    forecast = "".join(f"2025,{month},{lca},1000\n" for month in (4, 7) for lca in customers["lca"].unique().sort())
    (folder / "data/enrollment_forecast.csv").write_text(f"year,month,lca,customers\n{forecast}")
    return folder


def roster(stations, **columns):
    meter_ids = [f"m{number}" for number in range(len(stations))]
    return pl.DataFrame(
        {"meter_id": meter_ids, "lca": "A", "station_id": stations, "enrolled_on": "2020-01-01", **columns}
    )


def forecast(folder, *column_and_month, lca="All", **where):
    refresh(folder, only=["ex_ante_totals" if lca == "All" else "ex_ante_impacts"])
    return by_hour(folder, *column_and_month, lca=lca, **where)


def by_hour(folder, column="impact_kw", month=7, lca="All", level="program"):
    """The forecast of the last run, by hour ending."""
    where = f"month = {month} AND lca = '{lca}' AND level = '{level}'"
    return dict(query(folder, f"SELECT hour_ending, {column} FROM ex_ante_hourly WHERE {where}").rows())


@pytest.fixture(scope="module")
def homes_template(tmp_path_factory):
    """Three homes at the mild station and one at the hot. Events cut 30%, 20%, 20% and 10%, and 5% comes back."""

    def cut(meter, event, kw):
        kw[13:18] *= [0.7, 0.8, 0.8, 0.9, 1.05]

    customers = roster(["mild", "mild", "mild", "hot"], programs=[None, None, "Test", "Test;AC"])
    folder = build(tmp_path_factory.mktemp("homes") / "study", customers, [1] * 4, cut, 'method = "percent"', 0.04)
    forecast(folder)
    return folder


@pytest.fixture
def homes(homes_template, tmp_path):
    return shutil.copytree(homes_template, tmp_path / "study")


AFTERNOON_KW = 1 + 0.04 * (0.75 * 20 + 0.25 * 30)


def test_stations_are_weighted_by_enrollment_and_what_lies_outside_the_data_is_flagged(homes_template):
    assert by_hour(homes_template, "temp_f")[15] == pytest.approx(0.75 * 85 + 0.25 * 95)
    assert by_hour(homes_template, "reference_kw")[15] == pytest.approx(AFTERNOON_KW, rel=1e-4)
    outside = by_hour(homes_template, "temp_outside_data")
    assert (outside[3], outside[15]) == (False, True)
    for flag in ("month_outside_data", "month_without_events"):
        assert [by_hour(homes_template, flag, month)[1] for month in (4, 7)] == [True, False]


def test_percent_impacts_move_to_each_months_ra_window_by_default(homes):
    edit(homes / "study.toml", 'event_window = "past"', "")
    for month, first in ((7, 17), (4, 18)):
        share = forecast(homes, "impact_kw / reference_kw", month)
        expected = [0, 0.3, 0.2, 0.2, 0.2, 0.1, -0.05, 0]
        assert [share[hour] for hour in range(first - 1, first + 7)] == pytest.approx(expected, abs=0.01)


def test_the_elasticity_ratio_scales_percent_impacts(homes):
    plain = by_hour(homes, month=4)[15]
    seasons = "[{constant = -0.1}, {months = [4], constant = -0.01, per_degree = -0.002, per_saturation = -0.02}]"
    edit(homes / "study.toml", "[ex_ante]", f"[ex_ante]\nac_saturation = 0.5\nelasticities = {seasons}")
    # Four of the twenty other hours are as hot as the event's, which exceed the rest by 10 degrees.
    assert forecast(homes, month=4)[15] / plain == pytest.approx((0.01 + 0.002 * 8 + 0.01) / 0.1)


def test_derated_batteries_cover_their_share_of_the_window_and_no_more_than_they_hold(homes):
    edit(homes / "study.toml", 'method = "percent"', 'method = "derate"\nderate = 0.4\nderate_se = 0.1')
    kw = forecast(homes)
    assert [kw[hour] for hour in range(13, 19)] == pytest.approx([0, *[0.4 * AFTERNOON_KW] * 4, 0], rel=1e-4)
    assert by_hour(homes, "se_kw")[15] == pytest.approx(0.1 * AFTERNOON_KW, rel=1e-3)
    edit(homes / "study.toml", "derate_se = 0.1", "battery_kwh = 6")
    assert forecast(homes)[15] == pytest.approx(0.4 * 6 / 4)


def test_derated_batteries_cover_delivered_load_whatever_other_homes_export(homes):
    edit(homes / "study.toml", 'method = "percent"', 'method = "derate"\n[meters]\nload = "net"')
    exports = long_form("meter_id", ["m0"], FIRST_DAY, np.full((1, DAYS, 24), 9.0), "kwh")
    exports.with_columns(channel=pl.lit("received")).write_parquet(homes / "data/meters/exports.parquet")
    assert forecast(homes)[15] == pytest.approx(0.5 * AFTERNOON_KW, rel=1e-4)


def test_a_derate_can_take_its_reference_load_from_everyone_in_the_customers_file(homes):
    edit(homes / "data/customers.csv", "hot,2020-01-01", "hot,")
    for population, load_kw in (("participants", 1 + 0.04 * 20), ("everyone", AFTERNOON_KW)):
        results = compute(
            homes, "ex_ante_totals", only=["ex_ante_totals"], method="derate", reference_population=population
        )
        assert by_hour(results)[15] == pytest.approx(0.5 * load_kw, rel=1e-4)


def test_customers_of_another_program_keep_their_share_in_its_months(homes):
    edit(homes / "study.toml", '"percent"', '"derate"\nderate = 1\ndual_kept_share = 0.2\ndual_months = [7]')
    hot_home_kw = 0.25 * (1 + 0.04 * 30)
    assert forecast(homes, level="portfolio")[15] == pytest.approx(AFTERNOON_KW - 0.8 * hot_home_kw, rel=1e-4)
    assert by_hour(homes, month=4, level="portfolio") == by_hour(homes, month=4)


def test_an_lca_that_enrolls_no_one_in_a_month_has_no_rows_for_it(homes):
    edit(homes / "data/enrollment_forecast.csv", "2025,4,A,1000", "2025,4,A,0")
    assert forecast(homes, month=4, lca="A") == {}
    assert len(by_hour(homes, lca="A")) == 24


def test_the_other_lca_is_fitted_with_its_stations_lcas_and_reported_as_itself(tmp_path):
    def cut(meter, event, kw):
        kw[EVENT_HOURS] -= [0.2, 0.6, 0.2, 0.6, 0.6, 0.6][meter]

    customers = roster(["mild", "hot", "mild", "hot", "hot", "hot"]).with_columns(
        lca=pl.Series(["A", "B", *["Other"] * 4])
    )
    folder = build(tmp_path, customers, [2] * 6, cut, 'pooling = "fixed"')
    assert forecast(folder, lca="Other")[15] == pytest.approx(0.25 * 0.2 + 0.75 * 0.6, abs=1e-4)
    terms = query(folder, "SELECT term FROM ex_ante_coefficients")["term"]
    assert terms.str.contains("lca=A").any()
    assert not terms.str.contains("Other").any()


@pytest.fixture(scope="module")
def firms_template(tmp_path_factory):
    """m0 improves, m1 has never been asked for anything, m2 left, and m3 is about to change its FSL."""

    def interrupt(meter, event, kw):
        kw[EVENT_HOURS] = [[900, 800, 700, 280][event], 50, 0, 300][meter]
        kw[17] -= 90 * (meter == 0)

    customers = roster(
        ["mild"] * 4,
        fsl_kw=[100, 60, 0, 100],
        next_fsl_kw=[None, None, None, 200],
        left_on=[None, None, "2024-10-01", None],
    )
    folder = tmp_path_factory.mktemp("firms") / "study"
    forecast(build(folder, customers, [1000, 50, 5000, 400], interrupt, 'method = "firm_service_level"'))
    return folder


def test_each_firm_takes_its_latest_rate_else_the_average_and_all_of_a_new_fsl(firms_template):
    rows = query(firms_template, "SELECT meter_id, size_group, basis, round(achievement, 4) FROM ex_ante_achievement")
    assert rows.rows() == [
        ("m0", "Large", "2024-07-23", 0.8),
        ("m1", "Medium", "average", round((720 + 100) / (900 + 300), 4)),
        ("m3", "Large", "changed FSL", 1.0),
    ]
    kw = by_hour(firms_template)
    assert [kw[hour] for hour in (13, 14, 17, 18, 19)] == pytest.approx([0, 920 / 3, 920 / 3, 30, 0], abs=0.01)


def test_firms_are_scaled_by_size_group(firms_template, tmp_path):
    folder = shutil.copytree(firms_template, tmp_path / "study")
    sizes = pl.DataFrame({"size_group": ["Large", "Medium"], "customers": [10, 990]})
    edit_table(folder / "data/enrollment_forecast.csv", lambda rows: rows.drop("customers").join(sizes, how="cross"))
    assert forecast(folder, "impact_mw")[15] == pytest.approx(10 * 460 / 1000, abs=1e-4)


def test_a_year_without_events_leans_on_the_year_before_with_its_own_loads(firms_template, tmp_path):
    folder = shutil.copytree(firms_template, tmp_path / "study")
    ones, first_day = np.ones((4, DAYS, 24)), FIRST_DAY + timedelta(364)
    readings = long_form("meter_id", ["m0", "m1", "m2", "m3"], first_day, 600 * ones, "kwh")
    readings.write_parquet(folder / "data/meters/2025.parquet")
    long_form("station_id", ["mild"], first_day, 80 * ones[:1], "temp_f").write_csv(folder / "data/weather/2025.csv")
    refresh(folder, only=["ex_ante_reconciliation"])
    july = query(folder, "FROM ex_ante_summary").filter(program_year=2025, month=7, level="program")
    assert july["event_impact_kw"].item() == pytest.approx((0.8 * 500 + 820 / 1200 * 540 + 400) / 3, rel=1e-4)
