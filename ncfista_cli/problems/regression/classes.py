"""From labels to the classes of a classifier, and to the targets that its loss takes."""

import re
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.data.diagnostics import listed
from ncfista_cli.errors import InputError

# Of two labels, these words mark the outcome that is looked for, and its absence.
_POSITIVE = re.compile(
    r"(cases?|y|yes|true|pos|positive|present|event|diseased?|sick|ill|affected|tumou?r|cancer|malignant"
    r"|abnormal|treated|responder|success|pass(ed)?|spam|fraud|churn(ed)?|dead|died)\b|\+$"
)
_NEGATIVE = re.compile(
    r"(controls?|ctrl|n|no|non|none|not|false|neg|negative|absent|healthy|normal|benign|unaffected"
    r"|untreated|placebo|fail(ed|ure)?|alive)\b|-$"
)


def _polarity(label: str) -> int:
    words = label.casefold().replace("_", " ")
    return -1 if _NEGATIVE.match(words) else int(bool(_POSITIVE.match(words)))


def shown(classes: Any) -> Any:
    """Whole numbers without a decimal point."""
    is_whole = classes.dtype.kind == "f" and (classes % 1 == 0).all() and np.abs(classes).max() < 2**53
    return classes.astype(np.int64) if is_whole else classes


def ordered(classes: Any, positive: str | float | None) -> Any:
    """Two sorted classes, with the positive one last."""
    if positive is None:
        is_reversed = classes.dtype.kind == "U" and _polarity(classes[0]) > _polarity(classes[1])
        return classes[::-1].copy() if is_reversed else classes
    # YAML reads yes and true alike.
    spellings = {True: ("true", "yes", "on", "1"), False: ("false", "no", "off", "0")}
    wanted = spellings[positive] if isinstance(positive, bool) else (str(positive).casefold(),)
    names = [str(name) for name in shown(classes)]
    found = [k for k in (0, 1) if classes[k].item() == positive] or [
        k for k in (0, 1) if names[k].casefold() in wanted
    ]
    if len(found) != 1:
        raise InputError(f"problem.positive: the classes are {listed(names)}, not {str(positive)!r}")
    return classes[[1 - found[0], found[0]]]


def signs(labels: Any, classes: Any) -> Array:
    return np.where(labels == classes[1], 1.0, -1.0)


def indicators(labels: Any, classes: Any) -> Array:
    targets: Array = (labels[:, None] == classes).astype(np.float64)
    return targets


def decided(scores: Array, classes: Any) -> Any:
    """The class that each score, or row of scores, predicts."""
    return classes[scores.argmax(axis=1) if scores.ndim == 2 else (scores > 0.0).astype(np.intp)]
