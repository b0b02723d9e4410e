"""Studies on a real Dask cluster, and what can go wrong there."""

import json
import re
import shlex
import shutil
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from commands import numbers, start, started, unreliable_study, until

import fdrun
from fdrun import threads
from fdrun.study import cluster as on_dask

distributed = pytest.importorskip("distributed")


def test_a_cluster_gives_the_serial_numbers_though_a_worker_is_killed(cli, folder, cluster):
    address = cluster.address
    workers = {str(worker.pid): worker for worker in (cluster.worker(), cluster.worker())}
    study = unreliable_study(folder)
    (folder / "wait-40").touch()

    def kill_the_worker_that_waits():
        try:
            (process,) = until(lambda: [pid for n, pid, _ in started(folder) if n == "40"])
            workers[process].kill()
            workers[process].wait()
        finally:
            (folder / "wait-40").unlink()

    with ThreadPoolExecutor(1) as pool:
        killing = pool.submit(kill_the_worker_that_waits)
        remote = cli(*study, "--scheduler", address)
        killing.result()
    assert remote.exit_code == 0
    assert {pid for n, pid, _ in started(folder) if n == "40"} == set(workers)
    serial = cli(*study, "--fresh")
    assert numbers(json.loads(remote.stdout)["runs"]) == numbers(json.loads(serial.stdout)["runs"])


def test_an_absent_scheduler_is_told_and_nothing_is_written(cli, folder, monkeypatch):
    monkeypatch.setattr(on_dask, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:  # Bound and not listening, so that the port is nobody's.
        reserved.bind(("127.0.0.1", 0))
        result = cli("convergence", f"--scheduler=tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert result.exit_code == 2
    assert "cannot connect" in result.stderr
    assert not list(folder.iterdir())


def test_without_dask_the_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = cli("convergence", "--scheduler=unused")
    assert result.exit_code == 2
    assert "[cluster]" in result.stderr


def test_a_worker_with_other_source_stores_nothing(cli, folder, cluster, tmp_path):
    package = tmp_path / "edited" / "fdrun"
    shutil.copytree(Path(fdrun.__file__).parent, package, ignore=shutil.ignore_patterns("*.nb?"))
    with (package / "arrays.py").open("a") as file:
        file.write("EPSILON = 1e-3\n")
    cluster.worker(PYTHONPATH=str(package.parent))
    result = cli(*unreliable_study(folder), "--scheduler", cluster.address)
    assert result.exit_code == 1
    assert "has other source code" in result.stderr
    assert not started(folder)
    assert not list(folder.rglob("*.npz"))


@pytest.mark.slow
def test_a_worker_whose_fdrun_cannot_read_the_run_says_so(cli, folder, cluster, tmp_path):
    (tmp_path / "other" / "fdrun").mkdir(parents=True)
    (tmp_path / "other" / "fdrun" / "__init__.py").touch()
    cluster.worker(PYTHONPATH=str(tmp_path / "other"))
    result = cli(*unreliable_study(folder), "--scheduler", cluster.address)
    assert result.exit_code == 1
    assert "Install the same fdrun" in result.stderr


def test_a_scheduler_that_dies_is_told_in_words_and_finished_runs_are_kept(cli, folder, cluster):
    cluster.worker("--no-nanny", "--nthreads=2")
    study = unreliable_study(folder)
    (folder / "wait-40").touch()
    with start(*study, "--scheduler", cluster.address) as command:
        try:
            until(lambda: len(list(folder.rglob("unreliable-*.npz"))) == 2)
            cluster.scheduler.kill()
            _, errors = command.communicate(timeout=60)
        finally:
            command.kill()
            (folder / "wait-40").unlink()
    assert command.returncode == 1
    assert f"the scheduler at {cluster.address} was lost" in errors
    assert "Traceback" not in errors
    assert "ERROR" not in errors
    assert [run["reused"] for run in json.loads(cli(*study).stdout)["runs"]] == [True, True, False]


@pytest.mark.slow
def test_the_manuals_worker_has_its_whole_machine(cluster, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    manual = (Path(__file__).parents[2] / "docs" / "studies.md").read_text(encoding="utf-8")
    count, options = re.search(r"OMP_NUM_THREADS=(\d+) dask worker \S+ (.*)", manual).groups()
    cluster.worker(*shlex.split(options, comments=True), OMP_NUM_THREADS=count)
    with cluster.client() as client:
        (worker,) = client.scheduler_info()["workers"].values()
        assert worker["memory_limit"] == distributed.system.MEMORY_LIMIT
        assert client.submit(threads.count).result() == int(count) > 1


@pytest.mark.slow
def test_a_run_that_kills_its_workers_names_their_memory_limit(cli, folder, cluster):
    cluster.worker("--nthreads=1", "--memory-limit=1GB")
    (folder / "die-40").touch()
    result = cli(*unreliable_study(folder), "--ladder=40", "--scheduler", cluster.address)
    assert result.exit_code == 1
    assert "Dask lets a worker use 1 GB" in result.stderr
