"""Data for which the loss has no minimiser, since some coefficients can grow at no cost."""

import numpy as np

from ncfista_cli.arrays import Array, Mask
from ncfista_cli.core.problem import FEASIBILITY_TOLERANCE
from ncfista_cli.problems.regression.classes import shown
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.prox import Zero

_FAR = 1e12


def _unresisted(problem: Regression, coefficients: Array) -> Mask:
    terms = problem.terms
    if terms.concave is not None:
        is_free: Mask = terms.concave.derivative(np.abs(coefficients)) == 0.0
    elif (form := terms.entrywise) is not None:
        low, high = form.bounds or (-np.inf, np.inf)
        is_free = (form.weight + form.ridge == 0.0) & np.isinf(np.where(coefficients > 0.0, high, low))
    else:
        far = _FAR * coefficients.reshape(problem.coefficient_shape)
        is_flat = terms.h.value(far) == 0.0 and terms.h.violation(far) <= FEASIBILITY_TOLERANCE
        is_free = np.full(len(coefficients), is_flat)
    return is_free


def _separable(problem: Regression, scores: Array) -> str | None:
    if scores.ndim == 1:
        return "the classes are separable" if (problem.y * scores > 0.0).all() else None
    if (scores.argmax(axis=1) == problem.y.argmax(axis=1)).all():
        return "the classes are separable"
    for k, label in enumerate(shown(problem.model.labels["classes"])):
        leads, is_member = scores[:, [k]] - scores, problem.y[:, k] > 0.0
        least, most = leads[is_member].min(axis=0), leads[~is_member].max(axis=0)
        if ((least > most) if problem.design.has_intercept else (least > 0.0) & (most < 0.0)).any():
            return f"the class {str(label)!r} is separable from the rest"
    return None


def separation(problem: Regression, z: Array) -> list[str]:
    """A warning if growing the coefficients that the penalty no longer resists harms no sample."""
    design, y, classifies = problem.design, problem.y, problem.loss.classifies
    coefficients = z[: design.coefficients]
    growing = coefficients * _unresisted(problem, coefficients)
    if not growing.any():
        return []
    form, remedy = problem.terms.entrywise, "use a penalty that keeps growing, such as l1"
    if isinstance(problem.terms.h, Zero):
        remedy = "add a penalty"
    elif form is not None and form.concave is None and np.any(form.weight + form.ridge):
        remedy = "give the unpenalised features a factor or a weight above 0"
    # All of them together, or one alone, as the indicator of a category that holds a single class.
    if classifies and (cause := _separable(problem, design.forward(np.append(growing, z[len(growing) :])))):
        return [f"{cause}, so the loss has no minimiser and z only grows; {remedy}"]
    # The direction in which each sample's loss falls for ever.
    descent_signs = (y if y.ndim == 1 else 2.0 * y - 1.0) if classifies else -1.0 * (y == 0.0)
    by_feature = growing.reshape(design.features, -1)
    free = np.flatnonzero(by_feature.any(axis=1))
    X = problem.model.samples.X
    agreement = np.sign(by_feature[free]) * (X.T @ descent_signs.reshape(len(y), -1))[free]
    # In parts, so that no copy of X is made.
    sizes = np.concatenate([abs(X[:, part]).sum(axis=0) for part in np.array_split(free, min(len(free), 10))])
    if not len(alone := free[(agreement.max(axis=1) >= (1.0 - 1e-12) * sizes) & (sizes > 0.0)]):
        return []
    names = problem.model.labels.get("feature_names")
    feature = f"feature {alone[0] if names is None else repr(str(names[alone[0]]))}"
    others = "the other class" if y.ndim == 1 else "a class"
    fault = f"separates some samples from {others} perfectly" if classifies else "marks only counts of zero"
    return [f"{feature} {fault}, so the loss has no minimiser and its coefficient only grows; {remedy}"]
