import polars as pl
import pytest
from support import edit, edit_table, refresh

from negawatt.simulation.cpp import PeakPricing, write_study
from negawatt.simulation.forecast_inputs import add_forecast_inputs

AWKWARD_LCAS = {"Greater Bay Area": "North Coast / North Bay", "Greater Fresno": "=1+1", "Kern": "*"}
AWKWARD_VALUES = {"Yes": "</script><script>window.injected=1</script>", "No": 'a"b'}
SETTINGS = """
[ex_post]
method = "matched_panel"
[matching]
distance = "euclidean"
[settlement.bills]
[reports]
min_customers = 50
"""


@pytest.fixture(scope="session")
def awkward_study(tmp_path_factory):
    """A finished study with a forecast, awkward names, and one LCA that is too small to publish."""
    folder = tmp_path_factory.mktemp("awkward") / "study"
    write_study(folder, PeakPricing(participants=260, pool=390, years=(2025,), days=45, events=4))
    add_forecast_inputs(folder, "cpp")
    meter_id = "SP" + pl.col("meter_id").cast(pl.String)
    for path in (folder / "data/meters").rglob("*.*"):
        edit_table(path, lambda rows: rows.with_columns(meter_id=meter_id))
    dual = pl.when(pl.int_range(pl.len()) % 3 == 0).then(pl.lit("Yes")).otherwise(pl.lit("No"))
    lca = pl.col("lca").replace(AWKWARD_LCAS)
    edit_table(
        folder / "data/customers.csv",
        lambda rows: rows.with_columns(lca, pl.col("care").replace(AWKWARD_VALUES), dual=dual, meter_id=meter_id),
    )
    edit_table(folder / "data/enrollment_forecast.csv", lambda rows: rows.with_columns(lca))
    scenarios = pl.col("scenario").is_in(["Utility 1-in-2", "CAISO 1-in-10"])
    edit_table(folder / "data/scenario_weather.csv", lambda rows: rows.filter(scenarios))
    edit(folder / "study.toml", '"Simulated peak pricing"', "'=1+1 <script>window.injected=1</script>'")
    edit(folder / "study.toml", "[6, 7, 8, 9]", "[7, 8]")
    with (folder / "study.toml").open("a") as file:
        file.write(SETTINGS)
    refresh(folder)
    return folder
