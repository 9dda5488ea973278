"""The keys of `sparse_pca`."""

from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ncfista_cli.arrays import Array, Matrix, densified, describe, is_sparse
from ncfista_cli.core.method import Method, Task
from ncfista_cli.core.problem import Solution
from ncfista_cli.data.memory import require
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.dense import symmetric_part
from ncfista_cli.problems.sparse_pca import auto
from ncfista_cli.problems.sparse_pca.fitted import FittedSparsePca
from ncfista_cli.problems.sparse_pca.problem import Linear, SparsePca
from ncfista_cli.problems.spec import Evidence, ProblemSpec, Starter, main_matrix
from ncfista_cli.specs import penalties
from ncfista_cli.specs.base import Count, Positive
from ncfista_cli.specs.references import ArrayRef
from ncfista_cli.specs.registry import Registry
from ncfista_cli.specs.typed import ByType

if TYPE_CHECKING:
    from ncfista_cli.data.convert.contents import Arrays
    from ncfista_cli.data.inputs import Inputs


# The default smoothing, as a share of the mean diagonal entry of Z.
_SMOOTHING_SHARE = 0.1
# Beyond this ratio of variances, the features seem to be in different units.
_MIXED_UNITS = 25.0


class LinearSpec(penalties.ConcaveSpec):
    """weight · |t|, which keeps the problem convex."""

    def penalty(self) -> Linear:
        return Linear(self.weight)


_PENALTIES: Registry[penalties.ConcaveSpec] = Registry(
    "sparsity penalty",
    {
        "l1": f"{__name__}:LinearSpec",
        "log_sum": f"{penalties.__name__}:LogSumSpec",
        "mcp": f"{penalties.__name__}:McpSpec",
        "scad": f"{penalties.__name__}:ScadSpec",
    },
)


class _Described(SparsePca):
    """The problem, with solutions that also hold what is known of the features."""

    features: Solution

    def pack(self, z: Array) -> Solution:
        return super().pack(z) | self.features


def _moments(X: Matrix, key: str) -> tuple[Array, Array]:
    """The mean and the covariance of the rows."""
    count, size = X.shape
    if count < 2:
        raise InputError(f"{key} has one row, but a covariance needs at least two samples")
    require(16 * size**2, f"{key}: the covariance of {size:,} features")
    mean = np.ravel(X.sum(axis=0)) / count
    if is_sparse(X):
        return mean, (densified(X.T @ X) - count * np.outer(mean, mean)) / (count - 1)
    # The clip makes the mean of a constant column exact.
    mean = np.clip(mean, X.min(axis=0), X.max(axis=0))
    centred = X - mean
    return mean, centred.T @ centred / (count - 1)


class SparsePcaSpec(ProblemSpec):
    """−⟨covariance, Z⟩ + a smoothed sparsity penalty on the entries of Z, over the Fantope."""

    fitted_class = FittedSparsePca

    X: ArrayRef | None = Field(None, description="the samples, one a row; its columns are centred")
    covariance: ArrayRef | None = Field(None, description="in place of X: features × features")
    standardize: bool = Field(False, description="give every feature the variance 1")
    rank: Count = Field(description="the number of components")
    penalty: Annotated[penalties.ConcaveSpec, ByType(_PENALTIES)] = Field(
        description="l1, mcp, scad or log_sum, with a weight in the units of the covariance"
    )
    smoothing: Positive | None = Field(
        None, description="entries of Z below this are penalised quadratically; 0.1 · rank/features if absent"
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.X is None and self.covariance is None:
            raise ValueError("missing key 'X'; give the samples as `X`, or their `covariance`")
        if self.X is not None and self.covariance is not None:
            raise ValueError("`X` replaces `covariance`; remove one or the other")
        return self

    def build(self, inputs: "Inputs") -> SparsePca:
        features: Solution = {}
        if self.X is not None:
            table = inputs.labelled_matrix(self.X, "problem.X")
            features["mean"], covariance = _moments(table.values, "problem.X")
        else:
            table = inputs.labelled_matrix(self.covariance, "problem.covariance")
            if table.values.shape[0] == table.values.shape[1] and table.col_names is not None:
                table = inputs.aligned(table, "problem.covariance", table.col_names, "feature")
            covariance = densified(table.values)
        if table.col_names is not None:
            features["feature_names"] = table.col_names
        size = len(covariance)
        if covariance.shape != (size, size):
            raise InputError(
                f"problem.covariance has shape {describe(covariance.shape)}, but it must be square; "
                "give the samples as `X`, not as `covariance`"
            )
        if self.rank > size:
            raise InputError(f"problem.rank is {self.rank}, but there are only {size} features; lower it")
        smoothing = self.smoothing or _SMOOTHING_SHARE * self.rank / size
        if self.standardize:
            variances = covariance.diagonal()
            scale = features["scale"] = np.sqrt(np.where(variances > 0.0, variances, 1.0))
            covariance = covariance / scale / scale[:, None]
        problem = _Described(symmetric_part(covariance), self.rank, self.penalty.penalty(), smoothing)
        problem.features = features
        return problem

    def auto_method(self, task: Task) -> Method[Any]:
        return auto.choose(task)

    @classmethod
    def starter_for(cls, arrays: "Arrays") -> Starter | None:
        if not arrays.is_asked or (source := arrays.get("covariance") or main_matrix(arrays)) is None:
            return None
        X = arrays.inputs.matrix(source.ref, "X")
        count, size = X.shape
        is_covariance = count == size and abs(X - X.T).max() <= 1e-6 * abs(X).max()
        covariance = densified(X) if is_covariance else _moments(X, "X")[1]
        variances = covariance.diagonal()[covariance.diagonal() > 0.0]
        if not len(variances):
            raise InputError("X: no feature varies")
        is_mixed = bool(variances.max() > _MIXED_UNITS * variances.min())
        # About the largest covariance that chance gives two unrelated features, if the samples are known.
        chance = 0.1 if is_covariance else min(0.4, 2.0 * float(np.sqrt(np.log(size) / count)))
        unit = 1.0 if is_mixed else float(np.sqrt(np.median(variances) * variances.max()))
        weight = float(f"{chance * unit:.2g}")
        keys = {
            "covariance" if is_covariance else "X": source,
            "standardize": is_mixed,
            "rank": min(2, size - 1),
            "penalty": {"type": "l1", "weight": weight},
        }
        comments = {
            "standardize": f"the variances {'differ widely' if is_mixed else 'are alike'}",
            "rank": "the number of components; adjust it",
            "penalty": "a higher weight leaves fewer features",
        }
        return Starter(keys, Evidence.NONE, comments)

    @classmethod
    def generate(
        cls, rng: np.random.Generator, l: int = 400, n: int = 50, rank: int = 1, noise: float = 1.0
    ) -> dict[str, Any]:
        """The covariance of l samples with `rank` spikes, on consecutive blocks of the first features."""
        if rank > n:
            raise InputError(f"--rank {rank} exceeds the {n} features; lower it, or raise --n")
        width = max(1, min(5, n // (2 * rank)))
        spikes = np.zeros((rank, n))
        spikes[:, : rank * width] = np.kron(np.eye(rank), np.ones(width)) * rng.choice([-1, 1], rank * width)
        samples = rng.standard_normal((l, rank)) @ spikes + noise * rng.standard_normal((l, n))
        # About the largest covariance that chance gives two unrelated features.
        weight = float(f"{max(noise, 0.1) * np.sqrt(2.0 * (1.0 + noise**2) * np.log(n) / l):.2g}")
        penalty = {"type": "mcp", "weight": weight, "gamma": 3}
        return {"covariance": samples.T @ samples / l, "rank": rank, "penalty": penalty}
