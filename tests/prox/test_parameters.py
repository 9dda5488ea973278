"""Bad parameters and shapes are refused with their cause."""

import subprocess
import sys

import numpy as np
import pytest

from ncfista_cli import prox
from ncfista_cli.errors import InputError

REFUSED = [
    (lambda: prox.Box(1, 0), "no number lies between"),
    (lambda: prox.Box([0, np.inf]), "at entry 1"),
    (lambda: prox.Box([0, 0], [1, 1, 1]), "lower has 2 entries"),
    (lambda: prox.Box(np.nan), "NaN"),
    (lambda: prox.Box(np.zeros((3, 2))), r"lower has shape \(3, 2\)"),
    (lambda: prox.Simplex(0), "greater than 0"),
    (lambda: prox.Simplex("1"), "real numbers"),
    (lambda: prox.CappedSimplex(7), "raise cap or lower total"),
    (lambda: prox.L1([1, -1]), "at least 0"),
    (lambda: prox.L1([1, 1]), r"weight has shape \(2,\)"),
    (lambda: prox.L1([[1], [1, 2]]), "different lengths"),
    (lambda: prox.L1([]), "empty"),
    (lambda: prox.L2Norm([1, 2]), "one number"),
    (lambda: prox.L2Ball(np.inf), "infinity"),
    (lambda: prox.ElasticNet(1, 1.5), "between 0 and 1"),
    (lambda: prox.GroupL1(4), "do not split"),
    (lambda: prox.GroupL1([3, 3]), "2 labels"),
    (lambda: prox.GroupL1([0.5] * 6), "whole numbers"),
    (lambda: prox.GroupL1([[0, 1], [1]]), "entry 1 twice"),
    (lambda: prox.GroupL1([[0, 6]]), "from 0 to 5"),
    (lambda: prox.GroupL1([[-1]]), "start at 0"),
    (lambda: prox.GroupL1(3, [1, 2, 3]), "3 entries for 2 groups"),
    (lambda: prox.SortedL1([1, 2]), "largest to smallest"),
    (lambda: prox.HalfSpace(np.zeros(6)), "a is zero"),
    (lambda: prox.AffineSet([[1, 1], [2, 2]], [1, 3]), "contradict"),
    (lambda: prox.AffineSet([[1, 1], [0, 0]], [1e20, 1]), "contradict"),
    (lambda: prox.AffineSet([[1, 1]], [1, 2]), "1 rows but b has 2"),
    (lambda: prox.AffineSet([[1, 1]], 1), "2 columns"),
    (lambda: prox.NuclearNorm(1, (2, 2)), r"shape \(2, 2\)"),
    (lambda: prox.NuclearNorm(1, 6), "rows, columns"),
    (lambda: prox.PSDCone(), "square matrices"),
    (lambda: prox.Fantope(1.5), "whole number"),
    (lambda: prox.Product([(4, prox.Fantope(3))]), "block 0: rank must be at most 2"),
    (lambda: prox.Product([(6, prox.NuclearBall())]), "give shape"),
    (lambda: prox.Product([(5, prox.Zero())]), "cover 5 entries"),
    (lambda: prox.Product([prox.Zero()]), "expected a pair"),
    (lambda: prox.Product([]), "at least one block"),
]


@pytest.mark.parametrize(("make", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refusals(make, cause):
    with pytest.raises(InputError, match=cause):
        make().check_shape((2, 3))


def test_the_catalogue_imports_no_scipy():
    script = "import sys, ncfista_cli.prox; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
