"""Regenerate the paper's tables. Stop it at any time; the same command goes on where it stopped."""

import argparse
import sys
from pathlib import Path

from benchmarks.paper_tables.report import has_ended, report
from benchmarks.paper_tables.tables import small_table_6, table
from benchmarks.real_data import MissingData
from ncfista_cli.errors import InputError
from ncfista_cli.runs.instance import load_instance
from ncfista_cli.runs.output import OutputDirectory
from ncfista_cli.runs.solve import RunOptions, solve_to_directory

NAMES = ("1", "2", "3", "4", "5", "6", "6s", "7")


def arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper_tables", description=__doc__)
    parser.add_argument("tables", nargs="*", help="1 to 7, or 6s for a small Table 6; by default all")
    parser.add_argument("--data", type=Path, default=Path("data"), help="holds u.data and orl_faces.h5")
    parser.add_argument("--output", "-o", type=Path, default=Path("results/paper_tables"))
    parser.add_argument("--time-limit", type=float, default=600, help="seconds a cell, over all invocations")
    parser.add_argument("--methods", help="only these columns, as in upfag-bb,nm-apg")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--seed", type=int, default=0, help="of the random instances")
    parser.add_argument("--quick", action="store_true", help="small sizes and no downloads")
    options = parser.parse_args()
    if not set(options.tables) <= set(NAMES):
        parser.error(f"the tables are {', '.join(NAMES)}")
    return options


def cell(problem, overrides, directory, options):
    """The log of one method's run on one row, after running as much of it as is still due."""
    log = OutputDirectory(directory).whole_log()
    left = options.time_limit - (log["seconds"]["solve"] if log else 0.0)
    if left <= 0 or has_ended(log):
        return log
    instance = load_instance(problem, overrides | {"solver.time_limit": left})
    outcome = solve_to_directory(instance, directory, RunOptions(resume=True, threads=options.threads))
    if outcome.signal is not None:
        sys.exit(128 + outcome.signal)
    log = outcome.log
    print(f"{directory}: {log['status']} after {log['iterations']} iterations", file=sys.stderr, flush=True)
    return log


def regenerate(name, options):
    number = int(name) if name.isdecimal() else name
    spec = (
        small_table_6(options.data)
        if name == "6s"
        else table(number, options.data, options.seed, options.quick)
    )
    folder = options.output / f"{'quick-' * options.quick}seed-{options.seed}" / f"table-{number}"
    logs = {}
    for row, overrides in spec.rows.items():
        problem = spec.problem_file(row, folder / str(row))
        for method in (*spec.methods, "auto"):
            if options.methods and method not in options.methods.split(","):
                continue
            log = cell(problem, overrides | {"solver.method": method}, problem.parent / method, options)
            if log:
                logs[row, method] = log
    print(report(number, spec, logs), flush=True)


def main():
    options, is_whole = arguments(), True
    for name in options.tables or [name for name in NAMES if name.isdecimal() or not options.quick]:
        try:
            regenerate(name, options)
        except MissingData as error:
            print(f"Table {name} is left out: {error}", file=sys.stderr)
            is_whole = False
        except InputError as error:
            sys.exit(f"error: {error}")
    sys.exit(0 if is_whole else 2)


if __name__ == "__main__":
    main()
