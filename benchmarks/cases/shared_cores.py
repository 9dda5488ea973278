"""Twice as many NMF solves at once as there are cores, with no flag and with one thread each."""

import subprocess

from benchmarks import ours, real_data
from benchmarks.report import Row, duration, median_ratio
from benchmarks.timing import timed


def _batch(problem, count, *flags):
    commands = (
        [*ours.COMMAND, "solve", problem, "-o", problem.parent / f"out{k}", "--force", "--quiet", *flags]
        for k in range(count)
    )
    processes = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for command in commands]
    if sum(process.wait() != 0 for process in processes):
        raise RuntimeError("a solve failed")


def measure(setup):
    problem, count = (
        setup.write("nmf", {"X": str(real_data.faces(setup.data)), "rank": 20}),
        2 * setup.threads,
    )
    pairs = [
        (timed(lambda: _batch(problem, count))[0], timed(lambda: _batch(problem, count, "--threads", "1"))[0])
        for _ in setup.seeds
    ]
    default, careful = zip(*pairs, strict=True)
    ratio = f"{median_ratio(default, careful):.2f}×"
    yield Row(
        f"{count} solves of the faces at once",
        duration(default),
        f"{duration(careful)}: `--threads 1`",
        ratio,
    )
