import shutil

import polars as pl
import pytest
from support import compute, edit, edit_table, query, refresh

from negawatt.simulation import ptr


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("conservation") / "study"
    ptr.write_study(folder, ptr.Rebates(participants=200, pool=600, days=61, conservation=0.15))
    refresh(folder, only=["conservation"])
    return folder


def test_simulated_savings_are_recovered_with_controls_from_the_same_zip(study):
    true_kw = pl.read_csv(study / "true_conservation.csv")["impact_kw"].item()
    for impact_kw, se_kw in query(
        study, "SELECT impact_kw, se_kw FROM conservation WHERE lca = 'All' AND alert = 'All'"
    ).rows():
        assert abs(impact_kw - true_kw) < 3 * se_kw < true_kw
    zips = dict(pl.read_csv(study / "data/customers.csv", infer_schema=False)["meter_id", "zip"].rows())
    matches = query(study, "SELECT meter_id, control_id FROM conservation_matches").rows()
    assert len(matches) == 200 and all(zips[case] == zips[control] for case, control in matches)


def test_a_study_that_lacks_the_year_before_or_the_column_says_so(study, tmp_path):
    folder = shutil.copytree(study, tmp_path / "study")
    edit(folder / "data/customers.csv", "zip", "area")
    (failure,) = refresh(folder, only=["conservation"], allow_failures=True).failures
    assert "conservation_within names 'zip'" in failure.message
    edit(folder / "data/customers.csv", "area", "zip")
    for path in folder.glob("data/meters/2024*"):
        path.unlink()
    (failure,) = refresh(folder, only=["conservation"], allow_failures=True).failures
    assert "same months of 2024 and 2025" in failure.message


def test_totals_count_participants_with_no_control_and_percentages_are_of_the_controls_load(study, tmp_path):
    folder = shutil.copytree(study, tmp_path / "study", ignore=shutil.ignore_patterns(".negawatt"))
    moved = pl.col("enrolled_on").is_not_null() & (pl.col("enrolled_on").is_not_null().cum_sum() <= 50)
    edit_table(
        folder / "data/customers.csv",
        lambda rows: rows.with_columns(zip=pl.when(moved).then(pl.lit("0")).otherwise("zip")),
    )
    row = compute(folder, "conservation")["conservation"].filter(lca="All", alert="All").row(0, named=True)
    weight = (
        pl.read_csv(folder / "data/customers.csv")
        .drop_nulls("enrolled_on")
        .get_column("weight", default=pl.Series([1] * 200))
        .sum()
    )
    assert (row["meters"], row["customers"]) == (150, pytest.approx(weight))
    assert row["impact_mw"] == pytest.approx(row["impact_kw"] * weight / 1000)
    assert row["impact_pct"] == pytest.approx(100 * row["impact_kw"] / row["control_after_kw"])
