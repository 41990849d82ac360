"""What other programs, upgrades and systems can do to a study's store."""

import errno
import os
import shutil
from pathlib import Path

import duckdb
import pytest
from support import cli, query, refresh

from negawatt import atomic, fingerprints
from negawatt.errors import InputError
from negawatt.pipelines.study_resource import open_instance
from negawatt.resources import checking
from negawatt.resources.incremental.stamp import Stamp
from negawatt.resources.study import Study

STORED = "SELECT kwh FROM reading_ledger WHERE outcome = 'stored'"


def store(folder):
    return refresh(folder, only=["ami_loads"])


def test_a_log_left_by_an_analysts_crash_is_kept_aside_and_never_replayed_over_new_results(study_of, tmp_path):
    folder = study_of()
    store(folder)
    with duckdb.connect(shutil.copy(folder / "results.duckdb", tmp_path)) as analyst:
        analyst.execute("UPDATE reading_ledger SET kwh = 999")
        shutil.copy(tmp_path / "results.duckdb.wal", folder)
    assert query(folder, STORED).item() == 999
    assert [key.asset for key in store(folder).computed] == ["results"]
    assert query(folder, STORED).item() == 288
    (kept,) = folder.glob("results-edited-*.duckdb")
    assert kept.name in query(folder, "SELECT message FROM checks WHERE name = 'results_were_not_edited'").item()
    with duckdb.connect(kept) as edited:
        assert edited.sql(STORED).fetchall() == [(999,)]
    assert store(folder).computed == []


def test_a_new_calendar_zone_database_or_polars_makes_results_stale(study_of, monkeypatch):
    monkeypatch.setattr(fingerprints, "CLOCK_TICK_NS", -1)
    folder, installed = study_of(), fingerprints.libraries()
    assert {"holidays", "tzdata", "polars"} <= installed.keys()
    store(folder)
    Stamp(Study.open(folder)).write()
    assert Stamp(Study.open(folder)).holds()
    monkeypatch.setattr(fingerprints, "libraries", lambda: installed | {"holidays": "99"})
    assert not Stamp(Study.open(folder)).holds()
    assert {"intake", "ami_loads"} <= {key.asset for key in store(folder).computed}


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no ? in a name")
def test_a_question_mark_in_the_path_keeps_everything_inside_the_study(study_of, tmp_path):
    folder = study_of(folder="why?not")
    store(folder)
    open_instance(Study.open(folder)).dispose()
    assert query(folder, "SELECT sum(kwh) FROM meter_hours").item() == 288
    assert list(tmp_path.iterdir()) == [folder] and list(folder.glob(".negawatt/dagster/**/runs.db"))


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), "free space"),
        (duckdb.IOException("Could not write file: No space left on device"), "free space"),
        (duckdb.IOException("Could not set lock on file"), "has it open"),
        (ConnectionResetError("Stream is closed"), "connection was lost"),
        (TimeoutError(), "timed out"),
        (PermissionError(errno.EACCES, "Permission denied"), "permissions"),
    ],
)
def test_only_a_full_disk_is_reported_as_one(study_of, monkeypatch, capsys, error, advice):
    def fail(study):
        raise error

    monkeypatch.setattr(checking, "check_study", fail)
    assert cli("check", study_of()) == 1
    said = capsys.readouterr().err
    assert advice in said and ("free space" in said) == atomic.is_disk_failure(error) == (advice == "free space")


@pytest.mark.parametrize("refusals", [3, 99])
def test_a_rename_waits_for_a_scanner_and_then_says_what_to_close(tmp_path, monkeypatch, refusals):
    replace, tries = Path.replace, []

    def held(source, target):
        tries.append(source)
        if len(tries) <= refusals:
            raise PermissionError
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(atomic.time, "sleep", lambda seconds: None)
    if refusals == 3:
        atomic.write_text("new", tmp_path / "a", tmp_path)
        assert (tmp_path / "a").read_text() == "new"
    else:
        with pytest.raises(InputError, match="Close the program"):
            atomic.write_text("new", tmp_path / "a", tmp_path)


@pytest.mark.parametrize("change_times_ns", [(1, 2), (None, None)])
def test_on_windows_an_overwrite_that_keeps_size_and_times_is_noticed(tmp_path, monkeypatch, change_times_ns):
    (tmp_path / "a").write_text("old")
    unchanged, remembered, digests = (tmp_path / "a").stat(), {}, set()
    monkeypatch.setattr(fingerprints, "_is_windows", lambda: True)
    monkeypatch.setattr(Path, "stat", lambda path, **options: unchanged)
    for text, changed_ns in zip(("old", "new"), change_times_ns, strict=True):
        (tmp_path / "a").write_text(text)
        monkeypatch.setattr(fingerprints, "_windows_change_time_ns", lambda path, at=changed_ns: at)
        files = fingerprints.FileFingerprints(tmp_path, remembered)
        digests.add(files.of("a"))
        remembered = files.remembered
    assert len(digests) == 2
