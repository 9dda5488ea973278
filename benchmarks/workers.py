"""A Dask scheduler and its workers, as processes on loopback."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import distributed

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextlib.contextmanager
def dask_cluster(folder: Path, workers: int, memory: str):
    """Yields the address. Each worker has one thread, and a nanny that replaces it if it dies."""
    file, processes = folder / "scheduler.json", []
    file.unlink(missing_ok=True)

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", file, *_LOOPBACK]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        start("worker", "--nworkers", str(workers), "--nthreads", "1", "--memory-limit", memory)
        while not (file.exists() and file.read_text().endswith("}")):
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait()
