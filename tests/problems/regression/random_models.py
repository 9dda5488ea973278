"""Random convex regressions, each with the minimum that cvxpy finds for it."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

LOSSES = ["squares", "squares", "huber", "logistic", "poisson", "multinomial"]
PENALTIES = [
    *("none", "l1", "elastic_net", "group_l1", "l2_norm", "linf_norm", "sorted_l1", "total_variation"),
    *("nonnegative", "box", "simplex", "l1_ball", "l2_ball"),
]
CLASSES = 3


@dataclass
class RandomModel:
    # The `problem` mapping, with arrays as values.
    keys: dict
    description: str
    # cvxpy's problem, and a function that puts a solution into its variables.
    reference: cp.Problem
    assign: object

    def minimum(self):
        """None if cvxpy finds none, or is not sure of it."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                self.reference.solve(solver="CLARABEL", canon_backend="SCIPY")
            except cp.SolverError:
                return None
        return self.reference.value if self.reference.status == cp.OPTIMAL else None

    def judged(self, solution):
        """The objective at a solution and its largest violation, both by cvxpy's formulas."""
        self.assign(solution)
        violations = [np.max(constraint.violation()) for constraint in self.reference.constraints]
        return self.reference.objective.value, max(violations, default=0.0)


def _features(rng, samples, features, may_be_offset):
    X = rng.standard_normal((samples, features))
    if rng.random() < 0.5:
        X = 0.3 * X + rng.standard_normal((samples, 2)) @ rng.standard_normal((2, features))
    kind = rng.choice(["plain", "offset", "sparse"])
    if kind == "offset":
        X = X + 10 ** rng.uniform(0, 4 if may_be_offset else 1, features)
    elif kind == "sparse":
        X = X * ((rng.random(X.shape) < 0.3) | (np.arange(samples) == 0)[:, None])
    decades = rng.choice([0, 1, 2])
    return X * 10 ** rng.uniform(-decades, decades, features), kind, decades


def _targets(rng, loss, scores):
    if loss == "multinomial":
        y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
        y[:CLASSES] = range(CLASSES)
        return y
    if loss == "logistic":
        return np.append([0, 1], (scores + rng.logistic(size=len(scores)) > 0)[2:])
    if loss == "poisson":
        return rng.poisson(np.exp(1 + scores)).astype(float)
    return 3 + scores + 0.3 * rng.standard_t(3, len(scores))


def _losses(loss, u, y):
    if loss == "multinomial":
        return cp.log_sum_exp(u, axis=1) - cp.sum(cp.multiply(np.eye(CLASSES)[y], u), axis=1)
    if loss == "logistic":
        return cp.logistic(cp.multiply(1 - 2 * y, u))
    if loss == "poisson":
        return cp.exp(u) - cp.multiply(y, u) - y + y * np.log(np.maximum(y, 1))
    return (cp.huber(u - y, 1.35) if loss == "huber" else cp.square(u - y)) / 2


def _penalty(rng, name, z, truth):
    """Its keys, its value and its constraints. Then a point of its domain."""
    size, weight = truth.size, float(10 ** rng.uniform(-2.5, -0.5) / np.median(np.abs(truth)))
    typical, total = float(np.median(np.abs(truth))), float(0.5 * np.abs(truth).sum())
    inside, radius = 0.4 * truth, float(0.5 * np.linalg.norm(truth))
    if name == "group_l1":
        indices = [list(range(first, min(first + 3, size))) for first in range(0, size, 3)]
        return (
            {"weight": weight, "indices": indices},
            weight * sum(cp.norm(z[g]) for g in indices),
            [],
            inside,
        )
    if name == "sorted_l1":
        weights = weight * np.linspace(1, 0.2, size)
        return {"weight": weights.tolist()}, cp.dotsort(cp.abs(z), weights), [], inside
    penalties = {
        "l1": cp.norm1(z),
        "elastic_net": cp.norm1(z) / 2 + cp.sum_squares(z) / 4,
        "l2_norm": cp.norm(z),
        "linf_norm": cp.norm_inf(z),
        "total_variation": cp.norm1(cp.diff(z)),
    }
    if name in penalties:
        return {"weight": weight}, weight * penalties[name], [], inside
    keys, constraints, inside = {
        "none": ({}, [], inside),
        "nonnegative": ({}, [z / np.abs(truth) >= 0], np.abs(inside)),
        "box": (
            {"lower": -typical, "upper": typical},
            [cp.abs(z / typical) <= 1],
            inside.clip(-typical, typical),
        ),
        "simplex": ({"total": total}, [z / total >= 0, cp.sum(z) / total == 1], 0.5 * np.abs(truth)),
        "l1_ball": ({"radius": total}, [cp.norm1(z / total) <= 1], inside),
        "l2_ball": ({"radius": radius}, [cp.norm(z / radius) <= 1], inside),
    }[name]
    return keys, 0, constraints, inside


def _rows(rng, z, inside):
    """Linear constraints that `inside` meets: the keys, and cvxpy's form."""
    count = rng.integers(1, min(4, inside.size))
    A = rng.standard_normal((count, inside.size)) * (rng.random((count, inside.size)) < 0.7)
    A[:, 0] = 1
    if rng.random() < 0.5:
        A = A / np.abs(inside)
    values, sizes = A @ inside, np.abs(A) @ np.abs(inside)
    room = sizes * rng.choice([0, 0.05], count)
    keys = {"A": A, "lower": values - room, "upper": values + room}
    return keys, [cp.abs((A @ z - values) / sizes) <= room / sizes]


def random_model(seed):
    rng = np.random.default_rng(seed)
    loss, name = LOSSES[rng.integers(len(LOSSES))], PENALTIES[seed % len(PENALTIES)]
    has_intercept, has_rows = rng.random() < 0.7, rng.random() < 0.5
    features = int(rng.integers(3, 13 if loss == "multinomial" else 31))
    # Without a penalty that grows, few samples may leave the loss no minimum.
    is_wide = name not in ("none", "nonnegative") and rng.random() < 0.2
    samples = max(features // 2, 6) if is_wide else 40 + 8 * features
    X, kind, decades = _features(rng, samples, features, has_intercept)
    means, deviations = X.mean(axis=0) * has_intercept, X.std(axis=0)
    columns = (X - means) / deviations
    shape = (features, CLASSES) if loss == "multinomial" else (features,)
    effects = rng.choice([-1, 1], shape) * rng.uniform(0.3, 1.5, shape) / np.sqrt(features)
    y = _targets(rng, loss, (columns - columns.mean(axis=0)) @ effects)
    weights = rng.uniform(0.1, 3, samples) if rng.random() < 0.3 else np.ones(samples)

    # cvxpy gets standardised columns, on which it is accurate.
    w, b = cp.Variable(shape), cp.Variable((1, *shape[1:]))
    scales = np.repeat(deviations, effects.size // features)
    z = cp.multiply(cp.vec(w, order="C"), 1 / scales)
    u = columns @ w + (np.ones((samples, 1)) @ b if has_intercept else 0)
    own, value, constraints, inside = _penalty(rng, name, z, effects.ravel() / scales)
    keys = {"type": "regression", "X": sparse.csr_array(X) if kind == "sparse" else X, "y": y, "loss": loss}
    keys |= {"intercept": bool(has_intercept), "weights": weights}
    if name != "none":
        keys["penalty"] = {"type": name, **own}
    if has_rows:
        keys["constraints"], rows = _rows(rng, z, inside)
        constraints += rows

    def assign(solution):
        w.value = (solution["z"].T * deviations).T
        b.value = np.reshape(solution["intercept"] + means @ solution["z"], b.shape)

    traits = [loss, name, f"{samples} × {features}", kind, f"{decades} decades"]
    traits += [trait for trait, is_so in (("intercept", has_intercept), ("rows", has_rows)) if is_so]
    objective = cp.Minimize(_losses(loss, u, y) @ (weights / weights.sum()) + value)
    return RandomModel(keys, ", ".join(traits), cp.Problem(objective, constraints), assign)
