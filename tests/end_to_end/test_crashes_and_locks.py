"""Results are the whole old version or the whole new one, whatever happens to a run."""

import errno
import random
import resource
import shutil
import subprocess
import sys
import time

import pytest
from support import NEGAWATT, cli, command, differing_tables, edit, published, refresh

from negawatt import atomic


def change(study):
    with (study / "study.toml").open("a") as file:
        file.write("\n[reports]\nhtml = false\nex_post_workbook = false\npublic = false\n")
    edit(study / "data/events.csv", "19:00", "18:00")


@pytest.fixture(scope="module")
def old_and_new(finished_study_template, tmp_path_factory):
    study = shutil.copytree(finished_study_template, tmp_path_factory.mktemp("new") / "study")
    change(study)
    refresh(study)
    return published(finished_study_template), published(study)


def assert_whole(study, old_and_new):
    now = published(study)
    assert [] in [differing_tables(now, version) for version in old_and_new]


def assert_next_run_finishes(study, old_and_new):
    assert cli("run", study) == 0
    assert differing_tables(published(study), old_and_new[1]) == []
    assert list((study / ".negawatt/scratch").iterdir()) == []


def stored(study):
    return {path: path.stat().st_mtime_ns for path in study.glob(".negawatt/partitions/*/*/manifest.json")}


def test_a_run_killed_at_random_moments_leaves_whole_results(finished_study, old_and_new):
    change(finished_study)
    rng, killed = random.Random(4), 0
    for _ in range(3):
        before, partitions = stored(finished_study), rng.randrange(1, 6)
        with subprocess.Popen(
            [*NEGAWATT, "run", finished_study], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as run:
            while run.poll() is None and len(stored(finished_study).items() - before.items()) < partitions:
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 0.3))
            run.kill()
        killed += run.returncode < 0
        assert_whole(finished_study, old_and_new)
    assert killed
    assert_next_run_finishes(finished_study, old_and_new)


def test_a_disk_that_fills_at_any_write_leaves_whole_results(finished_study, old_and_new, monkeypatch):
    change(finished_study)
    sync, writes_left, failures = atomic.os.fsync, 0, 0

    def sync_until_full(descriptor):
        nonlocal writes_left
        if (writes_left := writes_left - 1) < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    # Each run gets a little further, so the disk fills in several stages, and at each kind of write.
    with monkeypatch.context() as patch:
        patch.setattr(atomic.os, "fsync", sync_until_full)
        for allowed in [5, 10, 15, 20] * 2 + [10**6]:
            writes_left = allowed
            try:
                refresh(finished_study)
                break
            except OSError:
                failures += 1
                assert_whole(finished_study, old_and_new)
    assert failures >= 4
    assert_next_run_finishes(finished_study, old_and_new)


def test_a_run_that_cannot_write_large_files_fails_cleanly(finished_study, old_and_new):
    change(finished_study)
    failed = command(
        "run", finished_study, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (700_000,) * 2)
    )
    assert failed.returncode == 1
    assert "Traceback" not in failed.stderr
    assert differing_tables(published(finished_study), old_and_new[0]) == []
    assert_next_run_finishes(finished_study, old_and_new)


def test_two_runs_at_once_and_an_open_results_file_cause_no_lock_errors(finished_study, old_and_new):
    change(finished_study)
    hold = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print('open', flush=True); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", hold, finished_study / "results.duckdb"], **pipes) as analyst:
        assert analyst.stdout.readline() == "open\n"
        runs = [subprocess.Popen([*NEGAWATT, "run", finished_study], **pipes) for _ in range(2)]
        errors = [run.communicate()[1] for run in runs]
        assert [run.returncode for run in runs] == [0, 0], errors
    assert differing_tables(published(finished_study), old_and_new[1]) == []


def test_a_truncated_file_stops_the_run_and_the_last_results_stay(finished_study, old_and_new, capsys):
    path = finished_study / "data/meters/2025-07.parquet"
    path.write_bytes(path.read_bytes()[:5000])
    assert cli("run", finished_study) == 2
    assert "2025-07.parquet" in capsys.readouterr().err
    assert differing_tables(published(finished_study), old_and_new[0]) == []
