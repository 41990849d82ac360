"""`negawatt ui`, with the real web server, daemon and browser."""

import json
import shutil
import socket
import subprocess
import time
import urllib.request
from contextlib import contextmanager

import dagster as dg
import psutil
import pytest
from browser import chromium_page
from support import CHECKOUT, NEGAWATT, cli, differing_tables, published, query

from negawatt.assets.registry import all_stages
from negawatt.pipelines.definitions import study_definitions
from negawatt.pipelines.partitions import key_of, partition_of
from negawatt.pipelines.study_resource import open_instance
from negawatt.resources.study import Study
from negawatt.workflows.steps import Key


def wait_for(condition, what, seconds=300):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.5)
    return result


def answers(url):
    try:
        with urllib.request.urlopen(f"{url}/server_info", timeout=5) as response:
            return "dagster_version" in json.load(response)
    except OSError:
        return False


@contextmanager
def running_ui(study, refresh_settings):
    with (study / "study.toml").open("a") as file:
        file.write(f"\n[refresh]\n{refresh_settings}\n")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with (study.parent / "ui.log").open("w") as log:
        server = psutil.Popen([*NEGAWATT, "ui", str(study), "--port", str(port)], stdout=log, stderr=subprocess.STDOUT)
    try:
        wait_for(lambda: answers(f"http://127.0.0.1:{port}"), "the UI")
        with open_instance(Study.open(study)) as instance:
            yield f"http://127.0.0.1:{port}", instance, server
    finally:
        family = [server, *server.children(recursive=True)]
        server.terminate()
        for survivor in psutil.wait_procs(family, timeout=10)[1]:
            survivor.kill()


def finished_runs(instance, tag):
    return [run for run in instance.get_runs() if tag in run.tags and run.is_finished]


def test_a_backfill_of_two_years_from_the_browser_publishes_the_same_results(small_study, finished_study_template):
    with chromium_page() as page, running_ui(small_study, "on_new_files = false") as (url, instance, server):
        listening = [each for process in server.children(recursive=True) for each in process.net_connections()]
        assert {each.laddr.ip for each in listening if each.status == "LISTEN"} == {"127.0.0.1"}
        page.route(lambda address: not address.startswith(url), lambda route: route.abort())
        page.set_default_timeout(120_000)
        page.goto(f"{url}/assets/reports?view=partitions")
        page.get_by_text("2025", exact=True).first.wait_for()
        page.get_by_role("button", name="Materialize").first.click()
        page.get_by_role("button", name="Confirm").click()  # Dagster warns that nothing upstream has run yet.
        dialog = page.get_by_role("dialog")
        dialog.get_by_role("button", name="All", exact=True).click()
        dialog.get_by_role("button", name="Launch").click()
        runs = wait_for(lambda: len(runs := finished_runs(instance, "dagster/backfill")) == 2 and runs, "the backfill")
        assert {(run.tags["dagster/partition"], run.is_success) for run in runs} == {("2024", True), ("2025", True)}

        page.goto(f"{url}/assets/program_impacts?view=partitions&partition=2025")
        page.get_by_text("dagster/row_count").first.wait_for()
        (CHECKOUT / "build").mkdir(exist_ok=True)
        page.screenshot(path=CHECKOUT / "build/dagster-ui.png")
    assert differing_tables(published(small_study), published(finished_study_template)) == ["input_files"]
    assert (small_study / "reports/2024/report.html").exists()


def test_the_sensor_waits_for_a_growing_file_and_the_schedule_publishes_too(small_study, finished_study_template):
    arriving = shutil.move(small_study / "data/meters/2025-07.parquet", small_study.parent / "july")
    for path in small_study.glob("data/meters/2025-*"):
        path.unlink()
    content, path = arriving.read_bytes(), small_study / "data/meters/2025-07.parquet"
    path.write_bytes(content[:100])
    with running_ui(small_study, "settle_seconds = 6") as (_, instance, _):

        def ticks():
            states = instance.all_instigator_state()
            return [
                tick for state in states for tick in instance.get_ticks(state.instigator_origin_id, state.selector_id)
            ]

        with path.open("ab", buffering=0) as growing:
            wait_for(lambda: growing.write(content[growing.tell() :][:10]) and len(ticks()) >= 4, "the sensor to look")
            assert instance.get_runs() == []
            growing.write(content[growing.tell() :])
        (run,) = wait_for(lambda: finished_runs(instance, "dagster/sensor_name"), "the sensor's run")
        assert run.is_success
        assert instance.get_dynamic_partitions("program_years") == ["2024", "2025"]
        assert query(small_study, "SELECT count(DISTINCT program_year) FROM ex_post_events").item() == 2
        assert (small_study / "reports/2025/report.html").exists()

    (small_study / "results.duckdb").unlink()
    settings = (small_study / "study.toml").read_text().partition("\n[refresh]")[0]
    (small_study / "study.toml").write_text(settings)
    with running_ui(small_study, 'on_new_files = false\nschedule = "* * * * *"') as (_, instance, _):
        assert wait_for(lambda: finished_runs(instance, "dagster/schedule_name"), "the schedule's run")[0].is_success
        assert query(small_study, "SELECT complete FROM study").item()


def test_the_definitions_describe_every_asset_and_schedule_in_the_programs_zone(small_study):
    definitions = study_definitions(Study.open(small_study))
    dg.Definitions.validate_loadable(definitions)
    specs = {spec.key.to_user_string(): spec for spec in definitions.resolve_all_asset_specs()}
    assert specs.keys() == all_stages().keys()
    assert all(spec.description and spec.group_name != "default" and spec.code_version for spec in specs.values())
    assert "impact_kw" in [column.name for column in specs["event_impacts"].metadata["dagster/column_schema"].columns]
    (schedule,) = definitions.schedules
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("0 6 5 * *", "America/Los_Angeles")


def test_materializing_one_partition_brings_in_what_it_reads_and_reports_its_checks(small_study):
    definitions = study_definitions(Study.open(small_study))
    instance = dg.DagsterInstance.ephemeral()
    instance.add_dynamic_partitions("program_years", ["2024"])
    instance.add_dynamic_partitions("lcas", ["Greater Fresno"])
    partition = partition_of(Key("event_impacts", 2024, "Greater Fresno"))
    result = dg.materialize(
        definitions.assets,
        selection=["event_impacts"],
        partition_key=partition,
        instance=instance,
        resources=definitions.resources,
    )
    recorded = {
        event.asset_key.to_user_string(): event.materialization for event in result.get_asset_materialization_events()
    }
    assert {"intake", "ami_loads", "matched_controls", "event_impacts"} <= recorded.keys()
    assert recorded["event_impacts"].metadata["plot"].value.startswith("![plot](data:image/png")
    checks = {check.check_name for check in result.get_asset_check_evaluations()}
    assert {"event_data_sufficiency", "match_balance", "placebo_bias", "subgroups_add_up"} <= checks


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
