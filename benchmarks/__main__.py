"""Time ncfista beside its peers, and print the table of docs/performance.md."""

import argparse
import importlib
import os
import sys
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.markdown import markdown_row, markdown_table
from benchmarks.real_data import MissingData
from benchmarks.report import HEADER, Setup
from ncfista_cli.runs.threads import allocated_cpus

CASES = (
    "simplex",
    "spectraplex",
    "overhead",
    "movielens",
    "prediction",
    "ratings",
    "imputing",
    "faces",
    "words",
    "penalised_nmf",
    "regression",
    "cross_validation",
    "glmnet",
    "slope_and_ridge",
    "total_variation",
    "sparse_pca",
    "cutest",
    "search",
    "convex_qp",
    "constraints",
    "netlib",
    "scale",
    "loading",
    "tables",
    "startup",
    "shared_cores",
    "sweep",
    "spread",
)


def main():
    # Importing adelie would otherwise pin this process, and every solver that it starts, to one core.
    os.environ.setdefault("OMP_PROC_BIND", "false")
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all of: {', '.join(CASES)}")
    parser.add_argument("--data", type=Path, default=Path("data"), help="holds u.data and orl_faces.h5")
    parser.add_argument("--seeds", type=int, default=3, help="instances, or repeats on real data")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=allocated_cpus(), help="for every solver")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else options.seeds))
    print(markdown_table(HEADER, []), flush=True)
    for name in options.cases or CASES:
        case = importlib.import_module(f"benchmarks.cases.{name}")
        with tempfile.TemporaryDirectory() as scratch, threadpool_limits(options.threads):
            try:
                for row in case.measure(
                    Setup(seeds, options.threads, options.data, Path(scratch), options.quick)
                ):
                    print(markdown_row(row.cells()), flush=True)
            except MissingData as error:
                print(f"{name} is left out: {error}", file=sys.stderr)


if __name__ == "__main__":
    main()
