"""Day types, scenarios and enrollment cases, as utilities name them."""

import polars as pl
import pytest

from negawatt.errors import InputError
from negawatt.intake.tables.forecasts import read_enrollment_forecast, read_scenario_weather
from negawatt.settings.inputs import InputSettings

CUSTOMERS = pl.DataFrame({"lca": ["Kern"], "station_id": ["S"]})


def weather(folder, *days):
    rows = "".join(f"{scenario},{day_type},{month},S,1,80\n" for scenario, day_type, month in days)
    (folder / "w.csv").write_text(f"scenario,day_type,month,station_id,hour_ending,temp_f\n{rows}")
    table, issues = read_scenario_weather(folder, "w.csv", CUSTOMERS, InputSettings())
    return table.select("day_type", "month").rows(), [issue.kind for issue in issues]


def enrollment(folder, text):
    (folder / "e.csv").write_text(text)
    return read_enrollment_forecast(folder, "e.csv", [], CUSTOMERS, InputSettings())[0]


@pytest.mark.parametrize(
    ("name", "month", "expected"),
    [
        ("Monthly System Peak Day", 7, ("Monthly peak", 7)),
        ("MONTHLY_WORST_DAY", 7, ("Monthly peak", 7)),
        ("August System Worst Day", "", ("Monthly peak", 8)),
        ("Typical Event Day", "", ("Typical event", None)),
        ("TED", 8, ("Typical event", 8)),
    ],
)
def test_day_types_are_known_by_their_usual_names(tmp_path, name, month, expected):
    assert weather(tmp_path, ("CAISO 1in10", name, month)) == ([expected], [])


@pytest.mark.parametrize("name", ["Average Weekday", "Annual peak", "Off-peak day"])
def test_an_unknown_day_type_or_scenario_is_kept_and_reported(tmp_path, name):
    assert weather(tmp_path, ("Mild", name, 7)) == ([(name, 7)], ["unknown_day_type", "unknown_scenario"])


def test_a_peak_day_and_a_worst_day_stay_apart(tmp_path):
    days, kinds = weather(tmp_path, ("1-in-2", "Peak day", 7), ("1-in-2", "Worst day", 7))
    assert (days, kinds) == ([("Monthly peak", 7), ("Worst day", 7)], ["unknown_day_type"])


def test_enrollment_cases_may_be_columns_or_rows(tmp_path):
    wide = enrollment(tmp_path, "year,month,lca,customers,Low,High\n2026,7,Kern,10,5,30\n")
    long = "year,month,lca,case,customers\n2026,7,Kern,low,5\n2026,7,Kern,Mid,10\n2026,7,Kern,High case,30\n"
    assert wide.to_dicts() == enrollment(tmp_path, long).to_dicts()
    assert wide.select("customers_low", "customers", "customers_high").row(0) == (5, 10, 30)
    with pytest.raises(InputError, match="'stretch' is not an enrollment case"):
        enrollment(tmp_path, long.replace("low", "stretch"))
    with pytest.raises(InputError, match="no base case"):
        enrollment(tmp_path, long.replace("7,Kern,Mid", "8,Kern,Mid"))
