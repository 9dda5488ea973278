"""Whatever convex regression cvxpy solves, `auto` solves too. `make test-long` tries many more."""

import pytest

from ncfista_cli import solve_file
from tests.problems.regression.random_models import random_model
from tests.support import write_problem


def test_a_random_convex_model_is_solved(tmp_path, model_seed):
    model = random_model(model_seed)
    if (minimum := model.minimum()) is None:
        pytest.skip("cvxpy does not solve it")
    result = solve_file(write_problem(tmp_path, model.keys), max_iter=2000)
    assert result.converged, f"{model.description}: {result.message}"
    objective, violation = model.judged(result.solution)
    assert violation < 1e-8, model.description
    assert objective <= minimum + 1e-6 * abs(minimum) + 1e-7, model.description
