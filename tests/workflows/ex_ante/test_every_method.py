"""What holds for every method, and the rules that change with the forecast year, on loads worked by hand."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import compute, long_form, write_study

from negawatt.methods.ex_ante.scaling import scale
from negawatt.workflows.ex_ante.impacts import read_forecast_inputs
from negawatt.workflows.ex_ante.model import read_model
from negawatt.workflows.in_memory import _FrameContext
from negawatt.workflows.steps import Key

METHODS = ("auto", "temperature", "percent", "firm_service_level", "derate", "battery")
FIRST_DAY, DAYS, EVENTS = datetime(2024, 6, 3), 70, (22, 29, 43, 50)
FSL_KW = 100


@pytest.fixture(scope="module")
def forecast(tmp_path_factory):
    """Four sites go 89% of the way to their FSL in an event's first hour, and 103% after.

    m0 is in ELRP too, which also calls the last event. It then goes 110% of the way.
    """
    folder, rng = tmp_path_factory.mktemp("sites"), np.random.default_rng(0)
    customers = pl.DataFrame(
        {
            "meter_id": ["m0", "m1", "m2", "m3"],
            "lca": ["A", "B", "B", "B"],
            "size": ["x", "x", "y", "y"],
            "programs": ["ELRP", None, None, None],
        }
    ).with_columns(station_id=pl.lit("S"), enrolled_on=pl.lit("2020-01-01"), fsl_kw=FSL_KW)
    temp_f = (80 + rng.normal(0, 4, (1, DAYS, 1)) + rng.normal(0, 2, (1, DAYS, 24))).round(1)
    kw = np.array([500.0, 300, 400, 600])[:, None, None] * (1 + 0.02 * (temp_f - 65).clip(0))
    rates = np.tile([0.89, 1.03, 1.03, 1.03], (4, len(EVENTS), 1))
    rates[0, -1, 1:] = 1.1
    kw[:, EVENTS, 13:17] -= rates * (kw[:, EVENTS, 13:17] - FSL_KW)
    calls = [(FIRST_DAY + timedelta(day), "") for day in EVENTS] + [(FIRST_DAY + timedelta(EVENTS[-1]), "ELRP")]
    write_study(
        folder,
        customers,
        long_form("meter_id", customers["meter_id"], FIRST_DAY, kw, "kwh"),
        long_form("station_id", ["S"], FIRST_DAY, temp_f, "temp_f"),
        "start,end,program\n" + "".join(f"{d:%Y-%m-%d} 13:00,{d:%Y-%m-%d} 17:00,{name}\n" for d, name in calls),
        '[ex_post]\nmethod = "customer_regression"',
        'segments = ["size"]',
    )
    days = "".join(f"PG&E 1 in 2,Monthly System Peak Day,{m},S,{h + 1},80\n" for m in (1, 7) for h in range(24))
    (folder / "data/scenario_weather.csv").write_text(f"scenario,day_type,month,station_id,hour_ending,temp_f\n{days}")
    cases = {"Low": 5, "Base case": 10, "HIGH": 30}
    rows = "".join(f"{y},,{lca},{case},{n}\n" for y in (2025, 2026, 2028) for lca in "AB" for case, n in cases.items())
    (folder / "data/enrollment_forecast.csv").write_text(f"year,month,lca,scenario,customers\n{rows}")
    known = compute(folder, "event_impacts").outputs

    @cache
    def run(method, **more):
        return compute(folder, "ex_ante_impacts", "ex_ante_totals", known=known, method=method, months=[1, 7], **more)

    return run


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=5, deadline=None, derandomize=True)
@given(mean_f=st.floats(10, 115), swing_f=st.floats(0, 20), start=st.integers(0, 23), hours=st.integers(1, 12))
def test_no_impact_exceeds_the_load_and_mw_follow_enrollment(forecast, method, mean_f, swing_f, start, hours):
    context = _FrameContext(forecast(method)._run, Key("ex_ante_totals", 2024))
    model = read_model(context)
    window = [start, (start + hours - 1) % 24 + 1]
    model = replace(model, settings=model.settings.model_copy(update={"event_window": window}))
    scenarios, enrollment = read_forecast_inputs(context, model, 2024)
    scenarios = replace(scenarios, temp_f=0 * scenarios.temp_f + mean_f - swing_f * np.cos(np.arange(24) / 4))
    once, twice = (
        pl.concat(scale(model, scenarios, replace(enrollment, customers=n * enrollment.customers), True).hourly())
        for n in (1, 2)
    )
    assert once.select((pl.max_horizontal("impact_kw", "p95") <= pl.col("reference_kw") + 1e-9).all()).item()
    assert once["se_kw"].is_finite().all()
    np.testing.assert_allclose(twice["impact_mw"], 2 * once["impact_mw"], atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("over", "within"), [("lca", "size"), ("size", "lca")])
def test_totals_add_up(forecast, method, over, within):
    sums = forecast(method).sql(
        f"""SELECT sum(impact_mw) FILTER ({over} = 'All') AS total, sum(impact_mw) FILTER ({over} <> 'All') AS parts
            FROM ex_ante_hourly GROUP BY forecast_year, month, level, hour_ending, {within}"""
    )
    assert sums["total"].max() > 1
    np.testing.assert_allclose(sums["parts"], sums["total"], atol=1e-9)


def totals(results, table="ex_ante_summary", **where):
    return results[table].filter(**{"lca": "All", "size": "All", "level": "program"} | where)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_defaults_to_its_reports_window(forecast, method):
    windows = totals(forecast(method), month=7)["event_window"].unique().to_list()
    assert windows == ["16:00-21:00" if method in ("percent", "firm_service_level", "derate") else "13:00-17:00"]


def test_winter_ra_hours_move_an_hour_later_in_2026(forecast):
    hours = totals(forecast("percent"), "ex_ante_hourly", month=1).filter("in_ra_window", "in_event")
    spans = hours.group_by("forecast_year").agg(pl.col("hour_ending").sort()).sort("forecast_year").rows()
    assert spans == [(2025, [17, 18, 19, 20, 21]), (2026, [18, 19, 20, 21, 22]), (2028, [18, 19, 20, 21, 22])]


def achievement(results, lca, **where):
    hours = totals(results, "ex_ante_hourly", lca=lca, month=7, **where).filter("in_event").sort("hour_ending")
    return (hours["impact_kw"] / (hours["reference_kw"] - FSL_KW)).to_list()


def test_firms_achieve_their_first_hours_rate_and_then_their_later_one(forecast):
    rates = achievement(forecast("firm_service_level"), "B", forecast_year=2025)
    assert rates == pytest.approx([0.89, 1.03, 1.03, 1.03, 1.03], abs=0.003)


@pytest.mark.parametrize(
    ("cap", "year", "level", "rate"),
    [
        ("both", 2026, "program", 1),
        ("both", 2028, "program", 1.03),
        ("portfolio", 2026, "program", 1.1),
        ("portfolio", 2026, "portfolio", 1),
    ],
)
def test_the_emergency_cap_holds_at_its_levels_until_the_emergency_program_ends(forecast, cap, year, level, rate):
    rates = achievement(forecast("firm_service_level", emergency_cap=cap), "A", forecast_year=year, level=level)
    assert rates == pytest.approx([0.89, *[rate] * 4], abs=0.003)


def test_a_utilitys_name_for_the_peak_day_fills_the_slice_of_day_table(forecast):
    results = forecast("percent")
    assert results["ex_ante_slice_of_day"]["jul_mw"].max() > 1
    assert results["checks"].filter(name="day_types_known")["passed"].item()


def test_low_and_high_enrollment_cases_stand_beside_the_base_case(forecast):
    rows = totals(forecast("percent"))
    assert rows.select("low_enrollment_customers", "customers", "high_enrollment_customers").unique().row(0) == (
        pytest.approx((10, 20, 60))
    )
    np.testing.assert_allclose(rows["high_enrollment_mw"], 3 * rows["impact_mw"])
