"""The sensor and the schedule, evaluated in this process."""

import dagster as dg
import pytest
from support import query

from negawatt.pipelines import sensors
from negawatt.pipelines.definitions import study_definitions


class Daemon:
    """Ticks the sensor on a clock of its own, and runs what is requested."""

    def __init__(self, study, monkeypatch, settings=""):
        with (study / "study.toml").open("a") as file:
            file.write(f"\n[reports]\nhtml = false\nex_post_workbook = false\npublic = false\n[refresh]\n{settings}\n")
        self.definitions, self.instance = study_definitions(study), dg.DagsterInstance.ephemeral()
        self.cursor, self.now = None, 0.0
        monkeypatch.setattr(sensors, "time", self)

    def time(self):
        return self.now

    def tick(self, after_seconds):
        self.now += after_seconds
        context = dg.build_sensor_context(self.instance, self.cursor, definitions=self.definitions)
        result = self.definitions.resolve_sensor_def("new_files").evaluate_tick(context)
        self.cursor = result.cursor
        return result.run_requests[0] if result.run_requests else result.skip_message

    def run(self, job_name):
        return self.definitions.resolve_job_def(job_name).execute_in_process(instance=self.instance)


def test_the_sensor_waits_for_a_growing_file_and_then_refreshes_once(small_study, monkeypatch):
    path = small_study / "data/meters/2025-07.parquet"
    content = path.read_bytes()
    daemon = Daemon(small_study, monkeypatch)
    for size in (100, 200, 300, len(content)):
        path.write_bytes(content[:size])
        assert "waiting" in daemon.tick(100)
    assert daemon.instance.get_dynamic_partitions("program_years") == ["2024", "2025"]
    assert "Waiting" in daemon.tick(59)
    assert daemon.run(daemon.tick(1).job_name).success
    assert query(small_study, "SELECT count(DISTINCT program_year) FROM ex_post_events").item() == 2
    assert any((small_study / "reports/2025").iterdir())
    assert daemon.tick(100) == "No file has changed."
    path.write_bytes(content)
    assert [daemon.tick(100), daemon.tick(100)][1] == "Nothing is stale."


def test_with_the_sensor_off_the_schedule_still_publishes(finished_study, monkeypatch):
    (finished_study / "results.duckdb").unlink()
    daemon = Daemon(finished_study, monkeypatch, 'on_new_files = false\nschedule = "* * * * *"')
    assert [daemon.tick(100), daemon.tick(100)][1] == "refresh.on_new_files is off."
    schedule = daemon.definitions.resolve_schedule_def("monthly_refresh")
    assert schedule.cron_schedule == "* * * * *"
    assert len(schedule.evaluate_tick(dg.build_schedule_context()).run_requests) == 1
    assert daemon.run(schedule.job_name).success
    assert query(finished_study, "SELECT complete FROM study").item()


@pytest.mark.parametrize("asset", ["intake", "event_impacts", "reports"])
def test_each_asset_names_the_sensor_as_its_automation(small_study, asset):
    definitions = study_definitions(small_study)
    jobs = [definitions.resolve_job_def(job.name) for job in definitions.resolve_sensor_def("new_files").jobs]
    assert any(dg.AssetKey(asset) in job.asset_layer.executable_asset_keys for job in jobs)
