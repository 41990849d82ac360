"""Events of 0.3 kW, for participants whose rate also saves 0.5 kW on event days, as it would in a heat wave."""

import numpy as np
import polars as pl
import pytest
from support import compute, configure, long_form, write_study


@pytest.fixture
def folder(tmp_path):
    rng, ids = np.random.default_rng(0), [f"m{number:02}" for number in range(60)]
    joined = ["2018-03-01"] * 5 + ["2019-03-01"] * 5 + [None] * 50
    on_rate = np.arange(60) < 20
    kw = 2 + rng.normal(0, 0.01, (60, 31, 24))
    kw[on_rate, 24, 16:21] -= 0.5
    kw[:5, 24, 16:21] -= 0.2
    kw[5:10, 24, 16:21] -= 0.4
    customers = pl.DataFrame(
        {
            "meter_id": ids,
            "lca": "Kern",
            "station_id": "S",
            "enrolled_on": joined,
            "Rate": np.where(on_rate, "TOU", "Flat"),
        }
    )
    weather = long_form("station_id", ["S"], "2019-07-01", rng.normal(85, 3, (1, 31, 24)), "temp_f")
    readings, events = (
        long_form("meter_id", ids, "2019-07-01", kw, "kwh"),
        "start,end\n2019-07-25 16:00,2019-07-25 21:00\n",
    )
    settings = '[ex_post]\nmethod = "did"\n[matching]\ndistance = "euclidean"'
    return write_study(tmp_path, customers, readings, weather, events, settings, 'segments = ["cohort"]')


def impacts_kw(results):
    return dict(
        results.sql("SELECT cohort, impact_kw FROM ex_post_events WHERE lca = 'All' AND event = 'Average'").rows()
    )


def test_controls_on_the_same_rate_leave_each_cohort_the_events_own_impact(folder):
    results = compute(folder, "program_impacts")
    assert impacts_kw(results) == pytest.approx({"2018": 0.2, "2019": 0.4, "All": 0.3}, abs=0.02)
    assert results.sql("SELECT passed FROM checks WHERE name = 'controls_share_the_rate'").item()


def test_a_rate_with_too_few_controls_is_warned_of(folder):
    configure(folder, "controls = 20")
    results = compute(folder, "program_impacts")
    assert impacts_kw(results)["All"] > 0.5
    message = results.sql("SELECT message FROM checks WHERE name = 'controls_share_the_rate' AND NOT passed").item()
    assert "is TOU" in message
