"""One or more cases for each type of h: its YAML keys, and the same function written for cvxpy."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ncfista_cli import prox


@dataclass(frozen=True)
class Case:
    keys: dict
    shape: tuple
    # Given s, the function z ↦ s² h(z/s), whose prox at s·w is s times that of h at w;
    # None if the parameters cannot express it.
    scaled: Callable
    # Given a cvxpy variable, the penalty and the constraints.
    model: Callable

    @property
    def h(self):
        return self.scaled(1.0)


LOWER = np.array([-np.inf, -1, 0, 0.5, -0.3, -np.inf])
UPPER = np.array([0.2, np.inf, 0, 2, 0.3, np.inf])
WEIGHTS = np.array([0.9, 0.7, 0.7, 0.4, 0.1, 0.0])
NORMAL = np.array([1.0, -2, 0, 3, 0.5, 1])
CAPS = np.array([0.5, 0, np.inf, 0.25, 1, 0.25])
# The third equation is the sum of the first two.
EQUATIONS = np.array([[1.0, 1, 1, 0, 0, 2], [0, 1, -1, 3, 0, 1], [1, 2, 0, 3, 0, 3]])
TARGETS = np.array([1.0, -2, -1])
BOUNDS = {"lower": LOWER.tolist(), "upper": UPPER.tolist()}


def between(z, lower, upper):
    low, high = np.isfinite(lower), np.isfinite(upper)
    return [z[low] >= lower[low], z[high] <= upper[high]]


def sorted_l1(z):
    drops = WEIGHTS - np.append(WEIGHTS[1:], 0)
    return sum(drop * cp.sum_largest(cp.abs(z), k + 1) for k, drop in enumerate(drops) if drop)


def semidefinite(z):
    return [z == z.T, z >> 0]


def square(z, order):
    return cp.reshape(z, (order, order), order="C")


def nuclear(z):
    return cp.normNuc(cp.reshape(z, (3, 4), order="C"))


CASES = [
    Case({"type": "zero"}, (2, 3), lambda s: prox.Zero(), lambda z: (0, [])),
    Case({"type": "nonnegative"}, (2, 3), lambda s: prox.NonNegative(), lambda z: (0, [z >= 0])),
    Case(
        {"type": "box", **BOUNDS},
        (6,),
        lambda s: prox.Box(s * LOWER, s * UPPER),
        lambda z: (0, between(z, LOWER, UPPER)),
    ),
    Case(
        {"type": "box", "lower": -np.inf, "upper": 0.3},
        (2, 3),
        lambda s: prox.Box(upper=0.3 * s),
        lambda z: (0, [z <= 0.3]),
    ),
    Case(
        {"type": "simplex", "total": 2},
        (2, 4),
        lambda s: prox.Simplex(2 * s),
        lambda z: (0, [z >= 0, cp.sum(z) == 2]),
    ),
    Case(
        {"type": "capped_simplex", "total": 3},
        (7,),
        lambda s: prox.CappedSimplex(3 * s, s),
        lambda z: (0, [z >= 0, z <= 1, cp.sum(z) == 3]),
    ),
    Case(
        {"type": "capped_simplex", "cap": CAPS.tolist()},
        (6,),
        lambda s: prox.CappedSimplex(s, s * CAPS),
        lambda z: (0, [*between(z, np.zeros(6), CAPS), cp.sum(z) == 1]),
    ),
    Case(
        {"type": "l1", "weight": 0.6},
        (2, 3),
        lambda s: prox.L1(0.6 * s),
        lambda z: (0.6 * cp.sum(cp.abs(z)), []),
    ),
    Case(
        {"type": "l1", "weight": WEIGHTS.tolist()},
        (2, 3),
        lambda s: prox.L1(s * WEIGHTS),
        lambda z: (cp.sum(cp.multiply(WEIGHTS.reshape(2, 3), cp.abs(z))), []),
    ),
    Case(
        {"type": "elastic_net", "weight": 2, "l1_ratio": 0.25},
        (6,),
        lambda s: prox.ElasticNet(2, 0.25) if s == 1 else None,
        lambda z: (0.5 * cp.norm1(z) + 0.75 * cp.sum_squares(z), []),
    ),
    Case(
        {"type": "l1_box", "weight": WEIGHTS.tolist(), **BOUNDS},
        (6,),
        lambda s: prox.L1Box(s * WEIGHTS, s * LOWER, s * UPPER),
        lambda z: (WEIGHTS @ cp.abs(z), between(z, LOWER, UPPER)),
    ),
    Case(
        {"type": "group_l1", "weight": 1.2, "groups": 3},
        (2, 3),
        lambda s: prox.GroupL1(3, 1.2 * s),
        lambda z: (1.2 * cp.sum(cp.norm(z, axis=1)), []),
    ),
    Case(
        {"type": "group_l1", "weight": [2, 1], "groups": [7, -1, 7, -1, 7]},
        (5,),
        lambda s: prox.GroupL1([7, -1, 7, -1, 7], [2 * s, s]),
        lambda z: (2 * cp.norm(z[1::2]) + cp.norm(z[::2]), []),
    ),
    Case(
        {"type": "group_l1", "weight": 1, "indices": [[4, 0], [2]]},
        (5,),
        lambda s: prox.GroupL1([[4, 0], [2]], s),
        lambda z: (cp.norm(z[[0, 4]]) + cp.abs(z[2]), []),
    ),
    Case(
        {"type": "sorted_l1", "weight": WEIGHTS.tolist()},
        (6,),
        lambda s: prox.SortedL1(s * WEIGHTS),
        lambda z: (sorted_l1(z), []),
    ),
    Case(
        {"type": "l2_norm", "weight": 2}, (6,), lambda s: prox.L2Norm(2 * s), lambda z: (2 * cp.norm(z), [])
    ),
    Case(
        {"type": "linf_norm", "weight": 2},
        (6,),
        lambda s: prox.LinfNorm(2 * s),
        lambda z: (2 * cp.norm_inf(z), []),
    ),
    Case(
        {"type": "total_variation", "weight": 0.7},
        (12,),
        lambda s: prox.TotalVariation(0.7 * s),
        lambda z: (0.7 * cp.tv(z), []),
    ),
    Case(
        {"type": "l1_ball", "radius": 2},
        (2, 3),
        lambda s: prox.L1Ball(2 * s),
        lambda z: (0, [cp.sum(cp.abs(z)) <= 2]),
    ),
    Case(
        {"type": "l2_ball", "radius": 2}, (6,), lambda s: prox.L2Ball(2 * s), lambda z: (0, [cp.norm(z) <= 2])
    ),
    Case(
        {"type": "half_space", "a": NORMAL.tolist(), "b": -1},
        (6,),
        lambda s: prox.HalfSpace(NORMAL, -s),
        lambda z: (0, [NORMAL @ z <= -1]),
    ),
    Case(
        {"type": "affine_set", "A": EQUATIONS.tolist(), "b": TARGETS.tolist()},
        (6,),
        lambda s: prox.AffineSet(EQUATIONS, s * TARGETS),
        lambda z: (0, [EQUATIONS[:2] @ z == TARGETS[:2]]),
    ),
    Case(
        {"type": "second_order_cone"},
        (3,),
        lambda s: prox.SecondOrderCone(),
        lambda z: (0, [cp.norm(z[1:]) <= z[0]]),
    ),
    Case(
        {"type": "nuclear_norm", "weight": 1.5, "shape": [3, 4]},
        (12,),
        lambda s: prox.NuclearNorm(1.5 * s, (3, 4)),
        lambda z: (1.5 * nuclear(z), []),
    ),
    Case(
        {"type": "nuclear_ball", "radius": 2},
        (3, 4),
        lambda s: prox.NuclearBall(2 * s),
        lambda z: (0, [nuclear(z) <= 2]),
    ),
    Case({"type": "psd_cone"}, (16,), lambda s: prox.PSDCone(), lambda z: (0, semidefinite(square(z, 4)))),
    Case(
        {"type": "spectraplex", "total": 2},
        (4, 4),
        lambda s: prox.Spectraplex(2 * s),
        lambda z: (0, [*semidefinite(z), cp.trace(z) == 2]),
    ),
    Case(
        {"type": "fantope", "rank": 2},
        (5, 5),
        lambda s: prox.Fantope(2) if s == 1 else None,
        lambda z: (0, [*semidefinite(z), z << np.eye(5), cp.trace(z) == 2]),
    ),
    Case(
        {
            "type": "product",
            "blocks": [
                {"size": 3, "h": "simplex"},
                {"shape": [2, 2], "h": "psd_cone"},
                {"size": 2, "h": {"type": "l1", "weight": 0.5}},
            ],
        },
        (9,),
        lambda s: prox.Product([(3, prox.Simplex(s)), ((2, 2), prox.PSDCone()), (2, prox.L1(0.5 * s))]),
        lambda z: (0.5 * cp.norm1(z[7:]), [z[:3] >= 0, cp.sum(z[:3]) == 1, *semidefinite(square(z[3:7], 2))]),
    ),
]

# For each type, an h of one entry and its prox at −3 and at 3 with step 1.
ONE_ENTRY = {
    "zero": (prox.Zero(), -3, 3),
    "nonnegative": (prox.NonNegative(), 0, 3),
    "box": (prox.Box(-1, 2), -1, 2),
    "simplex": (prox.Simplex(), 1, 1),
    "capped_simplex": (prox.CappedSimplex(0.5), 0.5, 0.5),
    "l1": (prox.L1(), -2, 2),
    "elastic_net": (prox.ElasticNet(2), -1, 1),
    "l1_box": (prox.L1Box(1, -1, 5), -1, 2),
    "group_l1": (prox.GroupL1(1), -2, 2),
    "sorted_l1": (prox.SortedL1([1]), -2, 2),
    "l2_norm": (prox.L2Norm(), -2, 2),
    "linf_norm": (prox.LinfNorm(), -2, 2),
    "total_variation": (prox.TotalVariation(), -3, 3),
    "l1_ball": (prox.L1Ball(), -1, 1),
    "l2_ball": (prox.L2Ball(), -1, 1),
    "half_space": (prox.HalfSpace([2], 1), -3, 0.5),
    "affine_set": (prox.AffineSet([[2]], [1]), 0.5, 0.5),
    "second_order_cone": (prox.SecondOrderCone(), 0, 3),
    "nuclear_norm": (prox.NuclearNorm(), -2, 2),
    "nuclear_ball": (prox.NuclearBall(), -1, 1),
    "psd_cone": (prox.PSDCone(), 0, 3),
    "spectraplex": (prox.Spectraplex(), 1, 1),
    "fantope": (prox.Fantope(1), 1, 1),
    "product": (prox.Product([(1, prox.L1())]), -2, 2),
}


def points(shape, seed=0, repeats=3):
    """Small, middling and large points, points with ties, and constant ones."""
    rng = np.random.default_rng(seed)
    for _ in range(repeats):
        for size in (0.1, 1, 4):
            yield size * rng.standard_normal(shape)
        yield rng.integers(-2, 3, shape).astype(float)
    for level in (0.0, 1.0, -2.0):
        yield np.full(shape, level)
