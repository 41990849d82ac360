"""A real Dask scheduler and two worker processes, on loopback."""

import socket
import threading

import psutil
import pytest
from support import CSV_REPORTS_ONLY, cli, configure, differing_tables, edit, published, refresh

from negawatt.resources import cluster

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as running, distributed.Client(running, set_as_default=False) as client:
        yield client


def test_a_cluster_gives_the_local_results_even_when_a_worker_is_killed(small_study, client):
    for path in small_study.glob("data/meters/2025-*"):
        path.unlink()
    edit(small_study / "study.toml", '"matched_panel"', '"auto"')
    with (small_study / "study.toml").open("a") as file:
        file.write("\n[compute]\nmemory_gib = 0.02\n[settlement]\n[targeting]\n")  # Every LCA is cut into shards.
    configure(small_study, CSV_REPORTS_ONLY)
    refresh(small_study)
    local = published(small_study)
    scheduler, done, killed = client.cluster.scheduler, threading.Event(), []
    pids = {address: nanny.pid for nanny in client.cluster.workers.values() for address in [nanny.worker_address]}
    tasks_before = scheduler.n_tasks

    def kill_a_busy_worker():
        while not killed and not done.wait(0.002):
            busy = [address for address, worker in list(scheduler.workers.items()) if worker.processing]
            if busy and scheduler.n_tasks - tasks_before > 4:
                psutil.Process(pids[busy[0]]).kill()
                killed.append(scheduler.n_tasks)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    try:
        assert cli("run", small_study, "--full", "--scheduler", client.scheduler.address) == 0
    finally:
        done.set()
        killer.join()
    assert killed[0] < scheduler.n_tasks
    assert differing_tables(published(small_study), local) == []


def test_a_worker_with_another_version_is_refused(small_study, client, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "VERSION", "9.9")
    assert cli("run", small_study, "--scheduler", client.scheduler.address) == 2
    assert "this machine has negawatt 9.9" in capsys.readouterr().err


def test_an_unreachable_scheduler_is_a_clear_error(small_study, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        assert cli("run", small_study, "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}") == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err
