"""The keys of the concave penalties."""

from abc import abstractmethod
from typing import Annotated

from pydantic import Field

from ncfista_cli.prox.concave import ConcavePenalty, LogSum, Mcp, Scad
from ncfista_cli.specs.base import Number, Positive, Spec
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
