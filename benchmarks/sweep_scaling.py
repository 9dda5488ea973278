"""The wall time of a sweep of small runs on one worker and on two, each as a whole process."""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PROBLEM = Path(__file__).resolve().parent.parent / "sample_problems" / "matrix_completion.yaml"
RUNS, QUICK_RUNS = 200, 8


def _seconds(sweep: Path, jobs: int, runs: int) -> float:
    output = sweep.parent / f"jobs-{jobs}"
    command = [sys.executable, "-m", "ncfista_cli", "sweep", str(sweep), "-o", str(output), "--quiet"]
    began = time.perf_counter()
    subprocess.run([*command, "--jobs", str(jobs)], check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - began
    with open(output / "summary.csv", encoding="utf-8", newline="") as stream:
        if [row["status"] for row in csv.DictReader(stream)] != ["converged"] * runs:
            raise RuntimeError(f"the sweep with --jobs {jobs} did not solve all {runs} runs")
    return seconds


def measure(quick: bool = False) -> tuple[float, float]:
    """The seconds with --jobs 1 and with --jobs 2, to complete a 60 × 40 matrix at μ from 0.25 to 4."""
    runs = QUICK_RUNS if quick else RUNS
    weights = [round(0.25 * 16 ** (k / (runs - 1)), 6) for k in range(runs)]
    with tempfile.TemporaryDirectory() as folder:
        sweep = Path(folder) / "sweep.yaml"
        sweep.write_text(json.dumps({"problem": str(PROBLEM), "grid": {"problem.mu": weights}}))
        return _seconds(sweep, 1, runs), _seconds(sweep, 2, runs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help=f"{QUICK_RUNS} runs in place of {RUNS}")
    one, two = measure(parser.parse_args().quick)
    print(f"one worker {one:.2f} s, two workers {two:.2f} s, ratio {two / one:.2f}")
