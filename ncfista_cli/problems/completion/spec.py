"""The keys of `matrix_completion`."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ncfista_cli.arrays import Indices
from ncfista_cli.core.method import Method, Task
from ncfista_cli.core.settings import Settings
from ncfista_cli.data.arrays.checks import likely_missing_code
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.pattern import product_entries
from ncfista_cli.problems.completion import auto
from ncfista_cli.problems.completion.fitted import FittedCompletion
from ncfista_cli.problems.completion.problem import Completion, Ratings
from ncfista_cli.problems.completion.scaling import is_table_of_measurements, unlike_columns
from ncfista_cli.problems.completion.tuner import CompletionTuner
from ncfista_cli.problems.spec import Evidence, ProblemSpec, Starter, main_matrix, named
from ncfista_cli.problems.tuner import Tuner
from ncfista_cli.prox.concave import ConcavePenalty, LogSum
from ncfista_cli.specs.base import AnyCase, Positive, Spec
from ncfista_cli.specs.penalties import AnyConcave
from ncfista_cli.specs.references import ArrayRef, ObservedRef
from ncfista_cli.specs.tuning import TuningSpec
from ncfista_cli.specs.validation import validate

if TYPE_CHECKING:
    from ncfista_cli.data.convert.contents import Arrays


_PENALTY_KEYS = ("mu", "beta", "tau", "penalty")
_OPEN = ("No penalty is given, so the solve chooses it on held-out entries.",)


class _Chosen(Spec):
    mu: Positive
    beta: Positive
    tau: Positive
    center: str


class CompletionSpec(ProblemSpec):
    """½ ‖observed entries of X − O‖² + μ Σ β log(1 + σᵢ(X)/τ), within a Frobenius ball."""

    fitted_class = FittedCompletion
    spread_keys = ("problem.observed", "problem.test")

    observed: ObservedRef = Field(
        description="a ratings table, triplets, a sparse matrix, or NaN for missing"
    )
    mask: ArrayRef | None = Field(None, description="nonzero where the matrix `observed` is observed")
    mu: Positive | None = Field(None, description="the weight μ of the log-sum penalty")
    beta: Positive | None = Field(None, description="β of the log-sum penalty; only μβ matters")
    tau: Positive | None = Field(None, description="τ of the log-sum penalty")
    penalty: AnyConcave | None = Field(None, description="mcp, scad or log_sum, in place of mu, beta and tau")
    radius: Positive | None = Field(
        None,
        description="of the ball; by default the norm of O with its largest magnitude at every missing entry",
    )
    center: Annotated[Literal["none", "mean", "biases"], AnyCase] = Field(
        "none",
        description="what is subtracted first: none, mean or biases; biases with no penalty or with `scale`",
    )
    scale: Annotated[Literal["none", "columns"], AnyCase] = Field(
        "none",
        description="columns: divide each column by its standard deviation, for a table of mixed units",
    )
    clip: bool = Field(
        True, description="false lets predictions leave the observed range, and removes the default radius"
    )
    test: ObservedRef | None = Field(None, description="held-out entries, for metrics.test_rmse")
    duplicates: Annotated[Literal["error", "mean", "last"], AnyCase] = Field(
        "error", description="what a repeated (row, column) pair means: error, mean or last"
    )

    @model_validator(mode="before")
    @classmethod
    def _centres_by_default(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        is_open = all(keys.get(key) is None for key in _PENALTY_KEYS)
        return {"center": "biases"} | keys if is_open or str(keys.get("scale")).lower() == "columns" else keys

    @model_validator(mode="after")
    def _has_one_penalty(self) -> Self:
        missing = [key for key in ("mu", "beta", "tau") if getattr(self, key) is None]
        if self.penalty is None and 0 < len(missing) < 3:
            raise ValueError(
                f"missing key '{missing[0]}'; give mu, beta and tau, or a `penalty`, or none of them"
            )
        if self.penalty is not None and len(missing) < 3:
            raise ValueError("`penalty` replaces mu, beta and tau; remove one or the other")
        return self

    @property
    def is_tuned(self) -> bool:
        return all(getattr(self, key) is None for key in _PENALTY_KEYS)

    def tuner(self, problem: Completion, tuning: TuningSpec, settings: Settings) -> Tuner[Any]:
        return CompletionTuner(problem, tuning, settings)

    def with_penalty(self, problem: Completion, keys: dict[str, Any]) -> Completion:
        chosen = validate(_Chosen, keys, lambda _: "the chosen penalty")
        return problem.penalised(LogSum(chosen.mu * chosen.beta, chosen.tau))

    def _concave(self) -> ConcavePenalty:
        if self.penalty is not None:
            return self.penalty.penalty()
        if self.mu is None or self.beta is None or self.tau is None:
            return LogSum(1.0, 1.0)
        return LogSum(self.mu * self.beta, self.tau)

    def build(self, inputs: Inputs) -> Completion:
        seen = inputs.observations(
            self.observed, "problem.observed", mask=self.mask, duplicates=self.duplicates
        )
        if not len(seen.values):
            raise InputError("problem.observed has no observed entry")
        test = None
        if self.test is not None:
            held = inputs.observations(
                self.test,
                "problem.test",
                duplicates=self.duplicates,
                like=inputs.schemas.get("problem.observed"),
            )
            if not len(held.values):
                raise InputError("problem.test has no entry")
            test = Ratings(*held.positions_in(seen), held.values)
        observed, ids = Ratings(seen.rows, seen.cols, seen.values), (seen.row_ids, seen.col_ids)
        return Completion(
            observed, ids, self._concave(), self.radius, self.center, test, self.scale, self.clip
        )

    def auto_method(self, task: Task) -> Method[Any]:
        return auto.choose(task)

    @classmethod
    def starter_for(cls, arrays: "Arrays") -> Starter | None:
        if arrays.keys() >= {"rows", "cols", "values"}:
            return Starter(
                {"observed": named(arrays, "rows", "cols", "values", "shape")},
                Evidence.MISSING_VALUES,
                notes=_OPEN,
            )
        keys: dict[str, Any]
        if incomplete := [array for array in arrays.values() if array.has_missing and len(array.shape) == 2]:
            # Of two tables, the one with the higher count of rows and columns is the training set.
            train, *others = sorted(incomplete, key=lambda a: ("test" in a.name.lower(), -sum(a.shape)))
            keys, evidence = (
                {"observed": train} | ({"test": others[0]} if len(others) == 1 else {}),
                Evidence.MISSING_VALUES,
            )
        elif (matrix := main_matrix(arrays)) is None:
            return None
        elif "mask" in arrays and matrix.name != "mask":
            keys, evidence = {"observed": matrix, "mask": arrays["mask"]}, Evidence.MISSING_VALUES
        else:
            keys, evidence = {"observed": matrix.using(layout="matrix")}, Evidence.NONE
        is_needed = arrays.is_asked or evidence is Evidence.MISSING_VALUES
        return _suited(Starter(keys, evidence, notes=_OPEN), arrays) if is_needed else Starter(keys, evidence)

    @classmethod
    def generate(
        cls,
        rng: np.random.Generator,
        l: int = 200,
        n: int = 150,
        rank: int = 5,
        density: float = 0.3,
        noise: float = 0.1,
    ) -> dict[str, Any]:
        """A noisy l × n matrix with entries of unit variance, and a penalty set just above the noise."""
        count = max(1, round(density * l * n))
        drawn = rng.choice(l * n, min(l * n, count + count // 10), replace=False)
        left, right = rng.standard_normal((l, rank)) / math.sqrt(rank), rng.standard_normal((n, rank))

        def entries(flat: Indices) -> dict[str, Any]:
            rows, cols = (index.astype(np.int32) for index in np.divmod(np.sort(flat), n))
            values = product_entries(left, right, rows, cols) + noise * rng.standard_normal(len(flat))
            return {"rows": rows, "cols": cols, "values": values, "shape": [l, n]}

        # The observed noise has spectral norm near noise · √density · (√l + √n).
        slope = 1.5 * max(noise, 1e-3) * math.sqrt(density) * (math.sqrt(l) + math.sqrt(n))
        tau = 0.1 * math.sqrt(l * n / rank)
        keys = {"observed": entries(drawn[:count]), "mu": 1.0, "beta": slope * tau, "tau": tau}
        return keys | {"test": entries(drawn[count:])} if len(drawn) > count else keys


def _suited(starter: Starter, arrays: "Arrays") -> Starter:
    """The starter, with the further keys that the observed values call for."""
    keys, comments = dict(starter.keys), {}
    mask = keys["mask"].ref if "mask" in keys else None
    # The solve reads the data again, and then gives the warnings that still apply.
    inputs = Inputs(arrays.inputs.base, arrays.inputs.default_file)
    try:
        seen = inputs.observations(keys["observed"].ref, "observed", mask=mask)
    except InputError:
        seen = inputs.observations(keys["observed"].ref, "observed", mask=mask, duplicates="mean")
        keys["duplicates"], comments["duplicates"] = "mean", "some pairs repeat; `last` keeps the latest"
    cols, values = seen.cols, seen.values
    code = (likely_missing_code(values) or [None])[0]
    # In a table of mixed units, a 99 may well be the true value of one column.
    if mask is None and code is not None and len(np.unique(cols[values == code])) > 1:
        keys["observed"] = keys["observed"].using(missing=[code])
        comments["observed"] = f"{code:g} lies far from the other values, so it is taken for a missing value"
        cols, values = cols[values != code], values[values != code]
    else:
        arrays.inputs.diagnostics += inputs.diagnostics
    if values.min() == values.max():
        raise InputError(
            f"all observed values are equal ({values[0]:g}), so completion can rank nothing. If the entries "
            "only record what was chosen, add others with the value 0, or use `nmf`"
        )
    keys["center"], schema = "biases", inputs.schemas.get("observed")
    are_ratings = schema is not None and schema.layout == "ratings"
    if unlike_columns(cols, values, seen.shape[1]):
        keys["scale"], comments["scale"] = "columns", "the columns differ widely in standard deviation"
    elif not are_ratings and is_table_of_measurements(len(values), seen.shape):
        keys["scale"], comments["scale"] = "columns", "each column seems to be a quantity of its own"
    return starter._replace(keys=keys, comments=comments)
