"""What is accepted, and what is refused, in scenario weather and enrollment forecasts."""

import polars as pl
import pytest

from negawatt.errors import InputError
from negawatt.methods.ex_ante.enrollment import forecast_rows, spread_enrollment
from negawatt.methods.ex_ante.population import DUAL
from negawatt.methods.ex_ante.scenarios import scenario_days
from negawatt.settings.ex_ante import ExAnteSettings

UNITS = pl.DataFrame({"lca": ["Kern", "Kern", "Sierra"], "station_id": ["k1", "k2", "s1"]})
WEATHER = pl.DataFrame(
    [
        (scenario, "Monthly peak", month, station, lca, hour, temp_f)
        for scenario in ("1-in-2", "1-in-10")
        for month in (7, 8)
        for station, lca, temp_f in (("k1", None, 100.0), (None, "Kern", 90.0), (None, "Sierra", 80.0))
        for hour in range(1, 25)
    ],
    ["scenario", "day_type", "month", "station_id", "lca", "hour_ending", "temp_f"],
    orient="row",
)
STRATA = pl.DataFrame(
    {
        "lca": ["Kern", "Kern", "Sierra"],
        "dual": ["No", "Yes", "No"],
        DUAL: [False, True, False],
        "customers": [30.0, 10, 60],
    }
)


def test_a_station_has_its_own_weather_or_else_its_lcas():
    scenarios = scenario_days(WEATHER, UNITS, [8], "file")
    assert scenarios.days.rows() == [(8, "1-in-10", "Monthly peak"), (8, "1-in-2", "Monthly peak")]
    assert scenarios.temp_f[0, :, 0].tolist() == [100, 90, 80]


def test_a_typical_event_day_with_no_month_falls_in_august():
    typical = WEATHER.filter(month=7).with_columns(day_type=pl.lit("Typical event"), month=pl.lit(None, pl.Int64))
    days = scenario_days(pl.concat([WEATHER, typical]), UNITS, [7, 8], "file").days
    assert days.filter(day_type="Typical event")["month"].to_list() == [8, 8]


@pytest.mark.parametrize(
    ("weather", "named"),
    [
        (WEATHER.remove(lca="Sierra"), "LCA Sierra at station s1"),
        (WEATHER.remove(month=7), "no Monthly peak weather for month 7"),
        (WEATHER.remove(month=8, scenario="1-in-2", lca="Kern"), "LCA Kern lacks every hour of month 8 for 1-in-2"),
        (WEATHER.remove(hour_ending=18, station_id="k1"), "station k1 lacks hour ending 18 of month 7"),
        (WEATHER.with_columns(pl.col("hour_ending") - 1), "hour_ending is 0"),
        (WEATHER.with_columns(pl.col("temp_f").replace(80, 999)), "999 F"),
        (pl.concat([WEATHER, WEATHER.head(1).with_columns(temp_f=1.0)]), "station k1 has two temperatures"),
    ],
)
def test_faulty_scenario_weather_is_named(weather, named):
    with pytest.raises(InputError, match=named):
        scenario_days(weather, UNITS, [7, 8], "file")


def spread(*rows):
    schema = {"year": pl.Int32, "month": pl.Int32, "lca": str, "dual": str, "customers": float}
    forecast = forecast_rows(pl.DataFrame(list(rows), schema, orient="row"), 2025, [7, 8], "file")
    return spread_enrollment(forecast, STRATA, STRATA, ExAnteSettings(), "file")


def test_a_yearly_total_is_split_by_todays_mix_in_every_program_month():
    enrollment = spread((2024, None, "All", None, 5), (2026, None, "All", None, 200))
    assert enrollment.periods.rows() == [(2026, 7), (2026, 8)]
    assert enrollment.customers.tolist() == [[60, 20, 120]] * 2


def test_a_segment_that_an_lca_lacks_today_borrows_from_that_lca_under_its_own_name():
    enrollment = spread((2026, 8, "Kern", None, 0), (2026, 8, "Sierra", "Yes", 7))
    assert enrollment.split.parts.rows() == [("Sierra", "Yes", True)]
    assert enrollment.split.stratum.tolist() == [2]
    assert enrollment.split.borrowed == ["lca = Sierra, dual = Yes"]


KERN, SIERRA = (2026, 8, "Kern", None, 1), (2026, 8, "Sierra", None, 1)


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        ([KERN], "LCA Sierra has no rows"),
        ([KERN, SIERRA, (2027, 7, "Kern", None, 1)], "LCA Sierra has no rows for 2027-07"),
        ([KERN, SIERRA, (2026, 8, "Kren", None, 1)], "no customer has lca = Kren"),
        ([KERN, (2026, 8, "Sierra", "Y", 1)], "no customer has dual = Y"),
        ([KERN, SIERRA, (2026, 8, "All", None, 2)], "would count twice"),
        ([SIERRA, (2026, 8, "Kern", "All", 2), (2026, 8, "Kern", "No", 1)], "would count twice"),
        ([KERN, SIERRA, (2026, None, "Kern", None, 1)], "with and without a month"),
        ([KERN, (2026, 8, "Sierra", None, -1)], "customers is -1"),
        ([KERN, (2026, 8, "Sierra", None, None)], "customers is blank"),
        ([KERN, (26, 8, "Sierra", None, 1)], "year is 26"),
    ],
)
def test_a_faulty_enrollment_forecast_is_named(rows, named):
    with pytest.raises(InputError, match=named):
        spread(*rows)
