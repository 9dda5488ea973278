"""Store runs on tables, as this release reads them, for every later one to open.

    python -m tests.stored.make_table_archive tests/stored/tables/RELEASE.tar.xz

Never replace an archive.
"""

import contextlib
import json
import shutil
import sys
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import yaml

from tests.cluster.helpers import spread_cli
from tests.stored.make_archive import run, write_archive
from tests.support import cli, read_log

L1 = {"type": "l1", "weight": 0.02}
FIT = {"type": "regression", "loss": "squares", "intercept": True, "standardize": True, "penalty": L1}


def labels(prefix, count):
    return [f"{prefix}{i:02}" for i in range(count)]


def fit(table, **keys):
    """The keys of a regression on `table`, and what `predict` is asked."""
    return FIT | {"table": table, "target": "y"} | keys, ("--data", table)


def samples(rng, count=40):
    a, b, c = rng.integers(-20, 21, (3, count)) / 4
    y = a - 2 * b + rng.integers(-8, 9, count) / 4
    return pd.DataFrame({"a": a, "b": a / 2 + b, "c": c, "y": y}, pd.Index(labels("s", count), name="sample"))


def patients(rng, prefix, count):
    """A column of every role, and gaps of every kind."""
    table = pd.DataFrame(index=pd.Index(labels(prefix, count), name="patient"))
    table["age"] = rng.integers(20, 80, count)
    table["dose"] = rng.integers(4, 40, count) / 4
    table["site"] = rng.permutation(np.resize(["west", "east", "north", None], count))
    table["smoker"] = rng.random(count) < 0.4
    table["visit"] = (np.datetime64("2024-01-01") + rng.permutation(300)[:count]).astype(str)
    table["note"] = [f"seen again after {days} days, no change" for days in rng.permutation(count)]
    table["study"] = 7
    table["morning"], table["evening"] = rng.integers(0, 30, (2, count))
    table["total"] = table.morning + table.evening
    table["clinic_id"] = rng.permutation(np.resize([101, 205, 317], count))
    table["w"] = rng.integers(1, 5, count) / 2
    effects = 3 * table.smoker + 2 * (table.site == "west") + 2 * (table.clinic_id == 205)
    table["y"] = table.age / 4 - table.dose + effects + rng.integers(-8, 9, count) / 4
    table.loc[table.index[[2, 9]], "y"] = np.nan
    table.loc[table.index[4], "dose"] = np.nan
    table.loc[table.index[7], "age"] = -999
    return table


def mixed_tables(folder, rng):
    train, test = patients(rng, "p", 48), patients(rng, "q", 12).iloc[:, ::-1]
    footer = train[["morning", "evening", "total"]].sum().to_frame("Total").T.astype("Int64")
    footed = pd.concat([train.astype(object), footer.astype(object)]).rename_axis("patient")
    for kind, write in {"csv": "to_csv", "xlsx": "to_excel", "parquet": "to_parquet"}.items():
        getattr(train if kind == "parquet" else footed, write)(folder / f"patients.{kind}")
        getattr(test, write)(folder / f"test.{kind}")
        # In c1271f9, `predict` takes -999 for a number, which no later release should have to repeat.
        getattr(test[test.age > 0], write)(folder / f"new.{kind}")
        table, held = ({"file": f"{name}.{kind}", "missing": [-999]} for name in ("patients", "test"))
        yield kind, fit(table, test=held, weights="w", impute=True)[0], ("--data", f"new.{kind}")
    run("convert", folder / "patients.csv", "--missing", -999, "-o", folder / "patients.h5")
    yield "converted", *fit("patients.h5", weights="w", impute=True)


def regressions(folder, rng):
    plain = samples(rng)
    mixed = plain.assign(site=rng.choice(["west", "east", "north"], 40))
    mixed["y"] += 3 * (mixed.site == "west")
    mixed.to_csv(folder / "mixed.csv")
    yield "tuned", *fit("mixed.csv", penalty=L1 | {"weight": "auto"})
    mixed.to_parquet(folder / "mixed.parquet", row_group_size=16)
    yield "spread-table", *fit("mixed.parquet")
    grades = pd.qcut(mixed.y + 4 * rng.standard_normal(40), 3, ["low", "middle", "high"])
    mixed.assign(y=grades).to_csv(folder / "classes.csv")
    yield "classes", *fit("classes.csv", loss="multinomial")
    towns, a = rng.permutation(600) % 150, rng.integers(0, 10, 600)
    levels = {"a": a, "town": [f"t{k}" for k in towns], "y": a + 9 * (towns < 8) + rng.integers(0, 3, 600)}
    pd.DataFrame(levels).to_csv(folder / "levels.csv", index=False)
    yield "many-levels", *fit("levels.csv", penalty=L1 | {"weight": 0.1})

    plain.to_csv(folder / "plain.csv")
    y = {"file": "plain.csv", "columns": ["y"]}
    yield "y-in-X", FIT | {"X": "plain.csv", "y": y}, ("--data", "plain.csv")
    parts = {"X": plain.drop(columns="y"), "y": plain.y, "weights": (1 + plain.c.abs()).rename("w")}
    for key, part in parts.items():
        part.sample(frac=1, random_state=rng).to_csv(folder / f"{key}.csv")
    yield "three-files", FIT | {key: f"{key}.csv" for key in parts}, ("--data", "X.csv")
    mixed.drop(columns="y").to_csv(folder / "text.csv")
    yield "text-in-X", FIT | {"X": "text.csv", "y": "y.csv"}, ("--data", "text.csv")
    mixed.to_csv(folder / "headerless.csv", header=False, index=False)
    yield "headerless", *fit("headerless.csv", target="4")


def other_types(folder, rng):
    pairs = pd.MultiIndex.from_product([labels("s", 12), labels("c", 8)], names=["student", "course"])
    grades = np.outer(1 + rng.random(12), 1 + 2 * rng.random(8)).ravel() + rng.random(96)
    ratings = pd.DataFrame({"grade": grades.round(1)}, pairs).sample(frac=1, random_state=rng).reset_index()
    ratings[:64].to_csv(folder / "grades.csv", index=False)
    ratings[:64].to_parquet(folder / "grades.parquet", index=False, row_group_size=24)
    ratings[64:76].to_csv(folder / "held.csv", index=False)
    # In c1271f9, `predict` would take the header student,course for a pair.
    ratings.iloc[76:84, :2].to_csv(folder / "pairs.csv", index=False, header=["row", "column"])
    completion = {"type": "matrix_completion", "test": "held.csv", "mu": 2, "beta": 1, "tau": 1}
    yield "ratings", completion | {"observed": "grades.csv"}, ("--pairs", "pairs.csv")
    yield "spread-ratings", completion | {"observed": "grades.parquet"}, ("--pairs", "pairs.csv")

    values = (5 * rng.random((12, 2)) @ rng.random((2, 5)) + rng.random((12, 5))).round(1)
    amounts = pd.DataFrame(values, pd.Index(labels("s", 12), name="sample"), labels("gene", 5))
    amounts.to_csv(folder / "amounts.csv")
    amounts.iloc[:4, ::-1].to_csv(folder / "more.csv")
    factors = {"X": "amounts.csv", "rank": 2}
    yield "nmf", {"type": "nmf"} | factors, ("--data", "more.csv")
    yield "sparse_pca", {"type": "sparse_pca", "penalty": L1} | factors, ("--data", "more.csv")

    assets, B = pd.Index(["gold", "bonds", "wheat", "oil"], name="asset"), rng.integers(-3, 4, (8, 4))
    pd.DataFrame(B.T @ B, assets, assets).iloc[[2, 0, 3, 1]].to_csv(folder / "Q.csv")
    pd.Series([-9, -4, -7, 2], assets, name="cost")[::-1].to_csv(folder / "c.csv")
    rows = pd.Index(["budget", "risk"], name="limit")
    pd.DataFrame([[1, 1, 1, 1], [3, 0, 2, 5]], rows, assets[[1, 3, 0, 2]]).to_csv(folder / "A.csv")
    pd.Series([0.5, 1.5], rows, name="upper")[::-1].to_csv(folder / "upper.csv")
    constraints = {"A": "A.csv", "upper": "upper.csv"}
    yield "quadratic", {"type": "quadratic", "Q": "Q.csv", "c": "c.csv", "constraints": constraints}, ()


def doubtful_tables(folder, rng):
    """What c1271f9 makes of these is a guess that later releases need not repeat for a new run."""
    table, k = samples(rng).reset_index(drop=True), rng.permutation(40) % 4
    table["y"] += 2 * k
    table.assign(date=[f"201410{13 + i}T000000" for i in k]).to_csv(folder / "stamps.csv", index=False)
    yield "timestamps", *fit("stamps.csv")
    prices = pd.Index([f"${1200 + 35 * i:,}" for i in rng.permutation(40)], name="price")
    table.set_index(prices).to_csv(folder / "prices.csv")
    yield "amounts-first", *fit("prices.csv")
    table.assign(zone=pd.Categorical(10 * k + 10)).to_parquet(folder / "zones.parquet")
    yield "integer-categorical", *fit("zones.parquet")
    months = pd.period_range("2024-01", periods=4, freq="M")[k]
    table.assign(month=months).to_parquet(folder / "months.parquet")
    yield "period", *fit("months.parquet")
    index = pd.MultiIndex.from_arrays([labels("firm", 40), 2020 + k], names=["firm", "year"])
    table.set_index(index).to_parquet(folder / "panel.parquet")
    yield "two-level-index", *fit("panel.parquet")


@contextlib.contextmanager
def periods_unregistered():
    """Arrow as it is in the command's own process, where pandas has not taught it the type of periods."""
    kind = pa.array(pd.array(["2024-01"], "period[M]")).type
    pa.unregister_extension_type(kind.extension_name)
    try:
        yield
    finally:
        pa.register_extension_type(kind)


def checked(command, code, *arguments):
    done = command(*arguments)
    if done.code != code:
        raise RuntimeError(f"{arguments} gave the exit code {done.code}: {done.err}")


def write_runs(root, name, keys, query):
    """Write the problem and its two runs, and return what the tests need to know about them."""
    problem, finished = root / "problems" / f"{name}.yaml", root / "finished" / name
    tuning = {"tuning": {"count": 6}} if name == "tuned" else {}
    problem.write_text(yaml.safe_dump({"problem": keys} | tuning, sort_keys=False))
    spread = name.startswith("spread")
    solve = partial(checked, spread_cli if spread else cli)
    solve(0, "solve", problem, "-o", finished)
    checked(cli, 0, "export", finished, "-o", finished / "export.csv")
    if query:
        checked(
            cli, 0, "predict", finished, query[0], problem.parent / query[1], "-o", finished / "predict.csv"
        )
    # The last fit of a tuned run starts at its answer, and converges in one iteration.
    named = "solve", problem, "--method", "rab", "--max-iter"
    solve(3, *named, 0 if tuning else 2, "-o", root / "unfinished" / name)
    solve(0 if tuning else 3, *named, 4, "-o", root / "unbroken")
    log = read_log(root / "unbroken")
    shutil.rmtree(root / "unbroken")
    unbroken = {key: log[key] for key in ("status", "iterations", "objective", "metrics")}
    return {"spread": spread, "query": query, "unbroken": unbroken}


def write_tables(root):
    rng, cases = np.random.default_rng(0), {}
    (root / "problems").mkdir()
    for group in (mixed_tables, regressions, other_types, doubtful_tables):
        for name, keys, query in group(root / "problems", rng):
            with periods_unregistered():
                cases[name] = write_runs(root, name, keys, query) | {"ordinary": group is not doubtful_tables}
    (root / "cases.json").write_text(json.dumps(cases, indent=1))


if __name__ == "__main__":
    write_archive(sys.argv[1], write_tables)
