"""A small simulated study, as each format version stored it, still opens."""

import tarfile
from pathlib import Path

import pytest
from support import cli, published, query, refresh

import negawatt
from negawatt.version import FORMAT_VERSION
from negawatt.workflows.meter_hours import read_meter_hours


def unpacked(folder, version):
    with tarfile.open(Path(__file__).with_name(f"format-{version}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder / "study"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_study_stored_in_each_format_opens_whole_and_runs_again(tmp_path, version):
    study = unpacked(tmp_path, version)
    assert query(study, "SELECT format_version FROM study").item() == version
    before = published(study)
    with negawatt.open_results(study) as results:
        assert results.polars("ex_post_events").height == before["ex_post_events"].height == 6
    assert cli("status", study) == 0
    assert (study / ".negawatt/format_version").read_text() == str(version)
    (old_loads,) = study.glob(".negawatt/partitions/ami_loads/*/*.duckdb")
    hours = read_meter_hours([old_loads], "UTC")
    refresh(study)
    assert (study / ".negawatt/format_version").read_text() == str(FORMAT_VERSION)
    assert query(study, "SELECT format_version FROM study").item() == FORMAT_VERSION
    after = published(study)
    for name, table in before.items():
        assert set(table.columns) <= set(after[name].columns), name
    for column in ("observed_kw", "impact_kw"):
        assert after["ex_post_hourly"][column].to_list() == pytest.approx(before["ex_post_hourly"][column].to_list())
    assert hours.height > 9000
    assert query(study, "SELECT kwh FROM meter_hours ORDER BY meter_id, timestamp")["kwh"].equals(hours["kwh"])
