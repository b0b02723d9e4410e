"""Local processes give the serial numbers, and one bad run spares the others."""

import functools
import json
import os
import signal
import subprocess
import sys
import threading

import psutil
import pytest
from commands import UNRELIABLE, numbers, start, started, unreliable_study, until

from fdrun import machine
from fdrun.config.loading import load
from fdrun.study import workers
from fdrun.study.runner import Listener, run_study


def test_jobs_give_the_serial_numbers_largest_first():
    experiment = load("star", ["sweep.a=[0.1, 0.15]"], methods="mcq,lsq4", ladder="24,32")
    order = []
    listener = Listener(progress=lambda done, total, current: order.append(current))
    serial, parallel = run_study(experiment), run_study(experiment, jobs=2, listener=listener)
    assert numbers(parallel.to_json()["runs"]) == numbers(serial.to_json()["runs"])
    firsts = list(dict.fromkeys(filter(None, order)))
    assert (firsts[0], firsts[-1]) == ("lsq4, n = 32", "mcq, n = 24")


def test_a_failed_run_spares_the_others_and_is_tried_again_next_time(cli, folder):
    study = unreliable_study(folder)
    (folder / "fail-20").touch()
    result = cli(*study)
    assert result.exit_code == 1
    assert [run["status"] for run in json.loads(result.stdout)["runs"]] == ["ok", "failed", "ok"]
    assert "n = 20 failed: ZeroDivisionError in unreliable.py, line" in result.stderr
    (folder / "fail-20").unlink()
    assert [run["reused"] for run in json.loads(cli(*study).stdout)["runs"]] == [True, False, True]


def test_a_dead_worker_spares_the_others(cli, folder):
    study = unreliable_study(folder)
    (folder / "die-40").touch()
    result = cli(*study, "--jobs=2")
    assert result.exit_code == 1
    assert [run["status"] for run in json.loads(result.stdout)["runs"]] == ["ok", "ok", "failed"]
    assert "its worker died, twice" in result.stderr
    assert all(int(threads) <= max(os.cpu_count() // 2, 1) for _, _, threads in started(folder))


def test_runs_that_do_not_fit_in_memory_together_take_turns(cli, folder, monkeypatch):
    monkeypatch.setattr(machine, "available", lambda: 1.0)
    assert cli(*unreliable_study(folder), "--jobs=2").exit_code == 0
    assert len({process for _, process, _ in started(folder)}) == 1


def test_a_worker_is_kept_for_the_next_batch_and_ends_with_the_study():
    with workers.Workers() as local:
        pool = local.take(2)
        worker = psutil.Process(pool.submit(os.getpid).result())
        local.give_back(pool, 2)
        assert local.take(2) is pool
        local.give_back(pool, 2)
    assert until(lambda: has_ended(worker))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(("sign", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_workers_end_with_their_command(folder, sign, status):
    study = [*unreliable_study(folder), "--jobs=2", "--ladder=40"]
    (folder / "wait-40").touch()
    with start(*study, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        try:
            worker = psutil.Process(int(until(lambda: started(folder))[0][1]))
            process.send_signal(sign)
            assert process.wait(timeout=60) == status
            assert until(lambda: has_ended(worker))
        finally:
            (folder / "wait-40").unlink()


@pytest.mark.skipif(sys.platform == "win32", reason="it has no signals for a group")
def test_ctrl_c_while_the_workers_start_prints_no_traceback(folder):
    study = [*unreliable_study(folder), "--jobs=2", "--ladder=40"]
    (folder / "wait-40").touch()
    default = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with start(*study, preexec_fn=default, start_new_session=True) as process:
        children = psutil.Process(process.pid).children
        until(lambda: len(children()) >= 4)  # Two of them keep track of semaphores.
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 130
    assert "Traceback" not in errors


def test_the_end_of_a_process_is_seen_though_the_parent_id_never_changes(monkeypatch):
    """Windows is like that. The process is not reaped here, as a busy shell might not reap it."""
    monkeypatch.setattr(workers, "_WATCH_SECONDS", 0.01)
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as process:
        monkeypatch.setattr(os, "getppid", lambda: process.pid)
        watch = threading.Thread(target=workers._wait_for_the_end_of, args=[process.pid])
        watch.daemon = True
        watch.start()
        watch.join(0.1)
        assert watch.is_alive()
        process.kill()
        assert until(lambda: not watch.is_alive())


def test_a_plugin_edited_since_the_command_began_computes_nothing(
    folder, own_registries, monkeypatch
):
    module = folder / "edited_method.py"
    module.write_text(UNRELIABLE.format(folder=str(folder)), encoding="utf-8")
    monkeypatch.syspath_prepend(folder)
    __import__(module.stem)
    experiment = load("circle-poisson", methods="unreliable", ladder="12")
    try:
        assert run_study(experiment, folder / "before").runs[0].status == "ok"
        module.write_text(module.read_text("utf-8").replace("line(3)", "line(2) "), "utf-8")
        (run,) = run_study(experiment, folder / "after", jobs=2).runs
    finally:
        del sys.modules[module.stem]
    assert "the plugin 'unreliable'" in run.message
    assert not list((folder / "after").rglob("*.npz"))
