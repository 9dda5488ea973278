"""Files that name the variables or the constraints may list them in any order."""

import numpy as np
import pytest
import yaml

from ncfista_cli import InputError, solve_file

NAMES, ORDER = np.array(["oil", "gas", "ore"]), [2, 0, 1]
Q, C, UPPER = np.array([[4.0, 1, 0], [1, 3, 2], [0, 2, 9]]), np.array([-9.0, -2, -30]), np.array([0.3, 5, 7])
A, LIMITS = np.array([[0.0, 1, 2], [-1, -4, 0]]), np.array([3.0, -2])


def table(folder, name, values, rows=None, columns=("value",)):
    lines = [list(columns), *np.reshape(values, (-1, len(columns))).tolist()]
    if rows is not None:
        lines = [[label, *line] for label, line in zip(["", *rows], lines, strict=True)]
    (folder / f"{name}.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return f"{name}.csv"


def solved(folder, keys, *arguments, **options):
    (folder / "p.yaml").write_text(yaml.safe_dump({"problem": keys}))
    return solve_file(folder / "p.yaml", *arguments, **options)


def program(Q, c, upper, A, limits):
    rows = {"A": A, "upper": limits}
    return {"type": "quadratic", "Q": Q, "c": c, "h": {"type": "box", "upper": upper}, "constraints": rows}


def test_the_arrays_of_a_quadratic_follow_the_columns_of_Q(tmp_path):
    plain = solved(tmp_path, program(*(array.tolist() for array in (Q, C, UPPER, A, LIMITS))))
    files = (
        table(tmp_path, "Q", Q[ORDER], NAMES[ORDER], NAMES),
        table(tmp_path, "c", C[ORDER], NAMES[ORDER]),
        table(tmp_path, "upper", UPPER[ORDER], None, NAMES[ORDER]),
        table(tmp_path, "A", A[:, ORDER], ["room", "need"], NAMES[ORDER]),
        table(tmp_path, "limits", LIMITS[::-1], ["need", "room"]),
    )
    named = solved(tmp_path, program(*files))
    assert named.converged and not named.warnings
    assert named.x == pytest.approx(plain.x)
    assert named.solution["multipliers"] == pytest.approx(plain.solution["multipliers"])


def regression(folder, columns, row=(1, 0, 0)):
    X = np.random.default_rng(0).standard_normal((30, 3))
    keys = {"type": "regression", "loss": "squares", "intercept": True, "standardize": True, "target": "y"}
    keys["table"] = table(folder, "t", np.column_stack([X, X @ [1, 2, 3]]), None, [*NAMES, "y"])
    return keys | {"constraints": {"A": table(folder, "A", row, None, columns), "equals": 7}}


def test_a_row_acts_on_the_features_that_it_names_and_a_change_of_names_is_a_new_run(tmp_path):
    for columns, fixed in ((NAMES, 0), (NAMES[ORDER], 2)):
        result = solved(tmp_path, regression(tmp_path, columns), tmp_path / "out", resume=True)
        assert result.x[fixed] == pytest.approx(7)


def test_names_that_do_not_match_are_never_passed_over(tmp_path):
    with pytest.raises(InputError, match=r"constraints\.A: lacks the variable.*'ore'.*'iron'"):
        solved(tmp_path, regression(tmp_path, ["iron", "oil", "gas"]))
    result = solved(tmp_path, regression(tmp_path, ["a", "b", "c"]))
    assert result.x[0] == pytest.approx(7)
    assert "the order decides" in result.warnings[-1]


def test_further_rows_follow_the_variables_of_a_model(tmp_path):
    (tmp_path / "m.lp").write_text("max\n obj: 2 oil + gas\nst\n all: oil + gas <= 4\nend\n")
    rows = {"A": table(tmp_path, "A", [0, 1], None, ["gas", "oil"]), "upper": 1}
    assert solved(tmp_path, {"type": "quadratic", "model": "m.lp", "constraints": rows}).x == pytest.approx(
        [1, 3]
    )
