"""Whether some labels suit a classifier, and which loss then serves."""

from typing import Any

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.data.align import near_twins, twins_warning
from ncfista_cli.data.diagnostics import listed
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.data.memory import require
from ncfista_cli.errors import InputError
from ncfista_cli.problems.regression.classes import indicators, ordered, shown, signs
from ncfista_cli.problems.regression.losses import Logistic, Loss, Multinomial

# More different numbers than this are as a rule measurements, unless the user names the multinomial loss.
_FEW_CLASSES = 20


def classified(
    labels: Any, target: str, name: str, loss: Loss, positive: str | float | None, inputs: Inputs
) -> tuple[Loss, Array, Any]:
    """The loss, its targets and the classes.

    `name` is that of the loss asked for, and `target` is how messages name the labels.
    """
    about = inputs.about("problem.loss")
    # Without the counts, numpy imports its masked arrays, which takes as long as a small fit.
    classes = np.unique(labels, return_counts=True)[0]
    count, names, is_text = len(classes), listed(shown(classes)), classes.dtype.kind == "U"
    if is_text and (twins := near_twins(classes.tolist())):
        about.warn(twins_warning(twins, "classes"))
    if count == 2 and not isinstance(loss, Multinomial):
        classes = ordered(classes, positive)
        about.note(f"the positive class is {listed(shown(classes)[1:])}")
        return loss, signs(labels, classes), classes
    may_be_classes = count > 1 and 2 * count <= max(len(labels), _FEW_CLASSES)
    if not isinstance(loss, Multinomial):
        are_codes = is_text or (shown(classes).dtype.kind == "i" and count <= _FEW_CLASSES)
        if not (isinstance(loss, Logistic) and may_be_classes and are_codes and positive is None):
            raise InputError(
                f"the {name} loss needs exactly two different labels, but {target} has {count}; "
                "relabel the samples, or choose another loss"
            )
        about.warn(f"{target} has {count} classes ({names}), so the loss is multinomial")
    elif not may_be_classes:
        raise InputError(
            f"the multinomial loss needs two or more classes that recur, but {target} has {count:,} "
            f"different label(s) in {len(labels):,} rows; choose another loss"
        )
    require(8 * len(labels) * count, f"{count:,} classes of {len(labels):,} samples")
    return Multinomial(), indicators(labels, classes), classes


def comparable(labels: Any, classes: Any, inputs: Inputs) -> Any:
    """The labels of the test samples, in the type of the classes."""
    key = "problem.test"
    if labels.dtype.kind != classes.dtype.kind:
        labels = shown(labels).astype(str) if classes.dtype.kind == "U" else None
    if labels is None or not (is_known := np.isin(labels, classes)).any():
        raise InputError(f"{key}: its labels are not among those of training, {listed(shown(classes))}")
    if not is_known.all():
        unknown = listed(shown(np.unique(labels[~is_known])))
        inputs.about(key).warn(f"the class(es) {unknown} do not occur in training, and count as mistakes")
    return labels
