"""Tables: the memory of a category with many levels, and `init` beside pandas' reading of the same file."""

import contextlib
import io

import numpy as np
import pandas as pd
import yaml

from benchmarks import ours
from benchmarks.report import Row, duration, median_ratio
from benchmarks.timing import timed
from ncfista_cli.commands.app import main


def _many_levels(setup, rng, rows, levels):
    shops = rng.integers(0, levels, rows)
    frame = pd.DataFrame(rng.standard_normal((rows, 5)).round(4), columns=list("abcde"))
    frame["year"], frame["shop"] = rng.integers(2015, 2025, rows), [f"shop {k}" for k in shops]
    frame["sales"] = (
        frame.a + 0.1 * frame.year + rng.standard_normal(levels)[shops] + rng.standard_normal(rows)
    )
    frame.to_csv(setup.scratch / "shops.csv", index=False)
    keys = {
        "type": "regression",
        "table": "shops.csv",
        "target": "sales",
        "loss": "squares",
        "intercept": True,
    }
    keys |= {"standardize": True, "penalty": {"type": "l1", "weight": "auto"}}
    (problem := setup.scratch / "problem.yaml").write_text(yaml.safe_dump({"problem": keys}))
    return ours.solve(problem, setup.threads)


def _init(path):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main(["init", "regression", str(path), "--target", "y"])
    if "target: y" not in printed.getvalue():
        raise RuntimeError(f"init failed on {path}")


def _init_row(setup, work, path, reader, read):
    # The first pair imports what both need.
    pairs = [
        (timed(lambda: _init(path))[0], timed(lambda: read(path))[0]) for _ in range(1 + len(setup.seeds))
    ]
    seconds, beside = zip(*pairs[1:], strict=True)
    return Row(
        work, duration(seconds), f"{duration(beside)}: `{reader}`", f"{median_ratio(seconds, beside):.2f}×"
    )


def measure(setup):
    rng, shrink = np.random.default_rng(setup.seeds[0]), 10 if setup.quick else 1
    rows, levels = 200_000 // shrink, 4000 // shrink
    solved = _many_levels(setup, rng, rows, levels)
    work = f"Cross-validated lasso, {rows:,} rows with a column of {levels:,} levels"
    yield Row(work, duration([solved.seconds]), result=f"{solved.peak_bytes / 1e9:.2f} GB")

    width = 12_625 // shrink
    genes = pd.DataFrame(rng.normal(7, 2, (128, width)).round(6), columns=[f"{k}_at" for k in range(width)])
    genes.rename(index="patient {}".format).assign(y=rng.choice(["B", "T"], 128)).to_csv(
        setup.scratch / "wide.csv"
    )
    yield _init_row(
        setup, f"`init` on 128 × {width:,} of CSV", setup.scratch / "wide.csv", "pandas.read_csv", pd.read_csv
    )

    rows = 100_000 // shrink
    frame = pd.DataFrame(rng.standard_normal((rows, 7)).round(3), columns=list("abcdefy"))
    frame["count"], frame["site"] = rng.poisson(3, rows), rng.choice(["north", "east", "west"], rows)
    frame.insert(0, "name", [f"case {k}" for k in range(rows)])
    frame.to_excel(setup.scratch / "tall.xlsx", index=False, engine="xlsxwriter")
    work, reader = f"`init` on {rows:,} × 10 of xlsx", 'pandas.read_excel(engine="calamine")'
    yield _init_row(
        setup, work, setup.scratch / "tall.xlsx", reader, lambda path: pd.read_excel(path, engine="calamine")
    )
