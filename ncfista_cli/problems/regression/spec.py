"""The keys of `regression` and of its losses."""

import dataclasses
import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, StrictInt, model_validator

from ncfista_cli.core.method import Method, Task
from ncfista_cli.core.settings import Settings
from ncfista_cli.core.vectors import Vector
from ncfista_cli.data.samples import training
from ncfista_cli.data.schema import VECTOR_KEYS, Declared
from ncfista_cli.data.schema.migration import released_datasets
from ncfista_cli.errors import InputError
from ncfista_cli.problems.regression import auto, losses
from ncfista_cli.problems.regression.fitted import FittedRegression
from ncfista_cli.problems.regression.penalty_spec import AnyPenalty, read_penalty
from ncfista_cli.problems.regression.problem import Model, Regression
from ncfista_cli.problems.regression.samples import Samples, offset_of
from ncfista_cli.problems.regression.targets import classified, comparable
from ncfista_cli.problems.spec import ConstrainableSpec, Starter
from ncfista_cli.problems.tuner import Tuner
from ncfista_cli.specs.auto_weight import AUTO, weight_in, weights_of
from ncfista_cli.specs.base import Positive, Spec
from ncfista_cli.specs.references import ArrayRef, ColumnOrArray, FileRef, Forms, Reference, as_reference
from ncfista_cli.specs.registry import Registry
from ncfista_cli.specs.tuning import TuningSpec
from ncfista_cli.specs.typed import ByType

if TYPE_CHECKING:
    from ncfista_cli.data.convert.contents import Arrays
    from ncfista_cli.data.inputs import Inputs

_DELTA = "The size of a residual, in the units of y, from which it counts as an outlier."


class LossSpec(Spec):
    type: str = Field(description="The name of the loss.")

    @abstractmethod
    def loss(self) -> losses.Loss: ...


class SquaresSpec(LossSpec):
    """r²/2 of the residual r."""

    def loss(self) -> losses.Loss:
        return losses.Squares()


class LogisticSpec(LossSpec):
    """log(1 + exp(−margin)), for two classes."""

    def loss(self) -> losses.Loss:
        return losses.Logistic()


class SigmoidSpec(LossSpec):
    """1/(1 + exp(margin)), for two classes with wrong labels among them. Nonconvex."""

    def loss(self) -> losses.Loss:
        return losses.Sigmoid()


class MultinomialSpec(LossSpec):
    """−log of the softmax probability of the sample's class, for any number of classes."""

    def loss(self) -> losses.Loss:
        return losses.Multinomial()


class PoissonSpec(LossSpec):
    """Half the deviance of counts with the mean exp(Xz + intercept)."""

    def loss(self) -> losses.Loss:
        return losses.Poisson()


class HuberSpec(LossSpec):
    """r²/2 up to |r| = delta, and linear beyond."""

    delta: Positive = Field(1.35, description=_DELTA)

    def loss(self) -> losses.Loss:
        return losses.Huber(self.delta)


class CauchySpec(LossSpec):
    """delta²/2 · log(1 + r²/delta²). Nonconvex."""

    delta: Positive = Field(2.385, description=_DELTA)

    def loss(self) -> losses.Loss:
        return losses.Cauchy(self.delta)


class TukeySpec(LossSpec):
    """delta²/6 · (1 − (1 − r²/delta²)³) up to |r| = delta, and constant beyond. Nonconvex."""

    delta: Positive = Field(4.685, description=_DELTA)

    def loss(self) -> losses.Loss:
        return losses.Tukey(self.delta)


LOSSES: Registry[LossSpec] = Registry(
    "loss",
    {
        "squares": f"{__name__}:SquaresSpec",
        "logistic": f"{__name__}:LogisticSpec",
        "huber": f"{__name__}:HuberSpec",
        "cauchy": f"{__name__}:CauchySpec",
        "tukey": f"{__name__}:TukeySpec",
        "sigmoid": f"{__name__}:SigmoidSpec",
        "multinomial": f"{__name__}:MultinomialSpec",
        "poisson": f"{__name__}:PoissonSpec",
    },
)


class TestArrays(Spec):
    """Held-out samples as two arrays."""

    X: ArrayRef = Field(description="samples × features")
    y: ArrayRef = Field(description="a target for each sample")
    offset: ArrayRef | None = Field(None, description="if the model has one that is no column of X")
    exposure: ArrayRef | None = Field(None, description="if the model has one that is no column of X")


def _as_test(value: Any) -> Reference | TestArrays:
    is_pair = isinstance(value, TestArrays) or (isinstance(value, dict) and value.keys() & {"X", "y"})
    return TestArrays.model_validate(value) if is_pair else as_reference(value)


def _as_name(value: Any) -> Any:
    """YAML reads a name such as 2024 as a number."""
    return str(value) if type(value) in (int, float) else value


ColumnName = Annotated[str, BeforeValidator(_as_name)]


def _samples(data: training.Dataset) -> Samples:
    vectors = data.vectors
    if (weights := vectors.get("weights")) is not None and weights.min() < 0.0:
        raise InputError(f"problem.weights: the weight {weights.min():g} is negative")
    if weights is not None and not weights.any():
        raise InputError("problem.weights: all the weights are zero")
    imputed = data.imputed if data.imputed is not None and data.imputed.sum(axis=0).any() else None
    offset, groups, order = offset_of(vectors), vectors.get("groups"), vectors.get("order")
    return Samples(data.X, data.y, weights, offset, groups, order, imputed).normalised()


def _target(data: training.Dataset) -> str:
    """How a message names the target."""
    return "problem.y" if data.target is None else f"the target {data.target.name!r}"


class RegressionSpec(ConstrainableSpec):
    """The mean loss of Xz + intercept against y, plus a penalty on z."""

    fitted_class = FittedRegression
    reads_tables = True
    spread_keys = ("problem.X", "problem.table", "problem.test", "problem.test.X")

    table: ArrayRef | None = Field(
        None, description="a row a sample, with named columns; in place of X and y"
    )
    target: ColumnName | None = Field(
        None, description="the table's column to predict; the rest are features"
    )
    X: ArrayRef | None = Field(None, description="samples × features, dense or sparse")
    y: ArrayRef | None = Field(
        None, description="a target for each sample: a number, or any label of a class"
    )
    exclude: list[ColumnName] = Field([], description="columns that are not features")
    categories: list[ColumnName] = Field(
        [], description="columns that are categories, whatever they look like"
    )
    numbers: list[ColumnName] = Field([], description="columns that are numbers, whatever their name or unit")
    weights: ColumnOrArray | None = Field(
        None, description="the samples' weights: a column's name, or an array"
    )
    offset: ColumnOrArray | None = Field(
        None, description="added to Xz + intercept: a column's name, or an array"
    )
    exposure: ColumnOrArray | None = Field(
        None, description="for poisson, the time or size that each count covers; its logarithm is an offset"
    )
    test: Annotated[Reference | TestArrays, Forms(_as_test, FileRef, TestArrays)] | None = Field(
        None, description="held-out samples, for the metrics alone: a table, or {X, y}"
    )
    loss: Annotated[LossSpec, ByType(LOSSES)] = Field(
        description="squares, poisson; logistic, multinomial, sigmoid; or huber, cauchy, tukey, with a delta"
    )
    positive: StrictBool | StrictInt | StrictFloat | str | None = Field(
        None, description="of two classes, the one that a positive score predicts"
    )
    penalty: AnyPenalty | None = Field(
        None, description="any h, or mcp, scad or log_sum, maybe with `weight: auto` and `factors`"
    )
    intercept: bool = Field(False, description="whether to fit an intercept, which is never penalised")
    standardize: bool = Field(
        False, description="whether the penalty sees columns of standard deviation 1; z stays in their units"
    )
    impute: bool = Field(False, description="whether a feature's missing values are filled with its mean")

    @model_validator(mode="before")
    @classmethod
    def _other_spellings(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = dict(data)
        if "sample_weight" in data:
            if data.get("weights") is not None:
                raise ValueError("sample_weight is another name for weights; give one of them")
            data["weights"] = data.pop("sample_weight")
        for key in ("exclude", "categories", "numbers"):
            if isinstance(data.get(key), str | int):
                data[key] = [data[key]]
        return data

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = {key for key in ("table", "target", "X", "y") if getattr(self, key) is not None}
        for pair in ({"table", "target"}, {"X", "y"}):
            if given and given < pair:
                raise ValueError(f"the key '{(pair - given).pop()}' is missing; {given.pop()} needs it")
            if given == pair:
                return self
        raise ValueError("give either table and target, or X and y")

    @model_validator(mode="after")
    def _exposure_has_counts(self) -> Self:
        if self.exposure is not None and self.loss.type != "poisson":
            raise ValueError(f"exposure is for the poisson loss; with {self.loss.type}, give an offset")
        return self

    def build(self, inputs: "Inputs") -> Regression:
        return self.build_for(inputs, TuningSpec.model_construct())

    def build_for(self, inputs: "Inputs", tuning: TuningSpec) -> Regression:
        loss = self.loss.loss()
        data, test = self._data(inputs, tuning, loss.classifies)
        samples, features, labels = _samples(data), data.features, {}
        for part, rows in ((samples, "training"), (test, "test")):
            if part and part.offset is not None and (count := np.isinf(part.offset).sum()):
                raise InputError(
                    f"problem.exposure is 0 in {count:,} {rows} row(s), which hold no counts; remove them"
                )
        if features.names is not None:
            labels["feature_names"] = features.names
        if features.schema is not None and features.schema.layout == "table":
            labels |= released_datasets(features.schema)
        if self.positive is not None and (not loss.classifies or isinstance(loss, losses.Multinomial)):
            raise InputError(f"problem.positive: the {self.loss.type} loss has no positive class; remove it")
        if loss.classifies:
            loss, y, labels["classes"] = classified(
                samples.y, _target(data), self.loss.type, loss, self.positive, inputs
            )
            if y.ndim == 2 and samples.offset is not None:
                raise InputError("problem.offset would shift all the classes alike, to no effect; remove it")
            samples = dataclasses.replace(samples, y=y)
            test = test and dataclasses.replace(test, y=comparable(test.y, labels["classes"], inputs))
        elif isinstance(loss, losses.Poisson) and (samples.y.min() < 0.0 or not samples.y.any()):
            found = f"the value {samples.y.min():g}" if samples.y.any() else "only zeros"
            raise InputError(f"the poisson loss is for counts or rates, but {_target(data)} has {found}")
        shape = (features.count, *samples.y.shape[1:])
        penalty, family = read_penalty(self.penalty, inputs, features, shape)
        far = np.arange(1.0, math.prod(shape) + 1).reshape(shape) * 1e12
        if self.standardize and penalty.entrywise is None and penalty.h.violation(far):
            inputs.about("problem.penalty").warn(
                "with standardize, it constrains the standardised coefficients, and not z"
            )
        return Regression(
            Model(samples, loss, penalty, self.intercept, self.standardize, labels, test, family)
        )

    def _data(
        self, inputs: "Inputs", tuning: TuningSpec, classifies: bool
    ) -> tuple[training.Dataset, Samples | None]:
        """The training data, and the test samples if there are any."""
        columns = tuple(self.exclude), tuple(self.categories), tuple(self.numbers)
        declared = Declared(self.target, None, *columns, classifies, self.intercept, self.impute)
        declared = dataclasses.replace(declared, marks_imputed=self.impute and self.is_tuned)
        keys = dict(self) | dict(tuning)
        ref, vectors = (
            self.X if self.target is None else self.table,
            {role: keys[role] for role in VECTOR_KEYS},
        )
        data = training.training_data(inputs, ref, self.y, vectors, declared)
        if self.test is None:
            return data, None
        if isinstance(self.test, TestArrays):
            test = training.test_arrays(inputs, dict(self.test), data, classifies)
        else:
            test = training.test_table(inputs, self.test, data, classifies)
        return data, Samples(test.X.values, test.y, offset=offset_of(test.vectors))

    @property
    def is_tuned(self) -> bool:
        return getattr(self.penalty, "weight", None) == AUTO

    def tuner(self, problem: Regression, tuning: TuningSpec, settings: Settings) -> Tuner[Any]:
        from ncfista_cli.problems.regression.path.tuner import RegressionTuner

        def keys_at(weight: float) -> dict[str, Any]:
            assert self.penalty is not None
            keys = {"type": self.penalty.type} | self.penalty.model_dump(mode="json", exclude_unset=True)
            return keys | {"weight": weights_of(self.penalty, weight, problem.coefficient_shape)}

        return RegressionTuner(problem, keys_at, tuning, settings.seed)

    def with_penalty(self, problem: Regression, keys: dict[str, Any]) -> Regression:
        assert problem.model.family is not None
        return problem.replaced(penalty=problem.model.family(weight_in(keys)))

    def auto_method(self, task: Task) -> Method[Any]:
        return auto.choose(task)

    def default_start(self, problem: Regression, rng: np.random.Generator) -> Vector:
        return auto.piloted_start(problem, rng)

    @classmethod
    def starter_for(cls, arrays: "Arrays") -> Starter | None:
        from ncfista_cli.problems.regression.starter import starter

        return starter(arrays)

    @classmethod
    def generate(
        cls, rng: np.random.Generator, l: int = 200, n: int = 500, density: float = 1.0, noise: float = 0.1
    ) -> dict[str, Any]:
        """A lasso with l samples of n features, few of which matter."""
        if density < 1.0:
            from scipy import sparse

            X = sparse.random_array((l, n), density=density, format="csr", rng=rng)
            X.data = rng.standard_normal(X.nnz)
        else:
            X = rng.standard_normal((l, n))
        truth, count = np.zeros(n), max(1, min(l, n) // 10)
        truth[rng.choice(n, count, replace=False)] = rng.choice([-1, 1], count) * rng.uniform(1, 2, count)
        y = X @ truth + noise * rng.standard_normal(l)
        weight = float(f"{np.abs(X.T @ y).max() / (20 * l):.2g}")
        return {"X": X, "y": y, "loss": "squares", "penalty": {"type": "l1", "weight": weight}}
