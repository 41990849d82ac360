"""What Dagster's UI shows after the command line, or the assets themselves, have run."""

import shutil
from dataclasses import replace

import dagster as dg
import polars as pl
import pytest
from dagster._core.asset_graph_view.asset_graph_view import AssetGraphView
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from support import cli, edit_table, query

from negawatt.assets.registry import all_stages
from negawatt.pipelines.definitions import study_definitions
from negawatt.pipelines.partitions import partition_of, sync_partitions
from negawatt.pipelines.study_resource import open_instance
from negawatt.resources.study import Study
from negawatt.workflows.steps import Key

BAY, FRESNO = "Greater Bay Area", "Greater Fresno"
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def shown(folder):
    """Each partition's status, data version and checks, by the code that the UI asks."""
    definitions, states = study_definitions(folder), {}
    graph = definitions.resolve_asset_graph()
    with open_instance(Study.open(folder)) as instance:
        resolver = CachingStaleStatusResolver(instance, graph, AssetGraphView.for_test(definitions, instance))
        for node in graph.asset_nodes:
            partitions = node.partitions_def and node.partitions_def.get_partition_keys(
                dynamic_partitions_store=instance
            )
            checks = instance.event_log_storage.get_asset_check_partition_info(list(node.check_keys))
            for partition in partitions or [None]:
                states[node.key.path[0], partition] = (
                    resolver.get_status(node.key, partition).value,
                    resolver.get_current_data_version(node.key, partition).value,
                    {
                        each.check_key.name: each.latest_execution_status.value
                        for each in checks
                        if each.partition_key == partition and each.is_current
                    },
                )
    return states


def not_fresh(folder):
    return {key for key, (status, _, _) in shown(folder).items() if status != "FRESH"}


def materialize(folder, names, first=None, last=None, more=(), tags=None, **options):
    """Materializes some assets over a range of partitions in one run, as a backfill does."""
    definitions = study_definitions(folder)
    bounds = {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last or first}
    with open_instance(Study.open(folder)) as instance:
        sync_partitions(instance, [(2024, BAY), (2025, FRESNO)], remove=False)
        return dg.materialize(
            [*definitions.assets, *more],
            QUIET,
            instance,
            definitions.resources,
            selection=names,
            tags=(bounds if first else {}) | (tags or {}),
            **options,
        )


@pytest.fixture(scope="module")
def refreshed_template(small_study_template, tmp_path_factory):
    """Run from the command line. Fresno's participants have no readings in 2025, and so nothing to estimate."""
    folder = shutil.copytree(small_study_template, tmp_path_factory.mktemp("refreshed") / "study")
    with (folder / "study.toml").open("a") as file:
        file.write("[reports]\nhtml = false\nex_post_workbook = false\npublic = false\n")
    leaves = (pl.col("lca") == FRESNO) & (pl.col("enrolled_on") < "2025")
    edit_table(
        folder / "data/customers.csv",
        lambda rows: rows.filter(leaves | (pl.col("lca") == BAY) | pl.col("enrolled_on").is_null()).with_columns(
            left_on=pl.when(leaves).then(pl.lit("2025-01-01")).otherwise("left_on")
        ),
    )
    assert cli("run", folder) == 0
    return folder


@pytest.fixture
def refreshed(refreshed_template, tmp_path):
    folder = shutil.copytree(refreshed_template, tmp_path / "study")
    assert cli("run", folder) == 0
    return folder


def test_after_a_refresh_nothing_is_missing_or_stale_and_each_check_has_its_own_outcome(refreshed_template):
    states = shown(refreshed_template)
    assert {status for status, _, _ in states.values()} == {"FRESH"}
    assert states["event_impacts", f"{FRESNO}|2025"][1] == "empty"
    checks = query(refreshed_template, "SELECT asset, program_year, lca, name, passed FROM checks").rows()
    assert {passed for *_, passed in checks} == {True, False}
    for asset, year, lca, name, passed in checks:
        assert states[asset, partition_of(Key(asset, year, lca))][2][name] == ("SUCCEEDED" if passed else "FAILED")
    assert states["results", None][2] == {"results_are_complete": "SUCCEEDED", "all_checks_pass": "FAILED"}


def test_the_command_line_leaves_dagster_as_the_assets_themselves_do(refreshed_template, tmp_path):
    derived = shutil.ignore_patterns(".negawatt", "results.*", "reports")
    folder = shutil.copytree(refreshed_template, tmp_path / "study", ignore=derived)
    by_lca = f"{BAY}|2024", f"{FRESNO}|2025"
    materialize(folder, ["intake", "comparison_days"], "2024", "2025")
    materialize(folder, ["ami_loads", "weather_joins", "matched_controls", "event_impacts"], *by_lca)
    materialize(folder, ["program_impacts", "results", "reports"], "2024", "2025")
    assert shown(folder) == shown(refreshed_template)


def test_a_correction_shows_as_stale_downstream_until_a_refresh_and_then_nowhere(refreshed):
    edit_table(refreshed / "data/meters/2024-07.parquet", lambda rows: rows.with_columns(pl.col("kwh") * 1.5))
    materialize(refreshed, ["ami_loads"], f"{BAY}|2024")
    assert {("matched_controls", f"{BAY}|2024"), ("results", None)} <= not_fresh(refreshed)
    assert cli("run", refreshed) == 0
    assert not_fresh(refreshed) == set()


def test_the_first_step_of_a_backfill_answers_for_every_current_partition(refreshed):
    run = materialize(refreshed, ["intake"], tags={"dagster/backfill": "whole"})
    recorded = {(each.asset_key.path[0], each.partition) for each in run.get_asset_materialization_events()}
    assert recorded == shown(refreshed).keys()
    assert not_fresh(refreshed) == set()
    edit_table(refreshed / "data/meters/2024-07.parquet", lambda rows: rows.with_columns(pl.col("kwh") * 1.5))
    run = materialize(refreshed, ["intake"], tags={"dagster/backfill": "part"})
    recorded = {(each.asset_key.path[0], each.partition) for each in run.get_asset_materialization_events()}
    assert ("program_impacts", "2025") in recorded
    assert not recorded & {("program_impacts", "2024"), ("results", None)}


def test_materializing_one_partition_brings_in_what_it_reads_and_reports_its_checks(small_study):
    run = materialize(small_study, ["event_impacts"], f"{FRESNO}|2024")
    recorded = {event.asset_key.path[0]: event.materialization for event in run.get_asset_materialization_events()}
    assert {"intake", "ami_loads", "matched_controls", "event_impacts"} <= recorded.keys()
    assert recorded["event_impacts"].metadata["plot"].value.startswith("![plot](data:image/png")
    assert "| Average | 15 | 1 |" in recorded["event_impacts"].metadata["preview"].value
    assert recorded["ami_loads"].metadata["preview"].value.startswith(r"| meter\_id | channel | timestamp | kwh |")
    checks = {check.check_name for check in run.get_asset_check_evaluations()}
    assert {"event_data_sufficiency", "match_balance", "placebo_bias", "subgroups_add_up"} <= checks


def test_a_partition_that_fails_in_a_range_fails_the_run_and_the_others_are_recorded(small_study, monkeypatch):
    stage = all_stages()["weather_joins"]
    monkeypatch.setitem(
        all_stages(), stage.name, replace(stage, compute=lambda c: 1 / 0 if c.year == 2024 else stage.compute(c))
    )
    run = materialize(small_study, ["weather_joins"], f"{BAY}|2024", f"{BAY}|2025", raise_on_error=False)
    assert not run.success
    with open_instance(Study.open(small_study)) as instance:
        assert instance.get_materialized_partitions(dg.AssetKey("weather_joins")) == {f"{BAY}|2025"}


def test_a_users_own_asset_loads_our_tables(refreshed_template):
    loaded = {}

    @dg.asset(ins={"events": dg.AssetIn("event_impacts", metadata={"table": "ex_post_events"})})
    def mine(events: pl.DataFrame, program_impacts: pl.DataFrame, ami_loads: pl.DataFrame) -> None:
        loaded.update(events=events, hours=program_impacts, loads=ami_loads)

    materialize(refreshed_template, ["mine"], more=[mine])
    for name, table, where in (("events", "ex_post_events", "<>"), ("hours", "ex_post_hourly", "=")):
        published = query(refreshed_template, f"SELECT impact_kw FROM {table} WHERE lca {where} 'All' ORDER BY ALL")
        assert loaded[name]["impact_kw"].sort().equals(published["impact_kw"])
    assert loaded["loads"].columns == ["meter_id", "channel", "timestamp", "kwh"]
