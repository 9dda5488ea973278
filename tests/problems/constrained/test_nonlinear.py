"""Nonlinear rows, against formulas, published optima and CVXPY."""

import cvxpy as cp
import h5py
import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ncfista_cli import InputError, minimize, prox, solve_file
from tests.runs.test_resume import assert_resumes
from tests.support import cli, read_arrays, read_log, write_problem

INF = np.inf


def ball(lower=-INF, upper=1.0, centre=0.0):
    return NonlinearConstraint(lambda z: np.sum((z - centre) ** 2), lower, upper, lambda z: 2 * (z - centre))


def distance_to(target):
    return lambda z: (np.sum((z - target) ** 2) / 2, z - target)


@pytest.mark.parametrize("units", [1.0, 1e-6, 1e5, np.array([1e-3, 1, 1e3, 30])])
@pytest.mark.parametrize("has_jacobian", [True, False])
def test_hock_and_schittkowskis_problem_71_in_any_units(units, has_jacobian):
    def f(z):
        a, b, c, d = z * units
        return 1e4 * (a * d * (a + b + c) + c), 1e4 * units * np.array(
            [d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)]
        )

    rows = [
        {"type": "ineq", "fun": lambda z, least: np.prod(z * units) - least, "args": (25,)},
        {"type": "eq", "fun": lambda z: 1e-5 * (np.sum((z * units) ** 2) - 40)},
    ]
    if has_jacobian:
        rows[0]["jac"], rows[1]["jac"] = lambda z, _: np.prod(z * units) / z, lambda z: 2e-5 * z * units**2
    result = minimize(
        f, True, np.array([1, 5, 5, 1]) / units, prox.Box(1 / units, 5 / units), constraints=rows
    )
    assert result.converged and result.iterations < 100
    assert result.x * units == pytest.approx([1, 4.7429996, 3.8211500, 1.3794083], rel=1e-6)
    assert result.solution["multipliers"] == pytest.approx([-5522.937, 1.614686e8], rel=1e-5)
    assert any("differences" in warning for warning in result.warnings) != has_jacobian


@pytest.mark.parametrize("method", ["auto", "rab"])
@pytest.mark.parametrize(
    ("h", "terms"),
    [
        (None, lambda z: (0, [])),
        (prox.L1(0.5), lambda z: (0.5 * cp.norm1(z), [])),
        (prox.ElasticNet(1.0), lambda z: (0.5 * cp.norm1(z) + 0.25 * cp.sum_squares(z), [])),
        (prox.Simplex(), lambda z: (0, [z >= 0, cp.sum(z) == 1])),
        (
            prox.Product([(3, prox.NonNegative()), (5, prox.L1(1.0))]),
            lambda z: (cp.norm1(z[3:]), [z[:3] >= 0]),
        ),
        (prox.TotalVariation(0.2), lambda z: (0.2 * cp.tv(z), [])),
    ],
)
def test_beside_any_h_and_a_linear_row(h, terms, method):
    (target, a), z = np.random.default_rng(0).standard_normal((2, 8)) * 2, cp.Variable(8)
    (penalty, domain), rows = terms(z), [cp.sum_squares(z) <= 0.3, a @ z == a.mean()]
    best = cp.Problem(cp.Minimize(cp.sum_squares(z - target) / 2 + penalty), rows + domain).solve("CLARABEL")
    given = [ball(upper=0.3), LinearConstraint(a, a.mean(), a.mean())]
    result = minimize(distance_to(target), True, np.zeros(8), h, method, constraints=given)
    assert result.converged
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert result.solution["multipliers"] == pytest.approx(
        np.hstack([row.dual_value for row in rows]), rel=1e-3
    )


def test_a_method_with_a_fixed_step_gets_the_curvature_of_the_rows():
    result = minimize(
        distance_to(np.array([3.0, 4])), True, np.ones(2), method="nc", M=1, m=0, constraints=ball()
    )
    assert result.converged and result.x == pytest.approx([0.6, 0.8], rel=1e-5)


@pytest.mark.parametrize("size", [20, 600])
def test_a_sparse_jacobian(size):
    target = 2 * np.random.default_rng(0).standard_normal(size)
    pairs = sparse.kron(sparse.eye_array(size // 2), np.ones((1, 2)), "csr")
    rows = NonlinearConstraint(lambda z: pairs @ z**2, -INF, 1, lambda z: pairs.multiply(2 * z))
    result = minimize(distance_to(target), True, np.zeros(size), constraints=rows)
    assert result.converged and "then" not in result.inputs["strategy"]
    assert result.x == pytest.approx(target / np.maximum(1, np.sqrt(pairs @ target**2)).repeat(2), abs=1e-6)


@pytest.mark.parametrize(
    ("f", "start", "rows", "status", "objective"),
    [
        (lambda z: (z[0], np.array([1.0, 0])), [1, 0], ball(1, 1), "converged", -1),
        (lambda z: (z[0], np.array([1.0, 0])), [0.5, 0.3], ball(), "converged", -1),
        (lambda z: (z @ z, 2 * z), [0, 0], ball(4, INF), "converged", 4),
        (lambda z: (z @ z, 2 * z), [3, 1], ball(), "converged", 0),
        (lambda z: (-z.sum(), -np.ones(2)), [3, 1], ball(1, INF), "diverged", None),
        (lambda z: (z @ z, 2 * z), [3, 1], [ball(), ball(centre=5)], "stalled", None),
        (
            lambda z: (z @ z, 2 * z),
            [3, 1],
            [ball(), LinearConstraint([[1, 1], [-1, -1]], 1)],
            "infeasible",
            None,
        ),
    ],
    ids=["at a maximum", "flat in one entry", "no slope at all", "slack", "ray", "apart", "linear conflict"],
)
def test_how_it_ends(f, start, rows, status, objective):
    result = minimize(f, True, start, constraints=rows)
    assert result.status == status
    assert objective is None or result.objective == pytest.approx(objective, abs=1e-7)
    assert status != "stalled" or "could not be met from this start" in result.message


def test_a_search_finds_the_better_piece_of_the_set():
    arguments = lambda z: (z[0] + z[1] ** 2, np.array([1, 2 * z[1]])), True, [2.0, 1.0], prox.Box(-3, 3)
    outside = NonlinearConstraint(lambda z: z[0] ** 2, 1, INF, lambda z: [2 * z[0], 0])
    objectives = [minimize(*arguments, constraints=outside, search=count).objective for count in (0, 10)]
    assert objectives == pytest.approx([1, -3])


def test_a_row_that_is_undefined_beyond_a_step_shortens_it():
    logarithm = NonlinearConstraint(lambda z: np.log(z).sum(), 0, INF, lambda z: 1 / z)
    result = minimize(lambda z: (z @ [1, 100], np.array([1.0, 100])), True, [50.0, 50], constraints=logarithm)
    assert result.converged and result.x == pytest.approx([10, 0.1])


@pytest.mark.parametrize("method", ["ad", "ra"])
def test_a_step_that_never_grows_is_not_ruined_by_the_first_trial(method):
    ball = NonlinearConstraint(lambda z: z @ z, -np.inf, 1.5, lambda z: 2 * z)
    result = minimize(
        optimize.rosen, optimize.rosen_der, [-1, 1, 0], constraints=ball, method=method, max_iter=3000
    )
    peer = optimize.minimize(optimize.rosen, [0.5] * 3, method="SLSQP", constraints=ball, tol=1e-12)
    assert result.converged and result.x == pytest.approx(peer.x, abs=1e-5)


@pytest.mark.parametrize("factors", [[-1, -1], [1, 0.5]])
def test_a_wrong_jacobian_is_named(factors):
    row = NonlinearConstraint(lambda z: z @ z, 1, 1, lambda z: 2 * z * factors)
    result = minimize(distance_to(np.array([3.0, 4])), True, np.ones(2), constraints=[row])
    assert result.status == "stalled" and "constraints[0]: the Jacobian" in result.message


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        (NonlinearConstraint(lambda z: 1 / 0, 0, 1), r"constraints raised ZeroDivisionError.*line \d+"),
        (NonlinearConstraint(lambda z: np.log(-z), 0, 1), "NaN or infinite at the start"),
        (NonlinearConstraint(lambda z: "one", 0, 1), "real numbers"),
        (NonlinearConstraint(lambda z: z, [0, 0, 0], 1), "a limit has 3 entries, but the function has 2"),
        (NonlinearConstraint(lambda z: z, 0, 1, lambda z: z), "Jacobian of constraints has shape 2,"),
        (NonlinearConstraint(lambda z: z[z > 0.5], 0, 0.1, lambda z: np.eye(2)), "but 2 at the start"),
        (NonlinearConstraint(sum, 0, 1, keep_feasible=True), "only for a LinearConstraint"),
        ([{"type": "eq", "fun": sum, "jacobian": sum}], r"constraints\[0\] has the unknown key 'jacobian'"),
        ({"type": ">=", "fun": sum}, "'ineq'"),
        ({"type": "eq"}, "fun must be a function"),
    ],
)
def test_a_faulty_constraint_is_named(constraints, cause):
    with pytest.raises(InputError, match=cause):
        minimize(lambda z: (z @ z, 2 * z), True, np.ones(2), constraints=constraints)


PLUGIN = """
import numpy as np
from scipy.optimize import NonlinearConstraint
from ncfista_cli.plugins import ProblemSpec, SmoothProblem, problem_type

@problem_type("{name}")
class OnASphere(ProblemSpec):
    factor: float = 2

    def build(self, inputs):
        row, weights = NonlinearConstraint(lambda z: z @ z, 1, 1, lambda z: self.factor * z), np.arange(1, 6)
        return SmoothProblem(lambda z: weights @ z**2, lambda z: 2 * weights * z, np.ones(5), constraints=row)
"""


@pytest.mark.parametrize("method", ["auto", "ra"])
def test_a_plugins_rows_are_checked_resumed_and_verified(method, tmp_path):
    (plugin := tmp_path / "sphere.py").write_text(PLUGIN.format(name=f"sphere_{method}"))
    path = write_problem(
        tmp_path, {"type": f"sphere_{method}", "constraints": {"A": [1, 0, 0, 0, 0], "equals": 0}}
    )
    assert assert_resumes(path, tmp_path, [1, 4, 9, 5000], "--plugin", plugin, "--method", method).code == 0
    assert read_arrays(tmp_path / "whole")["multipliers"] == pytest.approx([-2, 0], abs=1e-6)
    assert cli("verify", path, tmp_path / "whole", "--plugin", plugin).code == 0
    assert cli("check", path, "--plugin", plugin).code == 0
    wrong = cli("check", path, "--plugin", plugin, "--set", "problem.factor=1")
    assert wrong.code == 1 and "is WRONG: it disagrees with differences of constraints" in wrong.out


def portfolio(tmp_path, limit, h):
    rng = np.random.default_rng(0)
    F, returns = rng.standard_normal((40, 12)) * 0.01, rng.uniform(0, 1e-3, 12)
    rows = [{"A": [1] * 12, "equals": 1}, {"Q": 2 * F.T @ F / 40, "upper": limit}]
    keys = {"type": "quadratic", "Q": np.zeros((12, 12)), "c": -returns, "h": h}
    rows[1]["Q"] = rows[1]["Q"].tolist()
    return write_problem(tmp_path, keys | {"constraints": rows}), F / 40**0.5, returns


@pytest.mark.parametrize("h", [None, "nonnegative"])
def test_a_limit_on_the_variance(h, tmp_path):
    (path, F, returns), z = portfolio(tmp_path, 2e-5, h), cp.Variable(12)
    rows = [cp.sum(z) == 1, cp.norm(100 * F @ z) <= 0.2**0.5, *([z >= 0] if h else [])]
    assert (
        assert_resumes(path, tmp_path, [2, 5, 30]).code == cli("verify", path, tmp_path / "whole").code == 0
    )
    best = cp.Problem(cp.Minimize(-1e3 * returns @ z), rows).solve("CLARABEL") / 1e3
    assert read_log(tmp_path / "whole")["objective"] == pytest.approx(best, rel=1e-6)
    assert cli("verify", portfolio(tmp_path, 1.9e-5, h)[0], tmp_path / "whole").code == 1


@pytest.mark.parametrize("h", [None, "nonnegative"])
def test_a_limit_below_the_least_variance_is_proved_infeasible(h, tmp_path):
    path = portfolio(tmp_path, 1e-6, h)[0]
    assert solve_file(path, tmp_path / "run").status == "infeasible"
    assert '"proof_holds": true' in cli("verify", path, tmp_path / "run", "--json").out
    with h5py.File(tmp_path / "run/solution.h5", "r+") as file:
        file["farkas_point"][:] = 0.0
    assert '"proof_holds": false' in cli("verify", path, tmp_path / "run", "--json").out


@pytest.mark.parametrize("standardize", [False, True])
def test_a_quadratic_row_on_a_regression_is_in_the_users_units(standardize, tmp_path):
    rng = np.random.default_rng(1)
    X, y = (rng.standard_normal((40, 4)) + 5) * [0.1, 1, 3, 30], rng.standard_normal(40)
    keys = {
        "type": "regression",
        "X": X,
        "y": y,
        "loss": "squares",
        "intercept": True,
        "standardize": standardize,
    }
    result = solve_file(
        write_problem(tmp_path, keys | {"constraints": {"Q": np.eye(4).tolist(), "upper": 1e-3}})
    )
    # On a ball, least squares is a ridge whose weight is the multiplier.
    centred, ridge = X - X.mean(axis=0), result.solution["multipliers"] * np.eye(4)
    assert result.converged and result.x @ result.x / 2 == pytest.approx(1e-3)
    assert result.x == pytest.approx(
        np.linalg.solve(centred.T @ centred / 40 + ridge, centred.T @ y / 40), rel=1e-5
    )
