import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import polars as pl
import pytest
from support import query

from negawatt.errors import InputError
from negawatt.reports import table_generator
from negawatt.reports.edition import read_edition
from negawatt.reports.ex_ante_workbook import write_ex_ante_workbook
from negawatt.reports.ex_post_workbook import write_ex_post_workbook
from negawatt.reports.forecast_days import read_forecast_days
from negawatt.settings.reports import ReportSettings
from negawatt.sql import attach

EX_POST, EX_ANTE = "ex_post_table_generator.xlsx", "ex_ante_table_generator.xlsx"


def assert_same(found, wanted):
    assert np.isfinite(wanted).all()
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-7)


def test_workbooks_have_a_chart_and_no_macros(awkward_study):
    for name in (EX_POST, EX_ANTE):
        parts = zipfile.ZipFile(awkward_study / "reports/2025" / name).namelist()
        assert "xl/charts/chart1.xml" in parts
        assert not [part for part in parts if "vba" in part.lower()]


@pytest.fixture(scope="module")
def edition_and_forecast(awkward_study):
    with attach(awkward_study / "results.duckdb") as database:
        edition = read_edition(database, 2025)
        return edition, read_forecast_days(database, edition)


def test_shapes_times_enrollment_give_back_every_forecast_hour(awkward_study, edition_and_forecast):
    _, forecast = edition_and_forecast
    hours = query(
        awkward_study,
        "FROM ex_ante_hourly ORDER BY lca, care, dual, forecast_year, month, scenario, day_type, level, hour_ending",
    )
    shapes = forecast.shapes[forecast.days["shape"]]
    impact, se = (shapes.select(f"^{name}_\\d+$").to_numpy() for name in ("impact_kw", "se_kw"))
    assert_same((impact * forecast.days["customers"].to_numpy()[:, None] / 1000).ravel(), hours["impact_mw"].to_numpy())
    assert_same((impact + forecast.scores["p10"] * se).ravel(), hours["p10"].to_numpy())
    assert forecast.shapes.height < forecast.days.height / 2


def test_an_oversized_forecast_leaves_out_crossed_segments_and_says_so(edition_and_forecast, tmp_path):
    edition, forecast = edition_and_forecast
    whole = 3 * forecast.days.height + forecast.shapes.height * forecast.shapes.width
    write_ex_ante_workbook(edition, forecast, ReportSettings(max_workbook_cells=whole - 1), [], tmp_path / "cut.xlsx")
    book = openpyxl.load_workbook(tmp_path / "cut.xlsx", read_only=True)
    assert "more than 1 of the segments" in book["Table"]["A2"].value
    kept = forecast.days.filter((pl.col("segment_0") == "All") | (pl.col("segment_1") == "All"))
    assert book["Index"].max_row == kept.height + 1


def test_an_ex_post_workbook_keeps_within_excels_rows(edition_and_forecast, tmp_path, monkeypatch):
    edition, _ = edition_and_forecast
    days = edition.tables["ex_post_daily"]
    monkeypatch.setattr(table_generator, "MOST_ROWS", days.height - 1)
    write_ex_post_workbook(edition, [], tmp_path / "cut.xlsx")
    book = openpyxl.load_workbook(tmp_path / "cut.xlsx", read_only=True)
    assert "more than 1 of the segments" in book["Table"]["A2"].value
    kept = days.filter((pl.col("segment_0") == "All") | (pl.col("segment_1") == "All"))
    assert book["Index"].max_row == book["Shapes"].max_row == kept.height + 1
    monkeypatch.setattr(table_generator, "MOST_ROWS", 3)
    with pytest.raises(InputError, match="Excel allows 3"):
        write_ex_post_workbook(edition, [], tmp_path / "none.xlsx")


def test_a_gap_is_not_shown_as_zero(edition_and_forecast, tmp_path):
    edition, _ = edition_and_forecast
    hours = edition.tables["ex_post_hourly"].with_columns(pl.when(pl.col("hour_ending") != 3).then("impact_kw"))
    write_ex_post_workbook(
        replace(edition, tables={**edition.tables, "ex_post_hourly": hours}), [], tmp_path / "a.xlsx"
    )
    book = openpyxl.load_workbook(tmp_path / "a.xlsx", data_only=True)
    assert (book["Table"]["G9"].value, book["Table"]["G33"].value) == ("n/a", "n/a")
    header, first = list(book["Shapes"].iter_rows(max_row=2, values_only=True))
    assert [value is None for name, value in zip(header, first, strict=True) if name.startswith("impact_kw")] == [
        hour == 3 for hour in range(1, 25)
    ]
