"""The keys of the penalties outside the catalogue of h: the concave ones, and that of an NMF."""

from abc import abstractmethod
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ncfista_cli.prox.concave import ConcavePenalty, LogSum, Mcp, Scad
from ncfista_cli.specs.base import AnyCase, NonNegative, Number, Positive, Spec
from ncfista_cli.specs.registry import Registry
from ncfista_cli.specs.typed import ByType


class ConcaveSpec(Spec):
    type: str = Field(description="The name of the penalty.")
    weight: Positive = Field(description="The strength of the penalty.")

    @abstractmethod
    def penalty(self) -> ConcavePenalty: ...


class LogSumSpec(ConcaveSpec):
    """weight · log(1 + |t|/tau)."""

    tau: Positive = Field(1.0, description="The magnitude at which the slope has halved.")

    def penalty(self) -> LogSum:
        return LogSum(self.weight, self.tau)


class McpSpec(ConcaveSpec):
    """The minimax concave penalty: weight·|t| − t²/(2 gamma), constant beyond gamma·weight."""

    gamma: Positive = Field(3.0, description="The slope reaches 0 at gamma·weight.")

    def penalty(self) -> Mcp:
        return Mcp(self.weight, self.gamma)


class ScadSpec(ConcaveSpec):
    """Smoothly clipped absolute deviation: weight·|t| up to weight, constant beyond gamma·weight."""

    gamma: Number = Field(3.7, gt=1, description="The slope reaches 0 at gamma·weight.")

    def penalty(self) -> Scad:
        return Scad(self.weight, self.gamma)


CONCAVE_PENALTIES: Registry[ConcaveSpec] = Registry(
    "concave penalty",
    {"log_sum": f"{__name__}:LogSumSpec", "mcp": f"{__name__}:McpSpec", "scad": f"{__name__}:ScadSpec"},
)

AnyConcave = Annotated[ConcaveSpec, ByType(CONCAVE_PENALTIES)]


class NmfPenaltySpec(Spec):
    """weight · (l1_ratio (Σ V + Σ W) + (1 − l1_ratio) (‖V‖² + ‖W‖²)/2)."""

    type: Annotated[Literal["l1", "elastic_net"], AnyCase] = Field(description="l1 has an l1_ratio of 1.")
    weight: NonNegative = Field(description="The weight of the whole penalty.")
    l1_ratio: Number | None = Field(None, ge=0, le=1, description="For elastic_net; 0.5 by default.")

    @model_validator(mode="after")
    def _l1_has_no_ratio(self) -> Self:
        if self.type == "l1" and self.l1_ratio is not None:
            raise ValueError("l1_ratio goes with the type elastic_net")
        return self

    def weights(self) -> tuple[float, float]:
        """The weights of the l1 term and of the ridge."""
        ratio = 1.0 if self.type == "l1" else 0.5 if self.l1_ratio is None else self.l1_ratio
        return self.weight * ratio, self.weight * (1.0 - ratio)
