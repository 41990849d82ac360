"""`negawatt ui`, with the real web server, daemon and browser."""

import json
import socket
import subprocess
import time
import urllib.request
from contextlib import contextmanager

import dagster as dg
import psutil
from browser import chromium_page
from support import CHECKOUT, NEGAWATT, differing_tables, published

from negawatt.pipelines.study_resource import open_instance
from negawatt.resources.study import Study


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


def test_a_backfill_of_two_years_from_the_browser_publishes_the_same_results(small_study, finished_study_template):
    (small_study / "data/stray.txt").write_text("Makes a check warn.")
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
        (run,) = wait_for(lambda: [run for run in instance.get_runs() if run.is_finished], "the backfill")
        assert run.is_success
        assert instance.get_materialized_partitions(dg.AssetKey("reports")) == {"2024", "2025"}

        page.goto(f"{url}/assets/results?view=checks")
        page.get_by_text("all_checks_pass").first.wait_for()
        page.get_by_text("Failed", exact=True).first.wait_for()
        page.goto(f"{url}/assets/program_impacts?view=partitions&partition=2025")
        page.get_by_text("dagster/row_count").first.wait_for()
        (CHECKOUT / "build").mkdir(exist_ok=True)
        page.screenshot(path=CHECKOUT / "build/dagster-ui.png")
    assert differing_tables(published(small_study), published(finished_study_template)) == [
        "checks",
        "data_issues",
        "input_files",
        "partitions",
    ]
    assert (small_study / "reports/2024/report.html").exists()
