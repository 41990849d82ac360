import numpy as np
import polars as pl
import pytest
from support import cli, long_form, write_study

FIRST_DAY, YEARS = np.datetime64("2000-01-01"), 11


@pytest.fixture
def study(tmp_path):
    customers = pl.DataFrame({"meter_id": [*"abcd"], "lca": [*"AAAB"], "station_id": "x", "enrolled_on": "2020-01-01"})
    day = np.ones((1, 1, 24))
    readings, weather = (
        long_form("meter_id", ["a"], "2024-07-01", day, "kwh"),
        long_form("station_id", ["x"], "2024-07-01", 70 * day, "temp_f"),
    )
    settings = "[ex_ante]\nmonths = [1, 7]\n[ex_ante.adoption]\ncapacity_mw = 7\ngrowth = 0\nattrition = 0.25"
    return write_study(tmp_path / "study", customers, readings, weather, "start,end\n", settings)


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Each month's third Wednesday is its extreme, by 10 degrees and one more each year. Sundays are worse."""
    dates = np.arange(FIRST_DAY, np.datetime64(f"{2000 + YEARS}-01-01"))
    months = dates.astype("datetime64[M]")
    sign = np.where(months.astype(int) % 12 == 0, -1, 1)
    is_peak = dates == np.busday_offset(months, 2, "forward", "Wed")
    excess = is_peak * (10 + dates.astype("datetime64[Y]").astype(int) - 30) + 25 * np.is_busday(dates, "Sun")
    temp_f = (55 + sign * (15 + excess))[None, :, None] + np.linspace(-11.5, 11.5, 24)
    folder = tmp_path_factory.mktemp("history")
    long_form("station_id", ["x"], FIRST_DAY, temp_f, "temp_f").write_parquet(folder / "x.parquet")
    thursdays = np.is_busday(dates, "Thu")[None, :, None] * np.ones(24) + 1
    long_form("id", ["grid"], FIRST_DAY, thursdays, "mw").drop("id").write_parquet(folder / ".load.parquet")
    return folder


def test_scenario_weather_takes_the_median_and_ninth_decile_of_peak_weekdays(study, history):
    assert cli("scenario-weather", study, "--history", history) == 0
    by_load = ("--system-load", history / ".load.parquet", "--name", "Grid", "--append")
    assert cli("scenario-weather", study, "--history", history, *by_load) == 0
    rows = pl.read_csv(study / "scenario_weather.csv")
    mean_f = {key[:3]: key[3] for key in rows.group_by("scenario", "day_type", "month").agg(pl.mean("temp_f")).rows()}
    assert [mean_f[f"Utility 1-in-{n}", "Monthly peak", 7] for n in (2, 10)] == pytest.approx([85, 89])
    assert [mean_f[f"Utility 1-in-{n}", "Monthly peak", 1] for n in (2, 10)] == pytest.approx([25, 21])
    assert mean_f["Utility 1-in-2", "Typical event", 7] == pytest.approx(85)
    assert mean_f["Grid 1-in-10", "Monthly peak", 7] == pytest.approx(70)
    assert rows["temp_f"].head(24).diff().drop_nulls().to_list() == pytest.approx([1] * 23)


def test_scenario_weather_refuses_a_short_history_and_never_writes_over_anything(study, history, capsys):
    assert cli("scenario-weather", study) == 2
    assert "fewer than 5 years" in capsys.readouterr().err
    (study / "scenario_weather.csv").write_text("mine")
    assert cli("scenario-weather", study, "--history", history) == 2
    assert cli("scenario-weather", study, "--history", history, "--out", study / "data/new.csv") == 2
    assert (study / "scenario_weather.csv").read_text() == "mine"
    assert not (study / "data/new.csv").exists()


def test_the_adoption_forecast_grows_from_todays_customers_to_the_ceiling(study):
    assert cli("adoption-forecast", study, "--first-year", 2025, "--years", 3) == 0
    august = pl.read_csv(study / "enrollment_forecast.csv").filter(month=8, lca="B")
    assert august["customers"].to_list() == pytest.approx([63 / 4, (63 * 0.75 + 60) / 4, 120 / 4], abs=0.06)
