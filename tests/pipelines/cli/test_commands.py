import json
import shutil
import tomllib

import dagster as dg
import polars as pl
import pytest
from support import cli, edit, edit_table, query

from negawatt.pipelines.study_resource import open_instance
from negawatt.resources.study import Study
from negawatt.settings import Settings

BROKEN = {
    "missing file": (lambda study: (study / "data/customers.csv").unlink(), ["customers", "missing"]),
    "missing folder": (lambda study: shutil.rmtree(study / "data/weather"), ["data/weather"]),
    "missing settings": (lambda study: (study / "study.toml").unlink(), ["study.toml", "negawatt init"]),
    "missing column": (
        lambda study: edit_table(study / "data/meters/2024-06.parquet", lambda rows: rows.drop("kwh")),
        ["data/meters/2024-06.parquet", "kwh"],
    ),
    "unknown station": (
        lambda study: edit(study / "data/customers.csv", "GREATER-FRESNO-1", "ATLANTIS"),
        ["data/customers.csv", "ATLANTIS"],
    ),
    "event backwards": (
        lambda study: edit_table(study / "data/events.csv", lambda rows: rows.select(start="end", end="start")),
        ["data/events.csv", "19:00"],
    ),
    "unknown key": (lambda study: edit(study / "study.toml", "segments", "segmnets"), ["segmnets", "segments?"]),
    "pattern as a column": (lambda study: edit(study / "study.toml", '"care"', '"*"'), ["program.segments", "'*'"]),
    "unknown zone": (lambda study: edit(study / "study.toml", "Los_Angeles", "Oakland"), ["program.timezone"]),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_problem_in_the_files_gets_one_message_and_exit_status_2(small_study, capsys, fault):
    damage, words = BROKEN[fault]
    damage(small_study)
    assert cli("run", small_study) == 2
    message = capsys.readouterr().err
    assert len(message.strip().splitlines()) == 1
    assert all(word in message for word in words), message
    assert not (small_study / "results.duckdb").exists()


def test_run_records_each_partition_in_dagster_and_then_has_nothing_to_do(small_study, capsys):
    assert cli("run", small_study, "--json") == 0
    computed = json.loads(capsys.readouterr().out)["computed"]
    assert {"asset": "event_impacts", "year": 2025, "lca": "Greater Fresno"} in computed
    assert {"asset": "program_impacts", "year": 2024, "lca": None} in computed
    with open_instance(Study.open(small_study)) as instance:
        for asset in (
            "ami_loads",
            "weather_joins",
            "comparison_days",
            "matched_controls",
            "event_impacts",
            "program_impacts",
        ):
            records = instance.fetch_materializations(dg.AssetKey(asset), limit=10).records
            assert len(records) == sum(each["asset"] == asset for each in computed) > 0
            event = records[0].asset_materialization
            assert event.metadata["dagster/row_count"].value > 0
            assert event.metadata["preview"].value.count("\n") > 2
            assert event.tags["dagster/data_version"]
        assert instance.get_dynamic_partitions("program_years") == ["2024", "2025"]
        assert not instance.telemetry_enabled
    assert cli("run", small_study, "--json") == 0
    assert json.loads(capsys.readouterr().out)["computed"] == []


def test_an_unknown_lca_flag_lists_the_known_ones(csv_study, capsys):
    assert cli("run", csv_study, "--lca", "Fresno") == 2
    assert "Greater Fresno" in capsys.readouterr().err


def test_init_writes_settings_that_load_and_never_overwrites(tmp_path, capsys):
    assert cli("init", tmp_path / "new") == 0
    text = (tmp_path / "new/study.toml").read_text()
    assert Settings(**tomllib.loads(text)).program.name == "new"
    assert cli("run", tmp_path / "new") == 2
    assert "customers" in capsys.readouterr().err
    assert cli("init", tmp_path / "new") == 2


def test_the_same_seed_simulates_the_same_study(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert cli("simulate", tmp_path / name, "--participants", 20, "--pool", 30, "--seed", seed) == 0
    a, b, c = (pl.read_parquet(tmp_path / name / "data/meters/2024-07.parquet") for name in "abc")
    assert a.equals(b)
    assert not a.equals(c)
    assert cli("simulate", tmp_path / "a") == 2


def test_results_have_the_documented_percentiles_in_order(csv_study_template):
    ordered = "p05 < p10 AND p10 < p30 AND p30 < p50 AND p50 < p70 AND p70 < p90 AND p90 < p95"
    assert query(csv_study_template, f"SELECT bool_and({ordered}), count(*) > 0 FROM ex_post_events").row(0) == (
        True,
        True,
    )
