import polars as pl
import pytest
from support import compute

from negawatt.simulation.nmec import TRUE_SAVINGS_FILE, Retrofit, write_study

PLAN = Retrofit(participants=150, pool=650, lcas=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("retrofit") / "study"
    write_study(folder, PLAN)
    return folder


@pytest.fixture(scope="module")
def study(folder):
    return compute(folder, "nmec_impacts")


@pytest.fixture(scope="module")
def truth(folder):
    return pl.read_csv(folder / TRUE_SAVINGS_FILE).filter(lca="All", period="All").row(0, named=True)


def savings_kwh(study, method):
    return study.sql(f"SELECT savings_kwh FROM nmec_method_savings WHERE lca = 'All' AND method = '{method}'").item()


@pytest.mark.parametrize("method", ["caltrack_profile", "towt_profile", "matched_did", "caltrack_matched"])
def test_controlled_methods_recover_the_savings(study, truth, method):
    assert savings_kwh(study, method) == pytest.approx(truth["savings_kwh"], rel=0.05)


@pytest.mark.parametrize("method", ["towt", "caltrack"])
def test_uncontrolled_methods_lose_the_populations_rise(study, truth, method):
    rise_kwh = truth["counterfactual_kwh"] * PLAN.shift / (1 + PLAN.shift)
    assert truth["savings_kwh"] - savings_kwh(study, method) == pytest.approx(rise_kwh, rel=0.25)


def test_auto_publishes_a_controlled_method_and_its_evening_shift(study, truth):
    year = study.sql("FROM nmec_savings WHERE lca = 'All' AND care = 'All' AND period = 'All'").row(0, named=True)
    assert year["savings_kwh"] == pytest.approx(truth["savings_kwh"], rel=0.05)
    assert year["normalized_savings_kwh"] != year["savings_kwh"]
    assert year["normalized_savings_kwh"] == pytest.approx(year["savings_kwh"], rel=0.1)
    by_hour = (
        "SELECT hour_ending FROM nmec_hourly WHERE lca = 'All' AND care = 'All' GROUP BY 1 ORDER BY sum(savings_mw)"
    )
    hours = study.sql(by_hour)["hour_ending"].to_list()
    assert (set(hours[:2]), set(hours[-2:])) == ({23, 24}, {20, 21})


def test_filed_days_are_means_of_the_hourly_savings(study):
    whole = "lca = 'All' AND care = 'All' AND hour_ending = 20"
    days = study.sql(f"FROM nmec_impacts WHERE {whole} AND month = 8")
    hours = study.sql(f"FROM nmec_hourly WHERE {whole} AND month(date) = 8 AND isodow(date) <= 5")
    peak_day = study.sql("SELECT date FROM peak_days WHERE program_year = 2025 AND month(date) = 8").item()
    weekday, peak = (days.filter(day_type=name).row(0, named=True) for name in ("Average weekday", "Monthly peak"))
    assert weekday["impact_kw"] == pytest.approx(hours["savings_mw"].sum() * 1000 / hours["customers"].sum())
    assert peak["impact_kw"] == pytest.approx(hours.filter(date=peak_day)["savings_kw"].item())
    assert peak["temp_f"] > weekday["temp_f"]
    assert 0 < weekday["se_kw"] < peak["se_kw"]
