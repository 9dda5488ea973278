"""A sweep of small runs on two workers, beside the same on one."""

from benchmarks import sweep_scaling
from benchmarks.report import Row, duration, median_ratio


def measure(setup):
    one, two = zip(*(sweep_scaling.measure(setup.quick) for _ in setup.seeds), strict=True)
    ratio, runs = median_ratio(two, one), sweep_scaling.QUICK_RUNS if setup.quick else sweep_scaling.RUNS
    beside = f"{duration(one)}: one worker"
    yield Row(
        f"Sweep of {runs} small runs, two workers",
        duration(two),
        beside,
        f"{ratio:.2f}×",
        "0.65×",
        ratio <= 0.65,
    )
