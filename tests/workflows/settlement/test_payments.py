"""Payments and bills worked by hand."""

from datetime import date, datetime
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from support import compute, edit, long_form, query, refresh, write_study

from negawatt.methods.settlement.bills import protected_if_enrolled_after

FIRST = date(2019, 6, 1)
SETTINGS = """
[settlement]
baselines = ["high-3-of-5"]
[settlement.rebate]
class_column = "Enabled"
class_usd_per_kwh = { Yes = 1.25 }
[settlement.capacity]
usd_per_kw_month = 10
[settlement.bills]
min_months = 2
"""


def weather(days):
    return long_form("station_id", ["S"], FIRST, np.full((1, days, 24), 70.0), "temp_f")


def pay(folder):
    return refresh(folder, only=["payments"])


@pytest.fixture(scope="module")
def paid(tmp_path_factory):
    """Three homes at 1 kW through June and July, and two-hour events on 9 and 10 July."""
    customers = pl.DataFrame(
        {
            "meter_id": ["a", "b", "c"],
            "lca": ["North", "North", "South"],
            "station_id": "S",
            "enrolled_on": ["2018-05-01", "2018-05-02", "2019-07-08"],
            "enabled": ["No", "Yes", "No"],
        }
    )
    kw = np.ones((3, 61, 24))
    kw[:, 38, 14:16] = [[0.995], [0.5], [10]]
    kw[:, 39, 14:16] = [[0.995], [1.2], [10]]
    events = "start,end\n2019-07-09 14:00,2019-07-09 16:00\n2019-07-10 14:00,2019-07-10 16:00\n"
    readings = long_form("meter_id", customers["meter_id"], FIRST, kw, "kwh")
    folder = write_study(
        tmp_path_factory.mktemp("paid"), customers, readings, weather(61), events, SETTINGS, 'segments = ["enabled"]'
    )
    (folder / "data/nominations.csv").write_text(
        "month,kw,lca\n2019-06,2,North\n2019-07,0.31,North\n2019-07,3,South\n2019-08,2,North\n"
    )
    pay(folder)
    return folder


def amounts(study, kind, key="meter_id"):
    return {
        name: str(usd)
        for name, usd in query(study, f"SELECT {key}, amount_usd FROM statements WHERE kind = '{kind}'").rows()
    }


def test_rebates_use_the_class_rate_ignore_increases_and_round_once(paid):
    # a: 0.02 kWh x $0.75 = 1.5 cents. b: 1 kWh x $1.25 in the first event, and an increase in the second.
    assert amounts(paid, "rebate") == {"a": "0.02", "b": "1.25", "c": "0.00"}


def test_capacity_pays_in_full_with_no_event_in_proportion_with_one_and_charges_for_an_increase(paid):
    # North delivered (0.505 - 0.195) / 2 = 0.155 of its 0.31 kW. South rose 9 kW, so its penalty is at the floor.
    expected = {"North 2019-06": "20.00", "North 2019-07": "1.55", "South 2019-07": "-30.00"}
    assert amounts(paid, "capacity", "lca || ' ' || period") == expected


def test_peak_bills_and_protection(paid):
    bills = {row["meter_id"]: row for row in query(paid, "FROM peak_bills").rows(named=True)}
    # a: 3.98 kWh x $0.60 - (61 x 24 - 4) kWh x $0.024. c joined on 8 July: 40 x $0.60 - (24 x 24 - 4) x $0.024.
    assert [str(bills[name]["bill_change_usd"]) for name in "abc"] == ["-32.65", "-33.00", "10.27"]
    assert [bills[name]["protected"] for name in "abc"] == [False, True, True]
    assert amounts(paid, "bill_protection") == {"c": "10.27"}
    everyone = query(
        paid, "FROM bill_summary WHERE (lca, enabled, protection, bill_change) = ('All', 'All', 'All', 'All')"
    )
    assert everyone.select("customers", "mean_change_usd", "refunds", "refund_usd").row(0) == (
        2,
        pytest.approx(-32.825),
        1,
        Decimal("10.27"),
    )


def test_statements_add_up_to_the_totals_exactly(paid):
    added = query(paid, "SELECT kind, sum(amount_usd), count(*) FROM statements GROUP BY kind ORDER BY kind")
    totals = (
        "SELECT kind, amount_usd, statements FROM payment_totals WHERE (lca, enabled, period) = ('All', 'All', 'All')"
    )
    assert query(paid, f"{totals} ORDER BY kind").rows() == added.rows()
    assert added.height == 4


def test_a_new_price_recomputes_no_baseline(paid):
    edit(paid / "study.toml", "min_months = 2", "min_months = 2\nsurcharge_usd_per_kwh = 0.6000001")
    assert {key.asset for key in pay(paid).computed} == {"payments", "results"}


def test_battery_payments_count_gaps_as_zero_savings_count_them_as_average_and_the_cap_holds(tmp_path):
    customers = pl.DataFrame(
        {"meter_id": ["a", "b"], "lca": ["North", "South"], "station_id": "S", "enrolled_on": "2019-01-01"}
    )
    stamps = pl.datetime_range(datetime(2019, 6, 29), datetime(2019, 7, 3), "15m", closed="left", eager=True)
    stamp, is_a = pl.col("timestamp"), pl.col("meter_id") == "a"
    rows = customers.select("meter_id").join(stamps.alias("timestamp").to_frame(), how="cross")
    discharge_kw = stamp.dt.hour().is_between(19, 20) * pl.when(is_a).then(4.0).otherwise(2.0) * (stamp.dt.month() - 5)
    channels = {"battery": discharge_kw, "delivered": pl.lit(1.0), "inverter": pl.when(is_a).then(1.03).otherwise(1.0)}
    readings = pl.concat(rows.with_columns(kwh=kw / 4, channel=pl.lit(name)) for name, kw in channels.items())
    readings = readings.filter(is_a | (pl.col("channel") != "battery") | (stamp.dt.day() != 30))
    settings = '[settlement]\nbaselines = []\n[settlement.battery]\nfirst_day = "06-29"\nlast_day = "07-02"\ncap_kw = 9'
    pay(write_study(tmp_path, customers, readings, weather(33), "start,end\n", settings))
    # June: a gives 4 kW, and b 2 kW on one day of two. July: 8 and 4 kW, scaled to the 9 kW cap.
    expected = {"a 2019-06": "140.00", "b 2019-06": "35.00", "a 2019-07": "210.00", "b 2019-07": "105.00"}
    assert amounts(tmp_path, "battery", "meter_id || ' ' || period") == expected
    months = query(tmp_path, "SELECT measured_kw, payable_kw, savings_kw, coverage, amount_usd FROM battery_payments")
    assert months.rows() == [(5, 5, 7, 0.75, 175), (12, 9, 12, 1, 315)]
    checked = query(tmp_path, "SELECT meter_id, difference_pct, passed FROM inverter_checks")
    assert checked.rows() == [("a", 3, False), ("b", 0, True), ("All", 1.5, True)]


def test_a_partial_hour_is_settled_on_its_own_quarter_hours(tmp_path):
    customers = pl.DataFrame({"meter_id": ["a"], "lca": "North", "station_id": "S", "enrolled_on": "2019-01-01"})
    stamps = pl.datetime_range(datetime(2019, 6, 1), datetime(2019, 6, 13), "15m", closed="left", eager=True)
    under = stamps.is_between(datetime(2019, 6, 12, 14, 30), datetime(2019, 6, 12, 16), "left")
    readings = pl.DataFrame({"meter_id": "a", "timestamp": stamps, "kwh": (2 - 1.5 * under) / 4})
    settings = "[settlement]\n[settlement.rebate]\nusd_per_kwh = 1\n[settlement.bills]"
    write_study(tmp_path, customers, readings, weather(12), "start,end\n2019-06-12 14:30,2019-06-12 16:00\n", settings)
    results = compute(tmp_path, "payments")
    assert amounts(results, "rebate") == {"a": "2.25"}
    assert results.sql("SELECT event_kwh FROM peak_bills").item() == 0.75


def settled(folder, events, settings, absent=(), nominations=None):
    """One home at 2 kW through June and July, which uses 1 kW from 14:00 to 20:00 on 10 July."""
    customers = pl.DataFrame({"meter_id": ["a"], "lca": "North", "station_id": "S", "enrolled_on": "2019-01-01"})
    kw = np.full((1, 61, 24), 2.0)
    kw[0, 39, 14:20], kw[0, list(absent)] = 1, np.nan
    windows = "".join(f"2019-{day} {start}:00,2019-{day} {end}:00\n" for day, start, end in events)
    readings = long_form("meter_id", ["a"], FIRST, kw, "kwh")
    write_study(
        folder,
        customers,
        readings,
        weather(61),
        "start,end\n" + windows,
        f'[settlement]\nbaselines = ["high-3-of-5"]\n{settings}',
    )
    if nominations:
        (folder / "data/nominations.csv").write_text(nominations)
    return compute(folder, "payments")


def test_events_inside_or_across_one_another_pay_for_each_kwh_once(tmp_path):
    events = [("07-10", 14, 18), ("07-10", 15, 16), ("07-10", 17, 19)]
    settings = "[settlement.rebate]\nusd_per_kwh = 1\n[settlement.capacity]\nusd_per_kw_month = 0\nusd_per_kwh = 1"
    results = settled(tmp_path, events, settings, nominations="month,kw\n2019-07,1\n")
    assert (amounts(results, "rebate"), amounts(results, "capacity")) == ({"a": "5.00"}, {"All": "5.00"})


def test_a_month_whose_event_has_no_data_is_not_paid_as_if_it_had_no_event(tmp_path):
    events, settings = [("06-20", 14, 18), ("07-10", 14, 18)], "[settlement.capacity]\nusd_per_kw_month = 10"
    results = settled(tmp_path, events, settings, absent=[19], nominations="month,kw\n2019-06,1\n2019-07,1\n")
    assert amounts(results, "capacity", "period") == {"2019-07": "10.00"}
    assert "2019-06-20" in results["checks"].filter(name="events_are_settled", passed=False)["message"].item()


def test_months_of_the_season_with_no_data_lower_the_coverage_and_fail_a_check(paid):
    assert query(paid, "SELECT coverage FROM peak_bills WHERE meter_id = 'a'").item() == pytest.approx(61 / 122)
    message = query(paid, "SELECT message FROM checks WHERE name = 'bills_cover_the_season' AND NOT passed").item()
    assert "2019-08, 2019-09" in message and "$10.27" in message


@pytest.mark.parametrize(
    ("first_day", "season_start", "cutoff"),
    [
        (date(2019, 6, 1), "05-01", date(2018, 5, 1)),
        (date(2019, 4, 1), "05-01", date(2018, 5, 1)),
        (date(2019, 1, 1), "11-01", date(2017, 11, 1)),
    ],
)
def test_protection_reaches_back_one_season_whichever_day_comes_first(first_day, season_start, cutoff):
    assert protected_if_enrolled_after(first_day, season_start) == cutoff
