"""A real Dask scheduler and two workers, started here on loopback."""

import contextlib
import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from commands import numbers, started, unreliable_study, until

from fdrun.study import executors

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the workers by process. They have a folder of their own."""
    with contextlib.ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, "--host=127.0.0.1"]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = subprocess.Popen([*command, "--no-dashboard"], cwd=tmp_path, **quiet)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        file, pages = tmp_path / "scheduler.json", "--dashboard-address=127.0.0.1:0"
        dask("scheduler", "--port=0", pages, f"--scheduler-file={file}")
        until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        workers = [dask("worker", address, "--no-nanny", "--nthreads=1", pages) for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, {str(worker.pid): worker for worker in workers}


def test_a_cluster_gives_the_serial_numbers_though_a_worker_is_killed(cli, folder, cluster):
    address, workers = cluster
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
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.2)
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
