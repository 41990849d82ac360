"""Gives a simulated study what a forecast needs: scenario weather, an enrollment forecast and a method."""

import json
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from negawatt.clock import is_weekend_type
from negawatt.intake.files import SETTINGS_FILE
from negawatt.methods.ex_ante.weather_years import scenario_profiles, scenario_rows
from negawatt.methods.weather import BASE_F
from negawatt.simulation import battery, cpp, thermostat
from negawatt.simulation.climate import REGIONS, simulate_weather
from negawatt.simulation.demo import DEMO
from negawatt.simulation.study_files import TRUTH_FILE, write_csv
from negawatt.simulation.true_forecast import TRUE_FORECAST_FILE

FORECAST_YEARS = 11
_HISTORY_YEARS = 20
_SUMMER = {"months": [6, 7, 8, 9], "dual_kept_share": 0.2}
_SETTINGS: Mapping[str, Mapping[str, Any]] = {
    "cpp": _SUMMER,
    "demo": _SUMMER,
    "thermostat": {"months": [6, 7, 8, 9]},
    "ptr": {"method": "percent", "dual_kept_share": 0.0},
    "bip": {"method": "firm_service_level", "dual_kept_share": 1.0},
    "tou": {},
    "battery": {"method": "battery", "months": [7, 8, 9, 10]},
}
_GROWTH = {"cpp": 0.03, "demo": 0.03, "thermostat": 0.08, "ptr": 0.015, "bip": 0.02, "battery": 0.25, "tou": 0.1}


def add_forecast_inputs(folder: Path, program: str, seed: int = 0) -> None:
    """Adds the two files and `[ex_ante]` to a study that a simulator has written. A savings study gets none."""
    if program not in _SETTINGS:
        return
    last_year = max(pl.read_csv((folder / TRUTH_FILE).read_bytes(), columns=["program_year"])["program_year"])
    customers = _remaining(pl.read_csv((folder / "data" / "customers.csv").read_bytes(), infer_schema=False), last_year)
    write_csv(_scenario_weather(customers, last_year, seed), folder / "data" / "scenario_weather.csv")
    write_csv(_enrollment(customers, last_year, _GROWTH[program]), folder / "data" / "enrollment_forecast.csv")
    with (folder / SETTINGS_FILE).open("a", encoding="utf-8") as file:
        file.write("\n[ex_ante]\n")
        file.writelines(f"{key} = {json.dumps(value)}\n" for key, value in _SETTINGS[program].items())


def add_true_forecast(folder: Path, program: str, **options: Any) -> None:
    """Writes `true_forecast.csv` for a study simulated with these options, if its simulator can run scenario days."""
    if program not in ("cpp", "demo", "thermostat", "battery"):
        return
    weather = pl.read_csv((folder / "data" / "scenario_weather.csv").read_bytes())
    weather = weather.filter(pl.col("month").is_in(_SETTINGS[program]["months"]))
    if program == "thermostat":
        truth = thermostat.true_forecast(thermostat.Thermostats(**options), weather)
    elif program == "battery":
        truth = battery.true_forecast(battery.BatteryProgram(**options), weather)
    else:
        truth = cpp.true_forecast(replace(DEMO if program == "demo" else cpp.PeakPricing(), **options), weather)
    write_csv(truth, folder / TRUE_FORECAST_FILE)


def _remaining(customers: pl.DataFrame, last_year: int) -> pl.DataFrame:
    """Every customer's latest row, with the `customers` that it stands for at the end: zero if not enrolled."""
    for name in {"program_year", "left_on", "weight"} - set(customers.columns):
        customers = customers.with_columns(pl.lit(None, pl.String).alias(name))
    is_enrolled = pl.col("enrolled_on").is_not_null() & (pl.col("left_on") > f"{last_year}-12-31").fill_null(True)
    return (
        customers.sort("meter_id", "program_year")
        .unique("meter_id", keep="last", maintain_order=True)
        .with_columns(customers=is_enrolled * pl.col("weight").cast(pl.Float64).fill_null(1))
    )


def _scenario_weather(customers: pl.DataFrame, last_year: int, seed: int) -> pl.DataFrame:
    """From more years of the same climate. The wider grid's peak falls on days that are hot here, but not hottest."""
    rng = np.random.default_rng([seed, 7])
    dates = np.arange(np.datetime64(date(last_year - _HISTORY_YEARS, 1, 1)), np.datetime64(date(last_year, 1, 1)))
    weather = simulate_weather(rng, tuple(each for each in REGIONS if each.lca in set(customers["lca"])), dates)
    used = weather.stations.is_in(customers["station_id"].implode()).to_numpy()
    weather = replace(weather, stations=weather.stations.filter(used), temp_f=weather.temp_f[used])
    weights = np.bincount(weather.positions(customers["station_id"]))
    weekdays = ~is_weekend_type(dates, [])
    grid_mw = np.abs(weather.temp_f.mean(axis=(0, 2)) - (BASE_F - 10)) + rng.normal(0, 3, len(dates))
    return pl.concat(
        scenario_rows(name, scenario_profiles(weather, weights * 1.0, weekdays, peak_mw)[0], weather.stations)
        for name, peak_mw in (("Utility", None), ("CAISO", grid_mw))
    )


def _enrollment(customers: pl.DataFrame, last_year: int, growth: float) -> pl.DataFrame:
    """Today's enrollment, growing steadily."""
    months = pl.DataFrame({"elapsed": np.arange(12 * FORECAST_YEARS)})
    today = customers.group_by("lca").agg(pl.col("customers").sum()).sort("lca")
    return months.join(today, how="cross", maintain_order="left_right").select(
        year=last_year + 1 + pl.col("elapsed") // 12,
        month=pl.col("elapsed") % 12 + 1,
        lca="lca",
        customers=(pl.col("customers") * (1 + growth) ** ((pl.col("elapsed") + 1) / 12)).round().cast(pl.Int64),
    )
