"""What Dagster is told about a study, before anything runs."""

import ast
import socket

import dagster as dg
import polars as pl
import pytest
from support import CHECKOUT, cli, edit, edit_table

from negawatt.assets.registry import all_stages
from negawatt.pipelines.definitions import study_definitions
from negawatt.pipelines.partitions import key_of, partition_of
from negawatt.workflows.sequences import EX_ANTE, EX_POST
from negawatt.workflows.steps import Key

MATCHED = {
    *("intake", "ami_loads", "weather_joins", "comparison_days", "matched_controls"),
    *("event_impacts", "program_impacts", "results", "reports"),
}


def specs_of(study):
    definitions = study_definitions(study)
    dg.Definitions.validate_loadable(definitions)
    return {spec.key.to_user_string(): spec for spec in definitions.resolve_all_asset_specs()}


def test_a_study_shows_only_the_assets_that_it_uses_before_and_after_a_run(finished_study, small_study_template):
    assert specs_of(finished_study).keys() == MATCHED
    edit_table(finished_study / "data/customers.csv", lambda rows: rows.filter(pl.col("enrolled_on").is_not_null()))
    edit(finished_study / "study.toml", "matched_panel", "auto")
    assert {"customer_impacts", "tournament"} <= specs_of(finished_study).keys()


def test_the_definitions_describe_every_asset_and_schedule_in_the_programs_zone(small_study):
    specs = specs_of(small_study)
    assert specs.keys() == MATCHED
    assert all(spec.description and spec.group_name != "default" and spec.code_version for spec in specs.values())
    assert "impact_kw" in [column.name for column in specs["event_impacts"].metadata["dagster/column_schema"].columns]
    definitions = study_definitions(small_study)
    assert {each.backfill_policy for each in definitions.assets} == {dg.BackfillPolicy.single_run()}
    (schedule,) = definitions.schedules
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("0 6 5 * *", "America/Los_Angeles")


def test_an_asset_that_reads_the_year_before_is_mapped_to_every_year(small_study):
    with (small_study / "study.toml").open("a") as file:
        file.write("[ex_ante]\nbacktest = true\n")
    mappings = {
        dep.asset_key.path[0]: dep.partition_mapping for dep in specs_of(small_study)["ex_ante_reconciliation"].deps
    }
    assert mappings["ex_ante_model"] == dg.AllPartitionMapping()
    assert mappings["intake"] is None


def test_a_study_whose_files_cannot_be_read_still_opens(small_study):
    (small_study / "data/customers.csv").unlink()
    assert specs_of(small_study).keys() == {"intake", "results"}


def test_each_asset_is_one_short_file_in_the_folder_of_its_group():
    files = {path.stem: path for path in CHECKOUT.glob("assets/*/[a-z]*.py")}
    assert {name: path.parent.name for name, path in files.items()} == {n: s.group for n, s in all_stages().items()}
    for name, path in files.items():
        assert [node.name for node in ast.parse(path.read_text()).body if isinstance(node, ast.FunctionDef)] == [name]


def test_the_api_runs_the_workflows_that_the_assets_call():
    for name, step in (EX_POST | EX_ANTE).items():
        stage = all_stages()[name]
        assert step.grain == stage.grain
        assert [stage.compute.__globals__[each] for each in stage.compute.__code__.co_names] == [step.compute]
        assert step.applies is stage.applies or step.applies.__name__ == stage.applies.__name__ == "<lambda>"
        assert set(stage.after) <= (EX_POST | EX_ANTE).keys()


@pytest.mark.parametrize(
    "lca", ["North Coast / North Bay", "a|b", "x,y", "[1]", "100%7C", "a...b", "=1+1", "<script>", 'a"b']
)
def test_any_lca_name_survives_as_a_partition_key(lca):
    key = Key("ami_loads", 2019, lca)
    assert key_of("ami_loads", str(partition_of(key))) == key


def test_a_port_in_use_is_a_clear_error(small_study, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert cli("ui", small_study, "--port", taken.getsockname()[1]) == 2
    assert "--port" in capsys.readouterr().err
