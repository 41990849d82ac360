"""What each kind of change recomputes."""

import hashlib
import json
import os
import shutil
from dataclasses import replace

import duckdb
import polars as pl
import pytest
from support import cli, edit, edit_table, query, refresh

from negawatt import fingerprints
from negawatt.assets.registry import all_stages
from negawatt.errors import InputError
from negawatt.methods.ex_post.estimators import panel
from negawatt.resources.incremental.stamp import Stamp
from negawatt.resources.study import Study
from negawatt.workflows.steps import Key

FRESNO, BAY = "Greater Fresno", "Greater Bay Area"
PUBLISHING = {"intake", "results", "reports"}


def recomputed(study, **scope):
    return {key for key in refresh(study, **scope).computed if key.asset not in PUBLISHING}


def participant_in(study, lca):
    customers = pl.read_csv(study / "data/customers.csv", infer_schema=False)
    return customers.filter(pl.col("lca") == lca, pl.col("enrolled_on") < "2024", pl.col("left_on").is_null())[0, 0]


def restate(study, lca, month="2024-07"):
    """A later file that doubles one participant's month."""
    rows = pl.read_parquet(study / f"data/meters/{month}.parquet").filter(meter_id=participant_in(study, lca))
    rows.with_columns(pl.col("kwh") * 2).write_parquet(study / f"data/meters/fix-{lca}-{month}.parquet")


def test_a_touched_file_recomputes_nothing(csv_study):
    refresh(csv_study)
    for path in (csv_study / "study.toml", *csv_study.glob("data/**/*.*")):
        os.utime(path)
    assert refresh(csv_study).computed == []


def test_a_file_changed_with_its_size_and_time_kept_is_still_noticed(csv_study):
    refresh(csv_study)
    path = csv_study / "data/events.csv"
    before = path.stat()
    edit(path, "19:00", "18:00")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert Key("program_impacts", 2024) in recomputed(csv_study)


def test_a_restatement_parses_one_file_and_recomputes_its_own_year_and_lca(csv_study):
    parsed_before = set((csv_study / ".negawatt/cache").iterdir())
    restate(csv_study, FRESNO)
    own = {Key(asset, 2024, FRESNO) for asset in ("ami_loads", "matched_controls", "event_impacts")}
    assert recomputed(csv_study) == own | {Key("program_impacts", 2024)}
    parsed_after = set((csv_study / ".negawatt/cache").iterdir())
    assert (len(parsed_after - parsed_before), parsed_before - parsed_after) == (1, set())


def test_a_reading_changed_inside_a_shared_file_leaves_the_other_lca_alone(csv_study):
    own = pl.col("meter_id") == participant_in(csv_study, BAY)
    edit_table(csv_study / "data/meters/2025-07.parquet", lambda rows: rows.with_columns(kwh=pl.col("kwh") + own))
    assert {key[1:] for key in recomputed(csv_study)} == {(2025, BAY), (2025, None)}


def test_a_changed_setting_recomputes_only_the_stages_that_read_it(csv_study):
    edit(csv_study / "study.toml", "[ex_post]", '[ex_post]\nerrors = "constant"')
    assert {key.asset for key in recomputed(csv_study)} == {"event_impacts", "program_impacts"}
    edit(csv_study / "study.toml", "[ex_post]", "[refresh]\nsettle_seconds = 5\n[ex_post]")
    assert recomputed(csv_study) == set()


def test_an_upgrade_recomputes_the_changed_method_and_stops_where_its_output_is_the_same(csv_study, monkeypatch):
    real = fingerprints._source

    def upgraded(module):
        found = real(module)
        return ("new", found[1]) if module == panel.__name__ else found

    monkeypatch.setattr(fingerprints, "_source", upgraded)
    monkeypatch.setattr(fingerprints, "of_code", fingerprints.of_code.__wrapped__)
    assets = {key.asset for key in recomputed(csv_study)}
    assert "event_impacts" in assets
    assert not assets & {"ami_loads", "weather_joins", "comparison_days"}


def test_a_deleted_lca_and_year_leave_nothing_behind(finished_study):
    edit_table(finished_study / "data/customers.csv", lambda rows: rows.filter(pl.col("lca") != FRESNO))
    for path in finished_study.glob("data/meters/2024-*"):
        path.unlink()
    refresh(finished_study)
    assert set(query(finished_study, "SELECT program_year, lca FROM ex_post_hourly").rows()) == {
        (2025, BAY),
        (2025, "All"),
    }
    assert query(finished_study, "SELECT min(year(timestamp)) FROM meter_hours").item() == 2025
    leftovers = [
        path for path in finished_study.glob(".negawatt/partitions/*/*") if "Fresno" in path.name or "2024" in path.name
    ]
    assert leftovers == []
    assert not (finished_study / "reports/2024").exists()


def test_a_moved_study_recomputes_no_estimate_and_its_meter_hours_work(csv_study):
    refresh(csv_study)
    total = "SELECT round(sum(kwh), 3) FROM meter_hours"
    before = query(csv_study, total).item()
    moved = csv_study.rename(csv_study.with_name("it's [moved] *"))
    assert recomputed(moved) == set()
    assert query(moved, total).item() == before


def test_deleting_the_results_or_the_state_loses_nothing(csv_study):
    before = query(csv_study, "FROM ex_post_hourly")
    (csv_study / "results.duckdb").unlink()
    assert recomputed(csv_study) == set()
    shutil.rmtree(csv_study / ".negawatt")
    assert query(csv_study, "FROM ex_post_hourly").equals(before)
    refresh(csv_study)
    assert query(csv_study, "FROM ex_post_hourly").equals(before)


def test_a_run_limited_to_one_lca_withholds_an_all_that_would_mix_old_and_new(csv_study):
    restate(csv_study, FRESNO)
    restate(csv_study, BAY)
    assert {key.lca for key in recomputed(csv_study, lca=FRESNO)} == {FRESNO}
    assert query(csv_study, "FROM ex_post_events WHERE lca = 'All'")["program_year"].unique().to_list() == [2025]
    states = query(csv_study, "SELECT asset, lca, state FROM partitions WHERE program_year = 2024").rows()
    assert {("program_impacts", None, "missing"), ("event_impacts", BAY, "stale")} <= set(states)
    assert not query(csv_study, "SELECT complete FROM study").item()
    refresh(csv_study)
    assert query(csv_study, "SELECT complete FROM study").item()


def test_a_run_limited_to_the_only_stale_lca_also_renews_all(csv_study):
    restate(csv_study, FRESNO)
    assert Key("program_impacts", 2024) in recomputed(csv_study, lca=FRESNO)
    assert query(csv_study, "SELECT complete FROM study").item()


def test_a_full_run_of_one_year_recomputes_that_year_alone(csv_study):
    keys = recomputed(csv_study, year=2025, full=True)
    assert {key.year for key in keys} == {2025}
    assert Key("ami_loads", 2025, BAY) in keys


def test_status_says_what_is_stale_and_why_and_changes_nothing(csv_study, capsys):
    restate(csv_study, FRESNO)
    assert cli("status", csv_study, "--json") == 0
    states = {
        Key(row["asset"], row["year"], row["lca"]): row for row in json.loads(capsys.readouterr().out)["partitions"]
    }
    assert states[Key("ami_loads", 2024, FRESNO)]["state"] == "stale"
    assert states[Key("event_impacts", 2024, FRESNO)]["reason"] == f"waits for matched_controls 2024 {FRESNO}"
    assert states[Key("event_impacts", 2024, BAY)]["state"] == "current"
    assert Key("intake") in refresh(csv_study).computed


def test_one_failing_partition_does_not_block_the_others(finished_study, monkeypatch, capsys):
    stage = all_stages()["event_impacts"]

    def compute(context):
        if context.key == Key("event_impacts", 2024, FRESNO):
            raise ZeroDivisionError("a fault")
        return stage.compute(context)

    monkeypatch.setitem(all_stages(), stage.name, replace(stage, compute=compute))
    assert cli("run", finished_study, "--json") == 1
    printed = capsys.readouterr()
    assert json.loads(printed.out)["failed"] == [
        {"asset": stage.name, "year": 2024, "lca": FRESNO, "error": "ZeroDivisionError: a fault"}
    ]
    assert f"event_impacts 2024 {FRESNO}" in printed.err
    published = set(query(finished_study, "SELECT program_year, lca FROM ex_post_events").rows())
    assert published == {(2024, BAY), (2025, BAY), (2025, FRESNO), (2025, "All")}


def test_a_year_without_events_and_an_lca_without_participants_are_not_errors(small_study):
    edit_table(small_study / "data/events.csv", lambda rows: rows.filter(pl.col("start") < "2025"))
    pool_only = (pl.col("lca") != FRESNO) | pl.col("enrolled_on").is_null()
    edit_table(small_study / "data/customers.csv", lambda rows: rows.filter(pool_only))
    refresh(small_study)
    assert set(query(small_study, "SELECT program_year, lca FROM ex_post_events").rows()) == {
        (2024, BAY),
        (2024, "All"),
    }


def test_results_trace_to_their_inputs_and_settings(csv_study_template):
    files = dict(query(csv_study_template, "SELECT file, sha256 FROM input_files").rows())
    for name in ("study.toml", "data/events.csv", "data/meters/2024-07.parquet"):
        assert files[name] == hashlib.sha256((csv_study_template / name).read_bytes()).hexdigest()
    assert json.loads(query(csv_study_template, "SELECT settings FROM study").item())["matching"]["controls"] == 5


@pytest.mark.parametrize("newer", ["store", "results"])
def test_a_newer_format_is_refused_and_left_alone(csv_study, newer):
    if newer == "store":
        (csv_study / ".negawatt/format_version").write_text("99")
    else:
        with duckdb.connect(csv_study / "results.duckdb") as database:
            database.execute("UPDATE study SET format_version = 99")
    before = (csv_study / "results.duckdb").read_bytes()
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        refresh(csv_study, full=True)
    assert (csv_study / "results.duckdb").read_bytes() == before


@pytest.mark.parametrize(
    "pattern", ["study.toml", "data/events.csv", "results.duckdb", ".negawatt/partitions/*/*/*.json"]
)
def test_the_shortcut_for_an_untouched_study_ends_when_anything_is_touched(csv_study, monkeypatch, pattern):
    refresh(csv_study)
    monkeypatch.setattr(fingerprints, "CLOCK_TICK_NS", 0)
    study = Study.open(csv_study)
    Stamp(study).write()
    assert Stamp(study).holds()
    os.utime(next(csv_study.glob(pattern)), (1, 1))
    assert not Stamp(study).holds()
