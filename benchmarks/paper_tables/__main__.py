"""Regenerate the paper's tables. Stop it at any time; the same command goes on where it stopped."""

import argparse
import sys
from pathlib import Path

from benchmarks.paper_tables.report import report
from benchmarks.paper_tables.tables import table
from benchmarks.real_data import MissingData
from ncfista_cli.errors import InputError
from ncfista_cli.runs.instance import load_instance
from ncfista_cli.runs.output import OutputDirectory
from ncfista_cli.runs.solve import RunOptions, solve_to_directory


def arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper_tables", description=__doc__)
    parser.add_argument("tables", nargs="*", type=int, help="numbers from 1 to 7; by default all")
    parser.add_argument("--data", type=Path, default=Path("data"), help="holds u.data and orl_faces.h5")
    parser.add_argument("--output", "-o", type=Path, default=Path("results/paper_tables"))
    parser.add_argument("--time-limit", type=float, default=600, help="seconds a cell, over all invocations")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--seed", type=int, default=0, help="of the random instances")
    parser.add_argument("--quick", action="store_true", help="small sizes and no downloads")
    options = parser.parse_args()
    if not set(options.tables) <= set(range(1, 8)):
        parser.error("the tables are numbered from 1 to 7")
    return options


def cell(problem, overrides, directory, options):
    """The log of one method's run on one row, after running as much of it as is still due."""
    log = OutputDirectory(directory).whole_log()
    left = options.time_limit - (log["seconds"]["solve"] if log else 0.0)
    if left <= 0 or (log and log["status"] not in ("time_limit", "interrupted")):
        return log
    instance = load_instance(problem, overrides | {"solver.time_limit": left})
    outcome = solve_to_directory(instance, directory, RunOptions(resume=True, threads=options.threads))
    if outcome.signal is not None:
        sys.exit(128 + outcome.signal)
    log = outcome.log
    print(f"{directory}: {log['status']} after {log['iterations']} iterations", file=sys.stderr, flush=True)
    return log


def regenerate(number, options):
    spec = table(number, options.data, options.seed, options.quick)
    folder = options.output / f"{'quick-' * options.quick}seed-{options.seed}" / f"table-{number}"
    logs = {}
    for row, overrides in spec.rows.items():
        problem = spec.problem_file(row, folder / str(row))
        for method in (*spec.methods, "auto"):
            log = cell(problem, overrides | {"solver.method": method}, problem.parent / method, options)
            if log:
                logs[row, method] = log
    print(report(number, spec, logs), flush=True)


def main():
    options, is_whole = arguments(), True
    for number in options.tables or range(1, 8):
        try:
            regenerate(number, options)
        except MissingData as error:
            print(f"Table {number} is left out: {error}", file=sys.stderr)
            is_whole = False
        except InputError as error:
            sys.exit(f"error: {error}")
    sys.exit(0 if is_whole else 2)


if __name__ == "__main__":
    main()
