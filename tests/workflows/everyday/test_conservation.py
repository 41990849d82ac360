import shutil

import polars as pl
import pytest
from support import edit, query, refresh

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
