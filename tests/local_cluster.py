"""A real Dask scheduler and its workers, started here on loopback."""

import contextlib
import json
import os
import subprocess
import sys

import distributed
import psutil
from commands import until


class Cluster:
    """Its processes have a folder of their own."""

    def __init__(self, stack, folder):
        self.stack, self.folder, self.workers = stack, folder, 0
        file = folder / "scheduler.json"
        self.scheduler = self._dask("scheduler", "--port=0", f"--scheduler-file={file}")
        until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _dask(self, *arguments, **environment):
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *local],
            cwd=self.folder,
            env=os.environ | environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self.stack.enter_context(process)
        self.stack.callback(kill_with_children, process)
        return process

    def client(self):
        return distributed.Client(self.address, set_as_default=False)

    def worker(self, *options, **environment):
        options = options or ("--no-nanny", "--nthreads=1")
        process = self._dask("worker", self.address, *options, **environment)
        self.workers += 1
        with self.client() as client:
            client.wait_for_workers(self.workers, timeout=60)
        return process


def kill_with_children(process):
    if process.poll() is None:
        for member in [process, *psutil.Process(process.pid).children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
